"""Which axis of an array is colour, and whether its last band is alpha.

Files and `restore` share these rules, which need no torch.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

_SAMPLE_SIDE = 1024
_NOISY = 0.04  # in white noise, a fifth of the pixels are lower than their four neighbours


def colour_axis(shape: Sequence[int]) -> int | None:
    """The last axis if it is short, when nothing else says; else the array is a stack of greys."""
    return -1 if len(shape) >= 3 and shape[-1] <= 4 else None


def looks_like_alpha(band: NDArray[Any]) -> bool:
    """Whether an `[H, W]` band that nothing describes is opacity, and not data.

    Opacity is made of opaque areas, edges and smooth ramps. Data have noise or defects, which show
    as peaks and pits of one pixel. A band in the usual units of opacity, 8 bits or 0 to 1, is
    alpha unless it is noisy. Any other is alpha unless those outnumber its opaque pixels.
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
    is_float, is_byte = band.dtype.kind == "f", band.dtype.itemsize == 1
    rounding = 1e-6 * abs(top) if is_float else is_byte
    peaks, pits = centre > highest + rounding, centre < lowest - rounding
    if is_byte or (is_float and 0 <= top <= 1):  # thin strokes have peaks, and cut-outs pinholes
        return bool((pits & (lowest < top)).sum() <= _NOISY * np.count_nonzero(centre))
    return bool((peaks | pits).sum() <= ((centre == top) & (highest == top)).sum())
