"""Means over wide windows, in a number of passes that grows with the logarithm of their side."""

import torch.nn.functional as F
from torch import Tensor

from torch_blindinpaint.ops.padding import mirrored, pad_symmetric
from torch_blindinpaint.ops.tracing import is_exporting


def running_mean(image: Tensor, levels: int, dims: tuple[int, ...] = (-2, -1)) -> Tensor:
    """The mean over `3 ** levels` pixels along each of `dims`, mirrored at the borders."""
    if is_exporting() and image.ndim == 4:
        return _by_pooling(image, 3**levels, dims)
    across, down = (3**levels // 2 * (dim in dims) for dim in (-1, -2))
    total = pad_symmetric(image, (across, across, down, down))
    for dim in dims:
        for shift in (3**level for level in range(levels)):
            length = total.shape[dim] - 2 * shift
            first, second, third = (total.narrow(dim, k * shift, length) for k in range(3))
            total = first + second + third
    return total / 3 ** (levels * len(dims))


def _by_pooling(image: Tensor, side: int, dims: tuple[int, ...]) -> Tensor:
    """In few operators, which an export needs. Run eagerly, it is the slower way."""
    for dim in dims:
        image = F.avg_pool2d(
            mirrored(image, dim, side // 2), (1, side) if dim == -1 else (side, 1), 1
        )
    return image
