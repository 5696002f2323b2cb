"""Salt and pepper told apart from true white and black by counting."""

import torch
from torch import Tensor

from torch_blindinpaint.ops.padding import box_mean

_TOLERANCE = 1e-4  # well below an 8-bit step, and above the rounding of a float32 rescaling
_WINDOW = 9


def extremes(f: Tensor) -> Tensor:
    """+1 where `f` is 1, −1 where it is 0, and 0 elsewhere."""
    return ((f - 1).abs() < _TOLERANCE).to(f.dtype) - (f.abs() < _TOLERANCE).to(f.dtype)


def unexplained_extremes(f: Tensor, significance: float = 3.0) -> Tensor:
    """The pixels at 0 or 1, except where their own kind outnumbers the other beyond chance.

    Salt and pepper are equally likely, so a surplus of `significance` standard deviations in a
    window means that the image itself is white or black there.
    """
    sign = extremes(f)
    surplus, density = box_mean(sign, _WINDOW), box_mean(sign.abs(), _WINDOW)
    return (sign != 0) & (sign * surplus * _WINDOW <= significance * torch.sqrt(density))
