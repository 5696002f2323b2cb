"""Sums and sizes of each sample of a real or complex `[B, ...]` tensor."""

import math

import torch
from torch import Tensor

from torch_blindinpaint.ops.tracing import is_exporting_to_onnx


def squared(x: Tensor) -> Tensor:
    """|x|², with a finite gradient at zero."""
    return x.real * x.real + x.imag * x.imag if x.is_complex() else x * x


def hypot(a: Tensor, b: Tensor) -> Tensor:
    """`torch.hypot`, which ONNX lacks."""
    return (a * a + b * b).sqrt() if is_exporting_to_onnx() else torch.hypot(a, b)


def total(x: Tensor) -> Tensor:
    """Each sample's sum, as `[B]`."""
    return x.sum(tuple(range(1, x.ndim)))


def mean(x: Tensor) -> Tensor:
    """Each sample's mean, as `[B]`."""
    return total(x) / math.prod(x.shape[1:])


def rms(x: Tensor) -> Tensor:
    """Each sample's root mean square, as `[B]`. It is never zero, so that one can divide by it."""
    power = mean(squared(x))
    return power.clamp(min=torch.finfo(power.dtype).tiny).sqrt()


def deviation(x: Tensor) -> Tensor:
    """Each sample's standard deviation, as `[B]`, and never zero."""
    return rms(x - against(mean(x), x))


def against(values: Tensor, x: Tensor) -> Tensor:
    """One value for each sample, shaped to broadcast against `x`."""
    return values.reshape(values.shape[0], *[1] * (x.ndim - 1))
