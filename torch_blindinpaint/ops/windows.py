"""Order statistics over sliding windows, on which every median-type detector is built."""

from collections.abc import Sequence
from typing import Any

import torch
from numpy.typing import NDArray
from torch import Tensor

from torch_blindinpaint.ops.backend import Backend, is_readable, needs_grad, use_numba
from torch_blindinpaint.ops.padding import pad_symmetric


def is_fusable(image: Tensor, backend: Backend) -> bool:
    """Whether the CPU's window filters, which have no gradient, can take this image."""
    plain = image.dtype in (torch.float32, torch.float64) and not needs_grad(image)
    return plain and use_numba(image, backend) and is_readable(image)


def as_planes(image: Tensor) -> NDArray[Any]:
    """The image as those filters take it: a `[planes, H, W]` array."""
    return image.reshape(-1, *image.shape[-2:]).numpy(force=True)


def windows(image: Tensor, size: int, dilation: int = 1) -> Tensor:
    """A `[..., H, W, size, size]` view of each pixel's window, with mirrored borders."""
    span = (size - 1) * dilation + 1
    padded = pad_symmetric(image, (span // 2,) * 4)
    return padded.unfold(-2, span, 1).unfold(-2, span, 1)[..., ::dilation, ::dilation]


def order_statistics(
    image: Tensor, size: int, ranks: Sequence[int], *, dilation: int = 1, backend: Backend = "auto"
) -> Tensor:
    """`[len(ranks), ..., H, W]`: the values of the given ranks, from 0, in each pixel's window."""
    if is_fusable(image, backend):
        from torch_blindinpaint.ops import numba_windows

        found = numba_windows.order_statistics(as_planes(image), size, ranks, dilation)
        return torch.from_numpy(found).view(len(ranks), *image.shape)
    ordered = windows(image, size, dilation).flatten(-2).sort(-1).values
    return torch.stack([ordered[..., rank] for rank in ranks])


def median_filter(
    image: Tensor, size: int, *, dilation: int = 1, backend: Backend = "auto"
) -> Tensor:
    """The median of each pixel's `size`×`size` window."""
    return order_statistics(image, size, [size * size // 2], dilation=dilation, backend=backend)[0]
