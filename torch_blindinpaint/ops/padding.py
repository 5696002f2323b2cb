"""Padding and box sums that work at any image size and are deterministic on every device."""

from collections.abc import Callable

import torch
import torch.nn.functional as F
from torch import Tensor

from torch_blindinpaint.ops.tracing import is_exporting, needs_grad


def pad_symmetric(image: Tensor, margins: tuple[int, int, int, int]) -> Tensor:
    """Mirror the image, edge pixels included, by (left, right, top, bottom) pixels."""
    left, right, top, bottom = margins
    return _mirror(_mirror(image, -1, left, right, skip=0), -2, top, bottom, skip=0)


def mirrored(image: Tensor, dim: int, margin: int) -> Tensor:
    """`pad_symmetric` by one margin, at both ends of one axis."""
    return _mirror(image, dim, margin, margin, skip=0)


def pad_to_multiple(image: Tensor, multiple: int) -> Tensor:
    """Mirror the image to the right and below until `multiple` divides both sides."""
    below, right = (multiple * ((n + multiple - 1) // multiple) - n for n in image.shape[-2:])
    return pad_symmetric(image, (0, right, 0, below))


def pad_reflect(image: Tensor, margin: int) -> Tensor:
    """Mirror the image about its edge pixels, so that an impulse there is not repeated."""
    # One pass in place of four. On CUDA its gradient is not deterministic.
    is_plain = image.is_floating_point() and not is_exporting() and not needs_grad(image)
    if is_plain and image.numel() > 0 and margin < min(image.shape[-2:]):
        return _on_planes(lambda planes: F.pad(planes, (margin,) * 4, "reflect"), image)
    return _mirror(_mirror(image, -1, margin, margin, skip=1), -2, margin, margin, skip=1)


def box_mean(image: Tensor, size: int) -> Tensor:
    """The mean over each pixel's `size`×`size` window; `size` is odd."""
    total = pad_reflect(image, size // 2)
    if is_exporting() and image.ndim == 4:  # one node
        return F.avg_pool2d(total, size, stride=1)
    if _suits_gpu_operators(image):
        return _on_planes(lambda planes: _pooled(planes, size), total)
    for dim in (-2, -1):
        length = image.shape[dim]
        shifted = total
        total = shifted.narrow(dim, 0, length).clone()
        for offset in range(1, size):
            total += shifted.narrow(dim, offset, length)
    return total / size**2


def _suits_gpu_operators(image: Tensor) -> bool:
    """A GPU is bound by its passes through memory. On the CPU, slices are the faster way."""
    if image.device.type == "cpu" or is_exporting():
        return False
    return image.is_floating_point() and image.numel() > 0


def _on_planes(run: Callable[[Tensor], Tensor], image: Tensor) -> Tensor:
    planes = run(image.reshape(-1, 1, *image.shape[-2:]))
    return planes.reshape(*image.shape[:-2], *planes.shape[-2:])


def _pooled(planes: Tensor, size: int) -> Tensor:
    """There is one division, so that a mean of whole numbers is the same as on the CPU."""
    if size <= 3:
        return F.avg_pool2d(planes, size, 1)
    columns = F.avg_pool2d(planes, (size, 1), 1, divisor_override=1)
    return F.avg_pool2d(columns, (1, size), 1, divisor_override=size**2)


def _mirror(image: Tensor, dim: int, before: int, after: int, skip: int) -> Tensor:
    if is_exporting():
        return _mirror_by_index(image, dim, before, after, skip)
    while before or after:  # more than once only if the margin is wider than the image
        length = image.shape[dim]
        edge = min(skip, length - 1)
        head, tail = min(before, length - edge), min(after, length - edge)
        first = image.narrow(dim, edge, head).flip(dim)
        last = image.narrow(dim, length - edge - tail, tail).flip(dim)
        image = torch.cat((first, image, last), dim)
        before, after = before - head, after - tail
    return image


def _mirror_by_index(image: Tensor, dim: int, before: int, after: int, skip: int) -> Tensor:
    """Slower, but with no branch on a size, so that one exported graph serves all sizes."""
    length = image.shape[dim]
    period = torch.full((), 2 * (length - skip), device=image.device).clamp(min=1)
    phase = torch.arange(-before, length + after, device=image.device) % period
    return image.index_select(dim, torch.minimum(phase, (period if skip else period - 1) - phase))
