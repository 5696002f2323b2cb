"""The filtered image from which the loop takes its first mask and its first `u`."""

from typing import cast

import torch
from torch import Tensor

from torch_blindinpaint.backends.choice import Backend, use_numba
from torch_blindinpaint.backends.operators import define_operator
from torch_blindinpaint.detectors.median import (
    adaptive_median,
    centre_weighted_median,
    dilated_adaptive_median,
    median_filter,
)
from torch_blindinpaint.noise import NoiseKind
from torch_blindinpaint.ops.along_axes import fill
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
    """On a GPU or in a trace, each filter must run on every sample. So all windows are 3×3."""
    f, is_salt_pepper = with_holes_filled(f, bad), kinds == KINDS.index("salt_pepper")
    guess = f
    if not is_readable(kinds) or not is_salt_pepper.all():
        guess = centre_weighted_median(f, backend=backend)
    if not is_readable(kinds) or is_salt_pepper.any():
        guess = torch.where(is_salt_pepper, dilated_adaptive_median(f, backend), guess)
    if not is_readable(kinds) or side_of(kinds).any():
        guess = torch.where(side_of(kinds) * (f - guess) < 0, f, guess)
    return guess


def with_holes_filled(f: Tensor, bad: Tensor | None) -> Tensor:
    """Real or complex `[B, C, *grid]`, with the `bad` values filled in from those around them."""
    if bad is None or (is_readable(bad) and not bad.any()):
        return f
    weight = (~bad).to(f.real.dtype)
    return (
        fill_holes(f, weight) if f.ndim == 4 and not f.is_complex() else fill(f, weight, f.ndim - 2)
    )


def _filter(f: Tensor, bad: Tensor | None, noise: NoiseKind, backend: Backend) -> Tensor:
    if f.numel() == 0:
        return f
    f = with_holes_filled(f, bad)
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
