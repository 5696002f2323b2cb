"""Frames in the caller's dtype, and the way to floats and back."""

from typing import Any, NamedTuple

import torch
from torch import Tensor

_SIGNED = {torch.uint16: torch.int16, torch.uint32: torch.int32, torch.uint64: torch.int64}


class Stack(NamedTuple):
    """`[N, C, H, W]` values of any real dtype, which are never written to, and masks like them."""

    values: Tensor
    bad: Tensor | None = None
    ignored: Tensor | None = None

    def __call__(self, *index: Any) -> "Stack":
        """The same part of the values and of the masks."""
        return Stack(self.values[index], *(x if x is None else x[index] for x in self[1:]))

    def to(self, device: torch.device) -> "Stack":
        return Stack(self.values.to(device), *(x if x is None else x.to(device) for x in self[1:]))

    def empty_results(self) -> tuple[Tensor, Tensor]:
        """Room for an image and a mask."""
        shape = self.values.shape
        return self.values.new_empty(shape), self.values.new_empty(shape, dtype=torch.bool)

    def floats(self) -> Tensor:
        """The values without loss, and NaN for those that are bad, ignored or infinite."""
        dtype = self.values.dtype
        narrow = dtype.itemsize <= 2 or dtype == torch.float32
        floats = self.values.to(torch.float32 if narrow else torch.float64).contiguous()
        if dtype.is_floating_point:
            floats = floats.nan_to_num(torch.nan, torch.nan, torch.nan)
        for mask in self[1:]:
            floats = floats if mask is None else floats.masked_fill(mask, torch.nan)
        return floats


def in_dtype(values: Tensor, dtype: torch.dtype) -> Tensor:
    """Floats in another dtype. Integers are rounded and clamped, never wrapped."""
    if dtype.is_floating_point:
        return values.clamp(torch.finfo(dtype).min, torch.finfo(dtype).max).to(dtype)
    limits = torch.iinfo(dtype)
    top = limits.max if dtype.itemsize < 8 else limits.max - 2047  # 2⁶³ − 1 would round up
    return values.round().clamp(float(limits.min), float(top)).to(dtype)


def select(condition: Tensor, then: Tensor, otherwise: Tensor) -> Tensor:
    """`torch.where`, also for the unsigned dtypes that it lacks on some devices."""
    signed = _SIGNED.get(then.dtype, then.dtype)
    return torch.where(condition, then.view(signed), otherwise.view(signed)).view(then.dtype)


def equal_to(values: Tensor, number: float) -> Tensor | None:
    """Where the values equal a number, which may be NaN. `None` if their dtype cannot hold it."""
    if values.is_floating_point():
        return values.isnan() if number != number else values == number
    limits = torch.iinfo(values.dtype)
    fits = limits.min <= number <= limits.max and number == int(number)
    return values == int(number) if fits else None
