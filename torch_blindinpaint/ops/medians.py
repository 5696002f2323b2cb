"""The median along a dimension, in a form that is deterministic on every device."""

import torch
from torch import Tensor

from torch_blindinpaint.ops.tracing import is_readable


def nan_median(values: Tensor, dim: int, keepdim: bool = False) -> Tensor:
    """`values.nanmedian(dim, keepdim).values`: the lower median, or NaN if there is nothing else.

    On CUDA, `median` and `nanmedian` with a `dim` raise under `use_deterministic_algorithms`.

    Examples:
        >>> nan_median(torch.tensor([[4.0, torch.nan, 1.0, 3.0], [2.0, 8.0, 6.0, 0.0]]), 1)
        tensor([3., 2.])
    """
    if is_readable(values):  # on the CPU, selecting is faster than sorting
        return values.nanmedian(dim, keepdim).values
    missing = values.isnan()
    count = (~missing).sum(dim, keepdim=True)
    ordered = values.masked_fill(missing, torch.inf).sort(dim).values
    middle = ordered.gather(dim, (count - 1).clamp(min=0) // 2).masked_fill(count == 0, torch.nan)
    return middle if keepdim else middle.squeeze(dim)
