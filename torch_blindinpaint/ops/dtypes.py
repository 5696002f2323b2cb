"""Operations that hold for every real dtype, the unsigned ones included."""

import torch
from torch import Tensor

from torch_blindinpaint.ops.tracing import is_readable

_SIGNED = {torch.uint16: torch.int16, torch.uint32: torch.int32, torch.uint64: torch.int64}


def widest_float(device: torch.device) -> torch.dtype:
    """float64, or float32 on Apple's MPS, which has nothing wider."""
    return torch.float32 if device.type == "mps" else torch.float64


def in_dtype(values: Tensor, dtype: torch.dtype) -> Tensor:
    """Floats in another dtype. Integers are rounded and clamped, never wrapped."""
    if dtype.is_floating_point:
        return values.clamp(torch.finfo(dtype).min, torch.finfo(dtype).max).to(dtype)
    limits = torch.iinfo(dtype)
    top = limits.max if dtype.itemsize < 8 else limits.max - 2047  # 2⁶³ − 1 would round up
    return values.round().clamp(float(limits.min), float(top)).to(dtype)


def as_number(values: Tensor, dtype: torch.dtype) -> Tensor:
    """`values.to(dtype)`. On the CPU a mask converts five times as fast when read as bytes."""
    is_mask = values.dtype == torch.bool and is_readable(values)
    return (values.view(torch.uint8) if is_mask else values).to(dtype)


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
