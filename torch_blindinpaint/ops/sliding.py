"""Sliding medians, extremes and sums over the last two dimensions, made of shifted slices.

Nothing here sorts, copies a window or branches on a size, so it needs little memory on any device
and exports with a free size. Each filter returns only the pixels whose window lies in its input.
"""

from collections.abc import Callable

import torch
from torch import Tensor


def trim(image: Tensor, margin: int) -> Tensor:
    """Take a positive margin off every side."""
    return image[..., margin:-margin, margin:-margin]


def median_of_five(image: Tensor, dim: int, dilation: int = 1) -> Tensor:
    """The median of five pixels along `dim`, -1 or -2. It loses `2 * dilation` at each end."""
    pair = _ends(image, dim, dilation)
    low = torch.maximum(*_ends(torch.minimum(*pair), dim, 3 * dilation))
    high = torch.minimum(*_ends(torch.maximum(*pair), dim, 3 * dilation))
    # `low` and `high` are the middle two of the centre's four neighbours, in either order.
    centre = image.narrow(dim, 2 * dilation, low.shape[dim])
    return centre.clamp(low.minimum(high), low.maximum(high))


def median_of_medians(image: Tensor, dilation: int = 1) -> Tensor:
    """The median of the five row medians of a 5×5 window. It loses a margin of `2 * dilation`."""
    return median_of_five(median_of_five(image, -1, dilation), -2, dilation)


def window_max(image: Tensor, size: int) -> Tensor:
    """The maximum of each `size`×`size` window."""
    return _by_doubling(torch.maximum, image, size)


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
        image = outer + image.narrow(dim, dilation, outer.shape[dim])
    return image


def _by_doubling(
    join: Callable[[Tensor, Tensor], Tensor],
    image: Tensor,
    size: int,
    dims: tuple[int, ...] = (-2, -1),
) -> Tensor:
    for dim in dims:
        covered = 1
        while covered < size:
            shift = min(covered, size - covered)
            image, covered = join(*_ends(image, dim, shift)), covered + shift
    return image


def _ends(image: Tensor, dim: int, shift: int) -> tuple[Tensor, Tensor]:
    """The image without its last, and without its first, `shift` rows or columns."""
    if dim == -1:
        return image[..., :-shift], image[..., shift:]
    return image[..., :-shift, :], image[..., shift:, :]
