"""The pointwise halves of a deblurring iteration on the CPU, before and after its FFTs.

Arrays are on the periodic canvas: `v` is `[B, 2, C, H, W]`, and the others are `[B, C, H, W]`.
Between the halves, `v` and `t` lack only the terms in the new `u`.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from torch_blindinpaint.backends.numba.jit import kernel, step

Array = NDArray[Any]


@kernel
def split_data(t: Array, f: Array, share: Array, target: Array, relaxation: float) -> None:
    """Write what `Hu` should match to `target`. The arrays are flat."""
    keep, over = t.dtype.type(1 - relaxation), t.dtype.type(relaxation)
    for i in range(len(t)):
        old = t[i]
        pull = share[i] * (f[i] - old)
        target[i] = old + (pull + pull)
        t[i] = keep * old - over * pull


@kernel
def split_gradient(
    v: Array, penalised: Array, source: Array, scratch: Array, radius: Any, relaxation: float
) -> None:
    """Write `∇ᵀ(d − b)` to `source`.

    `radius` is a number, or `[B, 1, H, W]` with one for each pixel. `scratch` holds three rows.
    """
    batch, _, channels, height, width = v.shape
    one = v.dtype.type(1)
    share, qx, qy = scratch[0], scratch[1], scratch[2]
    for n in range(batch):
        for c in range(channels):
            _clear(source[n, c, 0])
        for y in range(height):
            _clear(share)
            for axis in range(2):
                for c in range(channels):
                    row, counts = v[n, axis, c, y], penalised[axis, y]
                    for x in range(width):
                        share[x] += counts[x] * row[x] * row[x]
            for x in range(width):
                limit = v.dtype.type(radius) if isinstance(radius, float) else radius[n, 0, y, x]
                share[x] = limit / np.sqrt(max(share[x], limit * limit))
            for c in range(channels):
                _shrink(v[n, 0, c, y], penalised[0, y], share, qx, relaxation)
                _shrink(v[n, 1, c, y], penalised[1, y], share, qy, relaxation)
                here, below = source[n, c, y], source[n, c, (y + 1) % height]
                here[0] += qx[width - 1] - qx[0] - qy[0]
                for x in range(width - 1):
                    here[x + 1] += qx[x] - qx[x + 1] - qy[x + 1]
                if y < height - 1:
                    _clear(below)
                _add(below, qy, one)


@kernel
def add_solution(v: Array, t: Array, u: Array, blurred: Array, relaxation: float) -> None:
    """Finish the iteration: `v += relaxation·∇u` and `t += relaxation·Hu`."""
    batch, channels, height, width = u.shape
    over = v.dtype.type(relaxation)
    for n in range(batch):
        for c in range(channels):
            for y in range(height):
                here, below = u[n, c, y], u[n, c, (y + 1) % height]
                across, down = v[n, 0, c, y], v[n, 1, c, y]
                for x in range(width - 1):
                    across[x] += over * (here[x + 1] - here[x])
                across[width - 1] += over * (here[0] - here[width - 1])
                for x in range(width):
                    down[x] += over * (below[x] - here[x])
                _add(t[n, c, y], blurred[n, c, y], over)


@step
def _shrink(v: Array, penalised: Array, share: Array, q: Array, relaxation: float) -> None:
    keep, over = v.dtype.type(1 - relaxation), v.dtype.type(relaxation)
    for x in range(len(v)):
        old = v[x]
        b = penalised[x] * share[x] * old
        q[x] = old - (b + b)
        v[x] = keep * old + over * b


@step
def _add(row: Array, other: Array, factor: float) -> None:
    for x in range(len(row)):
        row[x] += factor * other[x]


@step
def _clear(row: Array) -> None:
    for x in range(len(row)):
        row[x] = 0
