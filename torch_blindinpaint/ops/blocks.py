"""Between an image and the square blocks that cover it. Images are `[..., H, W]`."""

from functools import reduce

import torch
from torch import Tensor


def block_means(image: Tensor, side: int) -> Tensor:
    """The mean of each block. The last row and column are repeated to fill the last blocks.

    On the CPU this is several times as fast as `avg_pool2d`.

    Examples:
        >>> block_means(torch.tensor([[1.0, 3.0, 7.0]]), 2)
        tensor([[2., 7.]])
    """
    rows = _filled(image, -2, side).unflatten(-2, (-1, side)).sum(-2)
    columns = _filled(rows, -1, side).unflatten(-1, (-1, side))
    return reduce(torch.add, columns.unbind(-1)) / side**2


def enlarged(blocks: Tensor, side: int, like: Tensor) -> Tensor:
    """Each block's value at all of its pixels, cut to the height and width of `like`."""
    pixels = blocks.unsqueeze(-1).unsqueeze(-3).expand(*blocks.shape[:-1], side, -1, side)
    rows = pixels.flatten(-2).flatten(-3, -2)
    return rows.narrow(-2, 0, like.shape[-2]).narrow(-1, 0, like.shape[-1])


def _filled(image: Tensor, dim: int, side: int) -> Tensor:
    missing = -image.shape[dim] % side
    return torch.cat([image, *[image.narrow(dim, -1, 1)] * missing], dim) if missing else image
