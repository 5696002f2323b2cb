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


def quantile_among(values: Tensor, among: Tensor, shares: tuple[float, ...]) -> list[Tensor]:
    """The nearest-rank quantiles along the last axis of the values that are `among`, or else 0.

    Examples:
        >>> values = torch.tensor([4.0, 9.0, 1.0, 3.0])
        >>> quantile_among(values, values < 5, (0.5, 1.0))
        [tensor(3.), tensor(4.)]
    """
    last = among.long().sum(-1, keepdim=True) - 1
    ordered = values.masked_fill(~among, torch.inf).sort(-1).values
    ranks = ((share * last + 0.5).long().clamp(min=0) for share in shares)
    return [ordered.gather(-1, rank).masked_fill(last < 0, 0).squeeze(-1) for rank in ranks]
