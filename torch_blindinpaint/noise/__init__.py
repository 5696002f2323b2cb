"""Noise simulators for float `[..., C, H, W]` images in [0, 1].

A level is a number, or a tensor with one value for each sample. The input is never modified.

Examples:
    >>> import torch
    >>> clean = torch.full((2, 1, 64, 64), 0.5)
    >>> noisy = salt_pepper(clean, torch.tensor([0.0, 1.0]))
    >>> (noisy != clean).float().mean((1, 2, 3))
    tensor([0., 1.])
"""

from torch_blindinpaint.noise.afterwards import enlarged, jpeg, uneven
from torch_blindinpaint.noise.kinds import DefectKind, defects
from torch_blindinpaint.noise.pixels import (
    NoiseKind,
    corrupt,
    gaussian,
    heavy_tailed,
    impulses,
    random_valued,
    salt_pepper,
    shot,
)
from torch_blindinpaint.noise.pixels import check_kind as check_kind
from torch_blindinpaint.noise.scans.tensors import MarkKind, grain, scan_marks

__all__ = [
    "DefectKind",
    "MarkKind",
    "NoiseKind",
    "corrupt",
    "defects",
    "enlarged",
    "gaussian",
    "grain",
    "heavy_tailed",
    "impulses",
    "jpeg",
    "random_valued",
    "salt_pepper",
    "scan_marks",
    "shot",
    "uneven",
]
