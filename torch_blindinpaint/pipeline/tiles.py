"""Cutting frames up: overlapping tiles to restore, and a sample of patches to estimate from."""

import math
from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import torch
from torch import Tensor

from torch_blindinpaint.layers.tiling import Window
from torch_blindinpaint.pipeline.stack import Stack

_PATCH = 64
_MOST_CHANNELS = 8  # more are split into groups
_GROUP_VALUES = 2**20


class Tile(NamedTuple):
    """A part of a frame."""

    outer: Window  #: where it lies in the frame, with its overlap
    inner: Window  #: the same without the overlap
    kept: Window  #: `inner`, counted from the corner of `outer`


def values_at_once(device: torch.device) -> int:
    """The size of a tile, or of a batch of small frames. On the CPU the cache matters."""
    return 2**19 if device.type == "cpu" else 2**22


def batch_size(frame_size: int, device: torch.device) -> int:
    """How many frames of so many values are restored together."""
    return max(1, values_at_once(device) // frame_size)


def places(values: Tensor, period: int) -> list[tuple[slice, ...]]:
    """Indices of what is restored as a frame of its own: each colour of a mosaic, or some bands.

    A cube's bands go in groups, so that memory does not grow with their number.
    """
    (_, channels, height, width), every = values.shape, slice(None)
    if period == 1:
        size = channels if channels <= _MOST_CHANNELS else max(4, _GROUP_VALUES // (height * width))
        return [(every, group) for group in parts(channels, size)]
    if channels != 1 or min(height, width) < period:
        raise ValueError(
            f"a Bayer or other mosaic has one channel and at least {period}×{period} pixels; got "
            f"{channels} of {height}×{width}"
        )
    phases = [slice(first, None, period) for first in range(period)]
    return [(every, every, *place) for place in product(phases, repeat=2)]


def parts(length: int, size: int) -> list[slice]:
    """Nearly equal parts of at most `size`."""
    count = max(1, math.ceil(length / size))
    ends = [length * k // count for k in range(count + 1)]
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
