"""Matrices that mix channels-last `[N, H, W, C]` features: between two scales, and colours."""

import torch.nn.functional as F
from torch import Tensor

from torch_blindinpaint.backends.choice import Backend, is_fusable
from torch_blindinpaint.backends.conv3x3 import fits_kernel
from torch_blindinpaint.backends.operators import as_arrays, empty_features
from torch_blindinpaint.ops.tracing import is_exporting, needs_grad


def step_down(x: Tensor, weight: Tensor, backend: Backend = "auto") -> Tensor:
    """`[N, ⌈H/2⌉, ⌈W/2⌉, outputs]` by an `[outputs, 4C]` weight, with zeros beyond an odd side."""
    size, height, width, depth = x.shape
    rows, columns = (height + 1) // 2, (width + 1) // 2
    if _can_fuse(x, weight, backend):
        from torch_blindinpaint.backends.numba.pixel_products import between_scales

        coarse = empty_features(size, rows, columns, len(weight))
        large, small, matrix = as_arrays(x, coarse, weight)
        between_scales(large, small, matrix.T, None)
        return coarse
    if is_exporting() or height % 2 or width % 2:
        x = F.pad(x, (0, 0, 0, 2 * columns - width, 0, 2 * rows - height))
    return F.linear(x.reshape(size, rows, 2, columns, 2 * depth).transpose(2, 3).flatten(3), weight)


def step_up(coarse: Tensor, weight: Tensor, fine: Tensor, backend: Backend = "auto") -> Tensor:
    """`fine`, plus what a `[4C, inputs]` weight makes of `coarse` for each block."""
    if _can_fuse(coarse, weight, backend) and _can_fuse(fine, weight, backend):
        from torch_blindinpaint.backends.numba.pixel_products import between_scales

        result = empty_features(*fine.shape)
        large, small, matrix, to = as_arrays(fine, coarse, weight, result)
        between_scales(large, small, matrix.T, to)
        return result
    size, rows, columns, _ = coarse.shape
    x = F.linear(coarse, weight).unflatten(3, (2, 2 * fine.shape[3])).transpose(2, 3)
    x = x.reshape(size, 2 * rows, 2 * columns, fine.shape[3])
    if is_exporting() or x.shape != fine.shape:
        x = x.narrow(1, 0, fine.shape[1]).narrow(2, 0, fine.shape[2])
    return fine + x


def share_colours(x: Tensor, weight: Tensor, colours: int, backend: Backend = "auto") -> Tensor:
    """Add to each of so many consecutive samples what a `[C, C]` weight makes of their mean."""
    groups = x.unflatten(0, (x.shape[0] // colours, colours))
    if _can_fuse(x, weight, backend):
        from torch_blindinpaint.backends.numba.pixel_products import between_colours

        result = empty_features(*groups.shape)
        features, matrix, to = as_arrays(groups.flatten(2, 3), weight, result.flatten(2, 3))
        between_colours(features, matrix.T / colours, to)
        return result.flatten(0, 1)
    return (groups + F.linear(groups.sum(1, keepdim=True) / colours, weight)).flatten(0, 1)


def _can_fuse(x: Tensor, weight: Tensor, backend: Backend) -> bool:
    return is_fusable(x, backend) and not needs_grad(weight) and fits_kernel(x, len(weight))
