"""Filters on `[N, C, H, W]` frames that keep their size."""

import torch.nn.functional as F
from torch import Tensor

from torch_blindinpaint.ops.sliding import window_max, window_min


def dilated(image: Tensor, radius: int) -> Tensor:
    """The maximum within `radius` pixels."""
    return window_max(F.pad(image, (radius,) * 4, "replicate"), 2 * radius + 1)


def eroded(image: Tensor, radius: int) -> Tensor:
    """The minimum within `radius` pixels."""
    return window_min(F.pad(image, (radius,) * 4, "replicate"), 2 * radius + 1)
