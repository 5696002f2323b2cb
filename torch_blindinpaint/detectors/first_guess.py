"""The filtered image from which the loop takes its first mask and its first `u`."""

from typing import cast

import torch
from torch import Tensor

from torch_blindinpaint.backends.choice import Backend, use_numba
from torch_blindinpaint.backends.operators import define_operator
from torch_blindinpaint.detectors.median import (
    adaptive_median,
    centre_weighted_median,
    median_filter,
)
from torch_blindinpaint.noise import NoiseKind
from torch_blindinpaint.ops.fill import fill_holes
from torch_blindinpaint.ops.tracing import is_readable

KINDS: tuple[NoiseKind, ...] = ("random", "salt_pepper", "bright", "dark")


def side_of(kinds: Tensor) -> Tensor:
    """For indices into `KINDS`: 1 where the noise is bright, −1 where it is dark, and else 0."""
    return (kinds == KINDS.index("bright")).long() - (kinds == KINDS.index("dark")).long()


def first_guess(
    f: Tensor, bad: Tensor | None, noise: NoiseKind | Tensor, backend: Backend
) -> Tensor:
    """Filter `[B, C, H, W]` as suits the kind of noise, ignoring the `bad` pixels. No gradient.

    The kind may differ between samples, as a `[B, 1, 1, 1]` index into `KINDS`.
    """
    if isinstance(noise, Tensor):
        return _filter_each(f.detach(), bad, noise, backend)
    if use_numba(f, backend):
        return _filter_on_cpu(f.detach(), bad, noise)
    return _filter(f.detach(), bad, noise, backend)


def _filter_each(f: Tensor, bad: Tensor | None, kinds: Tensor, backend: Backend) -> Tensor:
    """Every filter runs on every sample, so that no shape depends on the kinds."""
    if bad is not None:
        f = fill_holes(f, (~bad).to(f.dtype))
    random, salt_pepper = (first_guess(f, None, kind, backend) for kind in KINDS[:2])
    side = side_of(kinds)
    one_sided = side * first_guess(side * f, None, "bright", backend)
    return torch.where(side != 0, one_sided, torch.where(kinds == 0, random, salt_pepper))


def _filter(f: Tensor, bad: Tensor | None, noise: NoiseKind, backend: Backend) -> Tensor:
    if f.numel() == 0:
        return f
    if bad is not None and (not is_readable(bad) or bad.any()):
        f = fill_holes(f, (~bad).to(f.dtype))
    if noise == "random":
        return centre_weighted_median(f, backend=backend)
    if noise == "salt_pepper":
        # Windows beyond 7×7 cost too much where every pixel must take the same path, as on a GPU.
        # A sparse window over what is already filtered reaches as far.
        filtered, undecided = adaptive_median(f, 7, backend)
        if is_readable(f) and not undecided.any():
            return filtered
        wide = median_filter(filtered, 5, dilation=4, backend=backend)
        return torch.where(undecided, wide, filtered)
    median = median_filter(f, 5, backend=backend)  # spots may be several pixels wide
    return torch.minimum(f, median) if noise == "bright" else torch.maximum(f, median)


def _filter_fused(f: Tensor, bad: Tensor | None, noise: str) -> Tensor:
    return _filter(f.detach().contiguous(), bad, cast(NoiseKind, noise), "numba").contiguous()


_filter_on_cpu = define_operator("first_guess", _filter_fused, lambda f, *_: f.new_empty(f.shape))
