"""Cutting frames up: overlapping tiles to restore, and a sample of patches to estimate from."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import torch
from torch import Tensor

from torch_blindinpaint.pipeline.stack import Stack
from torch_blindinpaint.pipeline.survey import Survey, survey_patches

Window = tuple[slice, slice]

# Tiles, with their overlap, start at multiples of this, so that the grids of the solvers and
# the networks line up.
_ALIGNMENT = 24
_PATCH = 64


class Tile(NamedTuple):
    """A part of a frame with its overlap, and the part's own pixels in the frame and the tile."""

    outer: Window
    inner: Window
    kept: Window


def values_at_once(device: torch.device) -> int:
    """The size of a tile, or of a batch of small frames. On the CPU the cache matters."""
    return 2**19 if device.type == "cpu" else 2**22


def tiles(values: Tensor, side: int | None = None, overlap: int = 0) -> Iterator[Tile]:
    """Cover `[N, C, H, W]` frames with parts of nearly equal size, about `side` pixels at most."""
    count, channels, height, width = values.shape
    budget = values_at_once(values.device)
    if side is None and values.numel() > budget:
        side = max(4 * overlap, _PATCH, math.isqrt(budget // (count * channels)))
    side = side or max(height, width)
    for rows in _spans(height, side, overlap):
        for columns in _spans(width, side, overlap):
            yield Tile(*zip(rows, columns, strict=True))


def _spans(length: int, side: int, overlap: int) -> Iterator[tuple[slice, slice, slice]]:
    count = math.ceil(length / side)
    firsts = sorted({_aligned(length * k / count - overlap) for k in range(1, count)} - {0})
    cuts = [0, *(first + overlap for first in firsts if first + overlap < length), length]
    for first, start, stop in zip([0, *firsts], cuts, cuts[1:], strict=False):
        yield slice(first, stop + overlap), slice(start, stop), slice(start - first, stop - first)


def _aligned(place: float) -> int:
    return _ALIGNMENT * max(0, round(place / _ALIGNMENT))


def sample_patches(stack: Stack, size: int) -> Tensor:
    """`[N, P, C, h, w]`: `floats` from a grid of about `size` values, or a whole small frame."""
    _, channels, height, width = stack.values.shape
    if channels * height * width <= size:
        return stack.floats()[:, None]
    rows, columns = min(_PATCH, height), min(_PATCH, width)
    count = max(1, size // (rows * columns * channels))
    down = min(max(1, round(math.sqrt(count * height / width))), height // rows, count)
    patches = (
        stack(..., slice(y, y + rows), slice(x, x + columns)).floats()
        for y in _spread(height - rows, down)
        for x in _spread(width - columns, min(count // down, width // columns))
    )
    return torch.stack(list(patches), 1)


def _spread(last: int, count: int) -> list[int]:
    return [last * k // max(1, count - 1) for k in range(count)]


def survey(stack: Stack, data_range: tuple[float, float] | None) -> Survey:
    """Each frame's range of values, and what kind of frame it is."""
    patches = sample_patches(stack, 2**16)
    return survey_patches(patches, stack.values.dtype, data_range, lambda: _extremes(stack))


def _extremes(stack: Stack) -> tuple[Tensor, Tensor]:
    """Of the whole frames, so that even a single hot pixel is seen."""
    lows, highs = [], []
    for tile in tiles(stack.values):
        values = stack(..., *tile.inner).floats().flatten(1)
        lows.append(values.nan_to_num(torch.inf).amin(1))
        highs.append(values.nan_to_num(-torch.inf).amax(1))
    ends = torch.stack(lows, 1).amin(1, keepdim=True), torch.stack(highs, 1).amax(1, keepdim=True)
    return ends[0].nan_to_num(0, 0, 0), ends[1].nan_to_num(0, 0, 0)
