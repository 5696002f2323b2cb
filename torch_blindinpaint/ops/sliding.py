"""Sliding medians, extremes and sums over the last two dimensions, made of shifted slices.

Nothing here sorts, copies a window or branches on a size, so it needs little memory on any device
and exports with a free size. Each filter returns only the pixels whose window lies in its input.

Slices are the fastest way on the CPU. A GPU and an exporter pay for each operator, so there the
extremes and sums go by pooling.
"""

from collections.abc import Callable

import torch
import torch.nn.functional as F
from torch import Tensor

from torch_blindinpaint.ops.tracing import (
    is_exporting,
    is_exporting_to_onnx,
    is_readable,
    needs_grad,
)


def crop(image: Tensor, left: int = 0, right: int = 0, top: int = 0, bottom: int = 0) -> Tensor:
    """Take so many pixels off each side."""
    if is_exporting_to_onnx():  # there a slice becomes a dozen nodes for each dimension
        return F.pad(image, (-left, -right, -top, -bottom))
    return image[..., top or None : -bottom or None, left or None : -right or None]


def trim(image: Tensor, margin: int) -> Tensor:
    """Take a margin off every side."""
    return crop(image, margin, margin, margin, margin)


def median_of_five(image: Tensor, dim: int, dilation: int = 1) -> Tensor:
    """The median of five pixels along `dim`, -1 or -2. It loses `2 * dilation` at each end."""
    pair = _ends(image, dim, dilation)
    low = torch.maximum(*_ends(torch.minimum(*pair), dim, 3 * dilation))
    high = torch.minimum(*_ends(torch.maximum(*pair), dim, 3 * dilation))
    # `low` and `high` are the middle two of the centre's four neighbours, in either order.
    centre = _crop_along(image, dim, 2 * dilation, 2 * dilation)
    return centre.clamp(low.minimum(high), low.maximum(high))


def median_of_medians(image: Tensor, dilation: int = 1) -> Tensor:
    """The median of the five row medians of a 5×5 window. It loses a margin of `2 * dilation`."""
    return median_of_five(median_of_five(image, -1, dilation), -2, dilation)


def window_max(image: Tensor, size: int) -> Tensor:
    """The maximum of each `size`×`size` window."""
    return _by_doubling(torch.maximum, image, size)


def widened_max(maxima: Tensor, size: int, wider: int) -> Tensor:
    """The `window_max` of size `wider`, in fewer steps, from that of a smaller `size`."""
    return _by_doubling(torch.maximum, maxima, wider, start=size)


def window_min(image: Tensor, size: int) -> Tensor:
    """The minimum of each `size`×`size` window."""
    return _by_doubling(torch.minimum, image, size)


def window_sum(image: Tensor, doublings: int) -> Tensor:
    """The sum of each window whose side is `2 ** doublings`."""
    return _by_doubling(torch.add, image, 2**doublings)


def run_max(image: Tensor, dim: int, length: int) -> Tensor:
    """The maximum of each run of `length` pixels along `dim`, -1 or -2."""
    return _by_doubling(torch.maximum, image, length, (dim,))


def run_min(image: Tensor, dim: int, length: int) -> Tensor:
    """The minimum of each such run."""
    return _by_doubling(torch.minimum, image, length, (dim,))


def run_sum(image: Tensor, dim: int, doublings: int) -> Tensor:
    """The sum of each run of `2 ** doublings` pixels along `dim`."""
    return _by_doubling(torch.add, image, 2**doublings, (dim,))


def sum_of_nine(image: Tensor, dilation: int = 1) -> Tensor:
    """The sum of each 3×3 window. It loses a margin of `dilation`."""
    for dim in (-1, -2):
        outer = torch.add(*_ends(image, dim, 2 * dilation))
        image = outer + _crop_along(image, dim, dilation, dilation)
    return image


def _sum_pool(planes: Tensor, window: tuple[int, int]) -> Tensor:
    if is_exporting():  # ONNX's pooling has no divisor
        return F.avg_pool2d(planes, window, 1) * max(window)
    return F.avg_pool2d(planes, window, 1, divisor_override=1)


_POOLS: dict[Callable[..., Tensor], Callable[[Tensor, tuple[int, int]], Tensor]] = {
    torch.add: _sum_pool,
    torch.maximum: lambda planes, window: F.max_pool2d(planes, window, 1),
    torch.minimum: lambda planes, window: -F.max_pool2d(-planes, window, 1),
}


def _suits_pooling(image: Tensor) -> bool:
    """The gradient of pooling would share a maximum among equal pixels in another way."""
    if not image.is_floating_point() or needs_grad(image):
        return False
    return is_exporting() or (not is_readable(image) and image.numel() > 0)


def _by_doubling(
    join: Callable[[Tensor, Tensor], Tensor],
    image: Tensor,
    size: int,
    dims: tuple[int, ...] = (-2, -1),
    start: int = 1,
) -> Tensor:
    """Join runs of `size` pixels along each of `dims`. Each value covers `start` pixels already."""
    if join in _POOLS and _suits_pooling(image):
        planes, length = image.reshape(-1, 1, *image.shape[-2:]), size - start + 1
        for dim in dims:
            planes = _POOLS[join](planes, (length, 1) if dim == -2 else (1, length))
        return planes.reshape(*image.shape[:-2], *planes.shape[-2:])
    for dim in dims:
        covered = start
        while covered < size:
            shift = min(covered, size - covered)
            image, covered = join(*_ends(image, dim, shift)), covered + shift
    return image


def _ends(image: Tensor, dim: int, shift: int) -> tuple[Tensor, Tensor]:
    """The image without its last, and without its first, `shift` rows or columns."""
    return _crop_along(image, dim, 0, shift), _crop_along(image, dim, shift, 0)


def _crop_along(image: Tensor, dim: int, first: int, last: int) -> Tensor:
    return crop(image, first, last) if dim == -1 else crop(image, top=first, bottom=last)
