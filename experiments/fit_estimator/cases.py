"""Damaged samples whose truth is known. Each follows from its family and a seed."""

from typing import NamedTuple

import numpy as np
import torch
import torch.nn.functional as F
from numpy.random import Generator
from torch import Tensor

import torch_blindinpaint as bi
from experiments.fit_estimator.scenes import drawing, log_uniform, picture, signal, volume
from torch_blindinpaint.training.simulators.pictures.blurs import random_kernel

#: "large" are pictures that teach the noise levels alone, since a search on them takes too long.
FAMILIES = ("pictures", "blurred", "signals", "volumes", "complex", "large", "drawings")
_KINDS = {"random": 0.55, "salt_pepper": 0.22, "mixed": 0.05, "bright": 0.11, "dark": 0.07}


class Case(NamedTuple):
    """`truth` and `f` are `[1, C, *grid]`, and `f` is NaN where it is missing."""

    truth: Tensor
    f: Tensor
    kernel: Tensor | None
    noise: str  #: a `NoiseKind`, or `"none"`
    scattered: float  #: the share of impulses that may have any value
    extreme: float  #: the share of those that are black or white
    sigma: float

    @property
    def dims(self) -> int:
        return self.f.ndim - 2


def draw_case(photographs: list[np.ndarray], family: str, seed: int) -> Case:
    rng = np.random.default_rng([FAMILIES.index(family), seed])
    torch.manual_seed(int(rng.integers(2**31)))
    truth, kernel = _scene(photographs, family, rng)
    is_picture = family in ("pictures", "blurred", "large", "drawings")
    seen = truth if kernel is None else _blurred(truth, kernel, rng)
    if family in ("pictures", "large") and rng.random() < 0.5:  # grain belongs to the picture
        truth = seen = (truth + rng.uniform(0, 3 / 255) * torch.randn_like(truth)).clamp(0, 1)
    sigma = log_uniform(rng, *(0.012, 0.14) if is_picture and kernel is None else (0.002, 0.09))
    sigma *= rng.random() > (0.7 if family == "drawings" else 0.35 if is_picture else 0.15)
    f = seen + sigma * torch.randn_like(seen)
    eight_bit = is_picture and rng.random() < 0.7
    f, noise, scattered, extreme = _with_impulses(f, is_picture, eight_bit, rng)
    if eight_bit:
        f = (255 * f.clamp(0, 1)).round() / 255
        truth = (255 * truth).round() / 255 if sigma == 0 and kernel is None else truth
    if rng.random() < 0.1:
        f = f.masked_fill(torch.rand(f.shape) < rng.uniform(0.02, 0.7), torch.nan)
    return Case(truth, f, kernel, noise, scattered, extreme, sigma)


def _scene(photographs: list, family: str, rng: Generator) -> tuple[Tensor, Tensor | None]:
    """The truth, and the kernel that is to blur it."""
    channels = 3 if rng.random() < 0.25 else 1
    if family in ("pictures", "large"):
        side = log_uniform(rng, *(28, 170) if family == "pictures" else (48, 290))
        truth = picture(photographs, int(side / channels**0.3), channels, rng)[None]
        has_margin = family == "large" and rng.random() < 0.25
        return _with_margin(truth, rng) if has_margin else truth, None
    if family == "drawings":
        return drawing(photographs, int(log_uniform(rng, 48, 170)), channels, rng)[None], None
    if family == "blurred":
        side = int(rng.integers(44, 72) / channels**0.3)
        kernel = random_kernel(int(rng.choice([5, 7, 9, 13, 17])))
        return picture(photographs, side, channels, rng)[None], kernel
    if family == "signals":
        truth = signal(photographs, int(log_uniform(rng, 60, 2000)), channels, rng)
    elif family == "volumes":
        truth = volume(photographs, int(rng.integers(13, 22)), rng)
    else:
        side = int(rng.integers(32, 56))
        phase = rng.uniform(0, 3) * torch.linspace(-1, 1, side) + rng.uniform(0, 6.3)
        truth = torch.polar(picture(photographs, side, 1, rng), phase)
    is_blurred = rng.random() < (0.25 if family == "signals" else 0.12)
    width = log_uniform(rng, 0.6, 3 if family == "signals" else 1.1)
    return truth[None], bi.kernels.gaussian(width, dims=truth.ndim - 1) if is_blurred else None


def _with_margin(truth: Tensor, rng: Generator) -> Tensor:
    """The picture's middle, in a field that is mostly black or white."""
    side, level = truth.shape[-1], float(rng.choice([0, 0, 1, rng.random()]))
    rows, columns = (int(side * rng.uniform(0, 0.36)) for _ in range(2))
    middle = truth[..., rows : side - rows, columns : side - columns]
    return F.pad(middle, (columns, columns, rows, rows), value=level)


def _blurred(truth: Tensor, kernel: Tensor, rng: Generator) -> Tensor:
    if rng.random() < 0.25:  # a measured kernel is never exact
        kernel = kernel * (rng.uniform(0, 0.25) * torch.randn_like(kernel)).exp()
        kernel = kernel / kernel.sum()
    if truth.is_complex():
        return torch.complex(bi.blur(truth.real, kernel), bi.blur(truth.imag, kernel))
    return bi.blur(truth, kernel, dims=kernel.ndim)


def _with_impulses(
    f: Tensor, is_picture: bool, eight_bit: bool, rng: Generator
) -> tuple[Tensor, str, float, float]:
    """The damaged data, the kind of noise, and the shares of scattered and extreme impulses."""
    kind = "random" if f.is_complex() else str(rng.choice(list(_KINDS), p=list(_KINDS.values())))
    most = {"random": 0.7, "salt_pepper": 0.92, "mixed": 0.6}.get(kind, 0.25)
    most = most if is_picture else min(most, 0.3 if f.ndim == 3 else 0.5)
    least = max(2 / f.numel(), 2e-4)
    share = log_uniform(rng, least, most) if rng.random() < 0.5 else rng.uniform(0.01, most)
    # In some colour pictures, an impulse hits all channels of a pixel.
    hit = (torch.rand(f[:, :1].shape if rng.random() < 0.2 else f.shape) < share).expand(f.shape)
    if is_picture and rng.random() < 0.1:  # only a band is damaged
        rows = torch.arange(f.shape[2])[:, None]
        hit = hit & (rows < rng.uniform(0.15, 0.7) * f.shape[2])
    is_drawing = (f.diff() == 0).float().mean() > 0.5  # its dots and strokes look like impulses
    if rng.random() < (0.5 if is_drawing else 0.15) or not hit.any():
        return f, "none", 0.0, 0.0

    values, is_extreme = torch.rand_like(f), torch.zeros_like(hit)
    if kind in ("salt_pepper", "mixed"):
        is_extreme = torch.rand(f.shape) < (1 if kind == "salt_pepper" else rng.uniform(0.2, 0.8))
        values = torch.where(is_extreme, values.round(), values)
    elif kind in ("bright", "dark"):
        is_extreme |= rng.random() < 0.4
        values = f.lerp(torch.full_like(f, kind == "bright"), values.masked_fill(is_extreme, 1))
    may_add = kind in ("random", "bright", "dark") and not eight_bit
    if may_add and rng.random() < (0.4 if is_picture else 0.6):  # spikes of any height
        is_extreme = torch.zeros_like(hit)
        spikes = torch.randn_like(f)
        spikes = spikes.sgn() + rng.uniform(0, 0.3) * spikes if rng.random() < 0.5 else spikes
        spikes = {"bright": spikes.abs(), "dark": -spikes.abs()}.get(kind, spikes)
        values = f + log_uniform(rng, 0.3, 200 if rng.random() < 0.3 else 4) * spikes
    shares = ((hit & part).float().mean().item() for part in (~is_extreme, is_extreme))
    return torch.where(hit, values, f), "random" if kind == "mixed" else kind, *shares
