"""Cutting a frame up: overlapping tiles to restore, and a sample of patches to estimate from."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Window = tuple[slice, slice]

# Tiles start at multiples of this, so that the solver's and the network's grids line up.
_ALIGNMENT = 8
_PATCH, _SAMPLE_VALUES = 64, 2**19


class Tile(NamedTuple):
    """A part of a frame with its overlap, and the part's own pixels in the frame and the tile."""

    outer: Window
    inner: Window
    kept: Window


def tiles(height: int, width: int, side: int, overlap: int) -> Iterator[Tile]:
    """Cover a frame with parts of nearly equal size, about `side` pixels at most."""
    for rows in _spans(height, side, overlap):
        for columns in _spans(width, side, overlap):
            yield Tile(*zip(rows, columns, strict=True))


def _spans(length: int, side: int, overlap: int) -> Iterator[tuple[slice, slice, slice]]:
    step, overlap = _aligned(length / math.ceil(length / side)), _aligned(overlap)
    for start in range(0, length, step):
        stop, first = min(start + step, length), max(start - overlap, 0)
        yield slice(first, stop + overlap), slice(start, stop), slice(start - first, stop - first)


def _aligned(length: float) -> int:
    return _ALIGNMENT * math.ceil(length / _ALIGNMENT)


def sample_patches(frame: NDArray[Any], bad: NDArray[np.bool_] | None) -> NDArray[np.floating]:
    """`[N, C, H, W]` floats from an `[H, W, C]` frame, with NaN at its bad and infinite values.

    A small frame is its own sample. A large one gives a regular grid of patches, and those around
    its least and greatest values, so that even a single hot pixel is seen.
    """
    windows: list[Window] = [(slice(None), slice(None))]
    if frame.size > _SAMPLE_VALUES:
        height, width, channels = frame.shape
        rows, columns = min(_PATCH, height), min(_PATCH, width)
        count = max(1, _SAMPLE_VALUES // (rows * columns * channels))
        down = min(max(1, round(math.sqrt(count * height / width))), height // rows, count)
        corners = [
            (int(y), int(x))
            for y in np.linspace(0, height - rows, down)
            for x in np.linspace(0, width - columns, min(count // down, width // columns))
        ]
        for y, x in _extreme_places(frame, bad):
            top, left = max(0, y - rows // 2), max(0, x - columns // 2)
            corners.append((min(top, height - rows), min(left, width - columns)))
        windows = [(slice(y, y + rows), slice(x, x + columns)) for y, x in corners]
    return np.stack([_floats(frame, bad, window).transpose(2, 0, 1) for window in windows])


def _floats(frame: NDArray[Any], bad: NDArray[np.bool_] | None, window: Window) -> NDArray[Any]:
    values = frame[window].astype(np.promote_types(frame.dtype, np.float32))
    values[np.isinf(values) if bad is None else np.isinf(values) | bad[window]] = np.nan
    return values


def _extreme_places(frame: NDArray[Any], bad: NDArray[np.bool_] | None) -> list[tuple[int, int]]:
    found, rows = [], max(1, 2**20 // frame[0].size)
    for top in range(0, len(frame), rows):
        strip = _floats(frame, bad, (slice(top, top + rows), slice(None)))
        if not np.isnan(strip).all():
            for index in (np.nanargmin(strip), np.nanargmax(strip)):
                y, x, channel = np.unravel_index(index, strip.shape)
                found.append((strip[y, x, channel], top + int(y), int(x)))
    return [min(found)[1:], max(found)[1:]] if found else []
