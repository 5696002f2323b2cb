"""Kernels as `torch.library` operators, and tensors as the arrays that CPU kernels take."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor


def define_operator(name: str, run: Callable[..., Any], fake: Callable[..., Any]) -> Any:
    """Register `run` as `torch.ops.blindinpaint.<name>`: one opaque node to `torch.compile`.

    `torch.library.custom_op` would do the same, but imports the compiler on its first call, which
    takes longer than restoring an image.
    """
    qualified = f"blindinpaint::{name}"
    torch.library.define(qualified, torch.library.infer_schema(run, mutates_args=()))
    torch.library.impl(qualified, "default", run)
    torch.library.register_fake(qualified, fake)
    return getattr(torch.ops.blindinpaint, name).default


def as_arrays(*tensors: Tensor) -> list[NDArray[Any]]:
    """The tensors as C-contiguous arrays, which share the memory of those that are contiguous."""
    return [np.asarray(tensor.numpy(force=True), order="C") for tensor in tensors]


def as_planes(image: Tensor) -> NDArray[Any]:
    """The image as the window filters take it: a `[planes, H, W]` array."""
    return image.reshape(-1, *image.shape[-2:]).numpy(force=True)


def empty_features(*shape: int) -> Tensor:
    """An empty float32 tensor on the CPU, aligned to a cache line.

    NumPy asks Linux for huge pages, and torch does not. The faults on fresh small pages would take
    a fifth of a network's time.
    """
    count = math.prod(shape)
    buffer = np.empty(count + 16, np.float32)
    start = -buffer.__array_interface__["data"][0] % 64 // 4
    return torch.from_numpy(buffer[start : start + count].reshape(shape))
