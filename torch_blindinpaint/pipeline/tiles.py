"""Cutting frames up: overlapping tiles to restore, and a sample of patches to estimate from."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import torch
from torch import Tensor

from torch_blindinpaint.layers.tiling import Window
from torch_blindinpaint.pipeline.stack import Stack
from torch_blindinpaint.pipeline.survey import Survey, survey_patches

_PATCH = 64
# More channels than the first are split into groups, whose tiles hold about so many values.
_MOST_CHANNELS, _GROUP_VALUES = 8, 2**20


class Tile(NamedTuple):
    """A part of a frame with its overlap, and the part's own pixels in the frame and the tile."""

    outer: Window
    inner: Window
    kept: Window


def values_at_once(device: torch.device) -> int:
    """The size of a tile, or of a batch of small frames. On the CPU the cache matters."""
    return 2**19 if device.type == "cpu" else 2**22


def channel_groups(values: Tensor) -> list[slice]:
    """The bands of a cube in groups, so that memory does not grow with their number."""
    _, channels, height, width = values.shape
    if channels <= _MOST_CHANNELS:
        return [slice(None)]
    return parts(0, channels, max(4, _GROUP_VALUES // (height * width)))


def parts(start: int, stop: int, size: int) -> list[slice]:
    """Nearly equal parts of at most `size`."""
    count = math.ceil((stop - start) / size)
    ends = [start + (stop - start) * k // count for k in range(count + 1)]
    return list(map(slice, ends, ends[1:]))


def tiles(
    values: Tensor, side: int | None = None, overlap: int = 0, alignment: int = 1, least: int = 0
) -> Iterator[Tile]:
    """Cover `[N, C, H, W]` frames with parts of nearly equal size, about `side` pixels at most.

    With their overlap, they start at multiples of `alignment`. `least` raises the default side.
    """
    count, channels, height, width = values.shape
    budget = values_at_once(values.device)
    if side is None and values.numel() > budget:
        side = max(4 * overlap, _PATCH, least, math.isqrt(budget // (count * channels)))
    side = side or max(height, width)
    for rows in _spans(height, side, overlap, alignment):
        for columns in _spans(width, side, overlap, alignment):
            yield Tile(*zip(rows, columns, strict=True))


def _spans(length: int, side: int, overlap: int, step: int) -> Iterator[tuple[slice, slice, slice]]:
    count = math.ceil(length / side)
    places = (length * k / count - overlap for k in range(1, count))
    firsts = sorted({step * max(0, round(place / step)) for place in places} - {0})
    cuts = [0, *(first + overlap for first in firsts if first + overlap < length), length]
    for first, start, stop in zip([0, *firsts], cuts, cuts[1:], strict=False):
        yield slice(first, stop + overlap), slice(start, stop), slice(start - first, stop - first)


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
