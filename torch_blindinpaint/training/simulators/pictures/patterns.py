"""Hard-edged pictures that programs make: codes, matrices, pixel art, masks and maps of edges."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from torch_blindinpaint.noise.marks import Planes, Rng


def draw_pattern(crop: Planes, rng: Rng) -> Planes:
    """A pattern like the crop in shape, and perhaps derived from it."""
    pattern = (_cells, _cells, _cells, _mask, _mask, _edges)[rng.integers(6)](crop, rng)
    ends = rng.permutation([0.0, 1.0]).reshape(2, 1, 1, 1)
    first, last = ends if rng.random() < 0.65 else rng.random((2, len(crop), 1, 1))
    return np.broadcast_to(first + (last - first) * pattern, crop.shape).astype(np.float32)


def _cells(crop: Planes, rng: Rng) -> NDArray[Any]:
    """A grid of flat cells: a matrix code, a sparse matrix, a heat map, pixel art or a checker."""
    kind, side = rng.random(), rng.uniform(2, 7)
    values: NDArray[Any]
    if kind < 0.35:
        values = rng.random((1, *crop.shape[1:])) < 0.5
    elif kind < 0.65:
        values = rng.random((1, *crop.shape[1:])) < 10 ** rng.uniform(-2, -0.6)
    elif kind < 0.78:
        values = rng.random(crop.shape) ** rng.uniform(1, 8)
    elif kind < 0.88:
        values = (crop[:, ::2, ::2] * 5).round() / 5
    else:
        tile = rng.random(rng.integers(2, 7, 2)) < 0.5 if rng.random() < 0.6 else np.eye(2)
        values, side = np.tile(tile, crop.shape[1:])[None], int(rng.integers(1, 4))
    side = round(side) if rng.random() < 0.6 else side
    rows, columns = (
        ((np.arange(length) + side * rng.random()) / side).astype(int) % cells
        for length, cells in zip(crop.shape[1:], values.shape[1:], strict=True)
    )
    return values[:, rows[:, None], columns].astype(np.float32)


def _mask(crop: Planes, rng: Rng) -> NDArray[Any]:
    """The photograph or a smooth random field, thresholded."""
    if rng.random() < 0.6:
        field = ndimage.gaussian_filter(crop.mean(0), max(0, rng.uniform(-0.7, 1.5)))
    else:
        field = ndimage.gaussian_filter(rng.normal(size=crop.shape[1:]), rng.uniform(1, 5))
    return field[None] > np.quantile(field, rng.uniform(0.4, 0.97))


def _edges(crop: Planes, rng: Rng) -> NDArray[Any]:
    """Curves of one pixel along the photograph's stronger edges."""
    smooth = ndimage.gaussian_filter(crop.mean(0), rng.uniform(1, 2.5))
    inside, slope = ndimage.laplace(smooth) > 0, np.hypot(*np.gradient(smooth))
    crossings = inside & ~ndimage.binary_erosion(inside, border_value=1)
    return (crossings & (slope > np.quantile(slope, rng.uniform(0.4, 0.85))))[None]
