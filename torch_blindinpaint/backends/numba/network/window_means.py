"""Means over windows, in float32: of the U-Nets' features, and for the filling of holes."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from torch_blindinpaint.backends.numba.jit import kernel
from torch_blindinpaint.backends.numba.simd import LANES, load, magnitude, splat, store

Array = NDArray[Any]


@kernel
def mean_size(x: Array, result: Array, row: Array, reach: int) -> None:
    """The mean of `|x|` over the pixels within `reach`, for `[N, H, W, C]`. `row` is scratch."""
    count, height, width, depth = x.shape
    for n in range(count):
        for y in range(height):
            top, bottom = max(0, y - reach), min(height, y + reach + 1)
            for j in range(width):
                for c in range(0, depth, LANES):
                    total = splat(x, 0)
                    for i in range(top, bottom):
                        total += magnitude(load(x, (n, i, j, c)))
                    store(row, (j, c), total)
            for j in range(width):
                left, right = max(0, j - reach), min(width, j + reach + 1)
                share = 1 / ((bottom - top) * (right - left))
                for c in range(0, depth, LANES):
                    total = splat(x, 0)
                    for k in range(left, right):
                        total += load(row, (k, c))
                    store(result, (n, y, j, c), total * share)


def fill_holes(image: Array, weight: Array, faint: float) -> Array:
    """`ops.fill.fill_holes` for `[N, H, W]` planes."""
    count, height, width = image.shape
    if height == width == 1:
        return np.where(weight > 0, image, np.float32(0))
    coarse = np.zeros((2, count, (height + 2) // 3, (width + 2) // 3), np.float32)
    rows, result = np.empty((2, width + 2), np.float32), np.empty_like(image)
    _add_blocks(image, weight, coarse[0], coarse[1])
    means = coarse[0] / np.where(coarse[1] == 0, np.float32(1), coarse[1])
    filled = np.repeat(faint * fill_holes(means, coarse[1].clip(max=1), faint), 3, axis=2)
    _blend(image, weight, filled, result, rows[0], rows[1], np.float32(9 * faint))
    return result


@kernel
def _add_blocks(image: Array, weight: Array, totals: Array, weights: Array) -> None:
    for n in range(len(image)):
        for y in range(image.shape[1]):
            values, shares = image[n, y], weight[n, y]
            for block in range(totals.shape[2]):
                total = share = np.float32(0)
                for x in range(3 * block, min(3 * block + 3, len(values))):
                    total, share = total + shares[x] * values[x], share + shares[x]
                totals[n, y // 3, block] += total
                weights[n, y // 3, block] += share


@kernel
def _blend(
    image: Array, weight: Array, coarse: Array, to: Array, totals: Array, shares: Array, faint: Any
) -> None:
    count, height, width = image.shape
    for n in range(count):
        for y in range(height):
            for x in range(width + 2):
                totals[x] = shares[x] = 0
            for row in range(y - 1, y + 2):
                i = max(0, height - 1 - abs(height - 1 - abs(row)))  # mirrored at the borders
                values, weights, guesses = image[n, i], weight[n, i], coarse[n, i // 3]
                for x in range(width):
                    totals[x + 1] += weights[x] * values[x] + guesses[x]
                    shares[x + 1] += weights[x]
            first, last = min(2, width), max(1, width - 1)
            totals[0], totals[width + 1] = totals[first], totals[last]
            shares[0], shares[width + 1] = shares[first], shares[last]
            values, weights, filled = image[n, y], weight[n, y], to[n, y]
            for x in range(width):
                nearby = totals[x] + totals[x + 1] + totals[x + 2]
                nearby /= shares[x] + shares[x + 1] + shares[x + 2] + faint
                filled[x] = weights[x] * values[x] + (np.float32(1) - weights[x]) * nearby
