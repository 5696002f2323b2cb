"""Salt and pepper told apart from true white and black by counting."""

import torch
import torch.nn.functional as F
from torch import Tensor

from torch_blindinpaint.ops.dtypes import as_number
from torch_blindinpaint.ops.padding import box_mean
from torch_blindinpaint.ops.tracing import is_readable

_TOLERANCE = 1e-4  # well below an 8-bit step, and above the rounding of a float32 rescaling
_WINDOW = 9


def extremes(f: Tensor) -> Tensor:
    """+1 where `f` is 1, −1 where it is 0, and 0 elsewhere."""
    return as_number((f - 1).abs() < _TOLERANCE, f.dtype) - as_number(f.abs() < _TOLERANCE, f.dtype)


def unexplained_extremes(f: Tensor, share: Tensor | None = None) -> Tensor:
    """The pixels at 0 or 1, except where the image itself is white or black.

    It is, where they are more than the `share` of salt and pepper explains. Without a share, it is
    where one kind outnumbers the other by three standard deviations; the trained layers rely on
    just this test.
    """
    sign = extremes(f)
    if share is not None:
        return (sign != 0) & ~_too_many(sign, share)
    # Bytes hold the same sums as floats, and are added faster.
    counted = sign.to(torch.int8) if is_readable(f) and f.dtype == torch.float32 else sign
    surplus, density = box_mean(counted, _WINDOW), box_mean(counted.abs(), _WINDOW)
    return (sign != 0) & (sign * surplus * _WINDOW <= 3.0 * torch.sqrt(density))


def _too_many(sign: Tensor, share: Tensor) -> Tensor:
    """Where the pixels at 0 or 1 are too many to be salt and pepper of `share`."""
    density, surplus = box_mean(sign.abs(), _WINDOW), sign * box_mean(sign, _WINDOW)
    genuine = _beyond_chance((density + surplus) / 2, _WINDOW**2, share / 2)
    genuine |= _beyond_chance(
        (box_mean(sign.abs(), 3) + sign * box_mean(sign, 3)) / 2, 9, share / 2
    )
    # Under heavy noise, a white or black area shows as a window without any other value.
    void = (density > 0.995) & (share ** (_WINDOW**2) < 1e-3)
    if not is_readable(void) or void.any():
        inside = F.max_pool2d(void.to(sign.dtype), _WINDOW, 1, _WINDOW // 2) > 0
        genuine |= inside & (sign * box_mean(sign, 21) > 0)
    return genuine


def _beyond_chance(mean: Tensor, pixels: int, chance: Tensor) -> Tensor:
    expected = (pixels - 1) * chance
    return pixels * mean - 1 > expected + 3.5 * (expected * (1 - chance)).sqrt() + 1
