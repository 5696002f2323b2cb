"""Which axis of an array is colour, and whether its last band is alpha.

Files and `restore` share these rules, which need no torch.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

_SAMPLE_SIDE = 1024


def colour_axis(shape: Sequence[int]) -> int | None:
    """The last axis if it is short, when nothing else says; else the array is a stack of greys."""
    return -1 if len(shape) >= 3 and shape[-1] <= 4 else None


def looks_like_alpha(band: NDArray[Any]) -> bool:
    """Whether an `[H, W]` band that nothing describes is opacity, and not data.

    Opacity is made of opaque areas, edges and smooth ramps. Data have noise or defects, which show
    as peaks and pits of one pixel. The band is alpha unless those outnumber its opaque pixels.
    """
    if min(band.shape) < 3:
        return bool((band == band.flat[0]).all())
    # Every pixel of a regular grid is compared with its four true neighbours.
    (height, width), step = band.shape, 1 + max(band.shape) // _SAMPLE_SIDE
    centre, *neighbours = (
        band[y : y + height - 2 : step, x : x + width - 2 : step].astype(np.float64)
        for y, x in ((1, 1), (0, 1), (2, 1), (1, 0), (1, 2))
    )
    lowest, highest = np.minimum.reduce(neighbours), np.maximum.reduce(neighbours)
    top = np.fmax.reduce(centre, axis=None)
    rounding = 1e-6 * abs(top) if band.dtype.kind == "f" else band.dtype.itemsize == 1
    lone = (centre > highest + rounding) | (centre < lowest - rounding)
    return bool(lone.sum() <= ((centre == top) & (highest == top)).sum())
