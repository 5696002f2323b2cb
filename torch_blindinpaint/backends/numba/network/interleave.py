"""The copies behind `folding`, which torch makes one strided value at a time."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from torch_blindinpaint.backends.numba.jit import kernel

Array = NDArray[Any]

_RUN = 64  # places that are filled at once, so that they stay in the cache


@kernel
def gather(planes: tuple[Array, ...], features: Array) -> None:
    """Fill `[N, H/2, W/2, 2P]` from P planes `[N, H, W/2]`, where each item is two pixels."""
    for n in range(len(features)):
        for y in range(features.shape[1]):
            for left in range(0, features.shape[2], _RUN):
                to = features[n, y, left : left + _RUN]
                for p in range(len(planes)):
                    upper, lower = planes[p][n, 2 * y, left:], planes[p][n, 2 * y + 1, left:]
                    for x in range(len(to)):
                        to[x, np.uintp(2 * p)], to[x, np.uintp(2 * p + 1)] = upper[x], lower[x]


@kernel
def scatter(planes: Array, features: Array) -> None:
    """Fill the planes from the features."""
    count, size, height, width = planes.shape
    for n in range(size):
        for y in range(height):
            for p in range(count):
                row, at, c = planes[p, n, y], features[n, y // 2], 4 * p + y % 2 * 2
                for x in range(width // 2):
                    row[2 * x], row[2 * x + 1] = at[x, np.uintp(c)], at[x, np.uintp(c + 1)]
                if width % 2:
                    row[width - 1] = at[width // 2, c]
