"""Means over wide windows, in a number of passes that grows with the logarithm of their side."""

import torch.nn.functional as F
from torch import Tensor

from torch_blindinpaint.ops.padding import pad_symmetric
from torch_blindinpaint.ops.tracing import is_exporting


def running_mean(image: Tensor, levels: int, dims: tuple[int, ...] = (-2, -1)) -> Tensor:
    """The mean over `3 ** levels` pixels along each of `dims`, mirrored at the borders."""
    across, down = (3**levels // 2 * (dim in dims) for dim in (-1, -2))
    total = pad_symmetric(image, (across, across, down, down))
    if is_exporting() and image.ndim == 4:  # one node; run eagerly, it is the slower way
        return F.avg_pool2d(total, (2 * down + 1, 2 * across + 1), stride=1)
    for dim in dims:
        for shift in (3**level for level in range(levels)):
            length = total.shape[dim] - 2 * shift
            first, second, third = (total.narrow(dim, k * shift, length) for k in range(3))
            total = first + second + third
    return total / 3 ** (levels * len(dims))
