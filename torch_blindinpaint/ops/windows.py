"""Order statistics over sliding windows, on which every median-type detector is built."""

from collections.abc import Sequence

import torch
from torch import Tensor

from torch_blindinpaint.ops.padding import pad_symmetric


def windows(image: Tensor, size: int, dilation: int = 1) -> Tensor:
    """A `[..., H, W, size, size]` view of each pixel's window, with mirrored borders."""
    span = (size - 1) * dilation + 1
    padded = pad_symmetric(image, (span // 2,) * 4)
    return padded.unfold(-2, span, 1).unfold(-2, span, 1)[..., ::dilation, ::dilation]


def rank_filter(image: Tensor, size: int, ranks: Sequence[int], dilation: int = 1) -> Tensor:
    """`[len(ranks), ..., H, W]`: the values of the given ranks, from 0, in each pixel's window."""
    ordered = windows(image, size, dilation).flatten(-2).sort(-1).values
    return torch.stack([ordered[..., rank] for rank in ranks])
