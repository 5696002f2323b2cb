"""Frames in the caller's dtype, with their masks."""

from typing import Any, NamedTuple

import torch
from torch import Tensor

from torch_blindinpaint.ops.dtypes import widest_float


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
        floats = self.values.to(
            torch.float32 if narrow else widest_float(self.values.device)
        ).contiguous()
        if dtype.is_floating_point:
            floats = floats.nan_to_num(torch.nan, torch.nan, torch.nan)
        for mask in self[1:]:
            floats = floats if mask is None else floats.masked_fill(mask, torch.nan)
        return floats
