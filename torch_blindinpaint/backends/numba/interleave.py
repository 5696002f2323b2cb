"""The copies behind `folding`, which torch makes one strided value at a time."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from torch_blindinpaint.backends.numba.jit import kernel

Array = NDArray[Any]


@kernel
def gather(planes: Array, features: Array) -> None:
    """Fill `[N, ⌈H/2⌉, ⌈W/2⌉, 4P]` features from `[P, N, H, W]` planes."""
    count, size, height, width = planes.shape
    for n in range(size):
        for y in range(height + height % 2):
            for p in range(count):
                row, to, c = (
                    planes[p, n, min(y, height - 1)],
                    features[n, y // 2],
                    4 * p + y % 2 * 2,
                )
                inside = width // 2 if y < height else 0
                for x in range(inside):
                    to[x, np.uintp(c)], to[x, np.uintp(c + 1)] = row[2 * x], row[2 * x + 1]
                for x in range(inside, len(to)):
                    to[x, c], to[x, c + 1] = row[2 * x] if y < height else 0, 0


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
