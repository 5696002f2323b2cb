"""Order statistics over sliding windows, on which every median-type detector is built."""

from collections.abc import Sequence

import torch
from torch import Tensor

from torch_blindinpaint.ops.backend import Backend, is_readable, needs_grad, use_numba
from torch_blindinpaint.ops.padding import pad_symmetric


def windows(image: Tensor, size: int, dilation: int = 1) -> Tensor:
    """A `[..., H, W, size, size]` view of each pixel's window, with mirrored borders."""
    span = (size - 1) * dilation + 1
    padded = pad_symmetric(image, (span // 2,) * 4)
    return padded.unfold(-2, span, 1).unfold(-2, span, 1)[..., ::dilation, ::dilation]


def order_statistics(
    image: Tensor, size: int, ranks: Sequence[int], *, dilation: int = 1, backend: Backend = "auto"
) -> Tensor:
    """`[len(ranks), ..., H, W]`: the values of the given ranks, from 0, in each pixel's window."""
    fusable = image.dtype in (torch.float32, torch.float64) and not needs_grad(image)
    if fusable and use_numba(image, backend) and is_readable(image):
        from torch_blindinpaint.ops import numba_windows

        planes = image.detach().reshape(-1, *image.shape[-2:]).numpy()
        found = numba_windows.order_statistics(planes, size, ranks, dilation)
        return torch.from_numpy(found).view(len(ranks), *image.shape)
    ordered = windows(image, size, dilation).flatten(-2).sort(-1).values
    return torch.stack([ordered[..., rank] for rank in ranks])


def median_filter(
    image: Tensor, size: int, *, dilation: int = 1, backend: Backend = "auto"
) -> Tensor:
    """The median of each pixel's `size`×`size` window."""
    return order_statistics(image, size, [size * size // 2], dilation=dilation, backend=backend)[0]
