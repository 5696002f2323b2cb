"""Matrices that mix channels-last `[N, H, W, C]` features: between two scales, and within one.

The CPU kernels add in place, so the features that are added to must not be used again.
"""

import torch
import torch.nn.functional as F
from torch import Tensor

from torch_blindinpaint.backends.choice import Backend, is_fusable
from torch_blindinpaint.backends.network.conv3x3 import BLOCK, fits_kernel
from torch_blindinpaint.backends.operators import as_arrays, empty_features
from torch_blindinpaint.ops.tracing import is_exporting, needs_grad


def step_down(x: Tensor, weight: Tensor, backend: Backend = "auto") -> Tensor:
    """`[N, ⌈H/2⌉, ⌈W/2⌉, outputs]` by an `[outputs, 4C]` weight, with zeros beyond an odd side."""
    size, height, width, depth = x.shape
    rows, columns = (height + 1) // 2, (width + 1) // 2
    if _can_fuse(x, weight, backend):
        from torch_blindinpaint.backends.numba.network.pixel_products import between_scales

        coarse = empty_features(size, rows, columns, len(weight))
        large, small, matrix = as_arrays(x, coarse, weight)
        between_scales(large, small, matrix.T, upward=False)
        return coarse
    if is_exporting() or height % 2 or width % 2:
        x = F.pad(x, (0, 0, 0, 2 * columns - width, 0, 2 * rows - height))
    return F.linear(x.reshape(size, rows, 2, columns, 2 * depth).transpose(2, 3).flatten(3), weight)


def step_up(coarse: Tensor, weight: Tensor, fine: Tensor, backend: Backend = "auto") -> Tensor:
    """`fine`, plus what a `[4C, inputs]` weight makes of `coarse` for each block."""
    if _can_fuse(coarse, weight, backend) and _can_fuse(fine, weight, backend):
        from torch_blindinpaint.backends.numba.network.pixel_products import between_scales

        large, small, matrix = as_arrays(fine, coarse, weight)
        between_scales(large, small, matrix.T, upward=True)
        return torch.from_numpy(large)
    size, rows, columns, _ = coarse.shape
    x = F.linear(coarse, weight).unflatten(3, (2, 2 * fine.shape[3])).transpose(2, 3)
    x = x.reshape(size, 2 * rows, 2 * columns, fine.shape[3])
    if is_exporting() or x.shape != fine.shape:
        x = x.narrow(1, 0, fine.shape[1]).narrow(2, 0, fine.shape[2])
    return fine + x


def add_mixed(x: Tensor, source: Tensor, weight: Tensor, group: int, backend: Backend) -> Tensor:
    """`x`, plus what a `[C, C]` weight makes of the mean of each `group` of samples in `source`."""
    fuse = _can_fuse(x, weight, backend) and _can_fuse(source, weight, backend)
    x, source = (each.unflatten(0, (each.shape[0] // group, group)) for each in (x, source))
    if fuse:
        from torch_blindinpaint.backends.numba.network.pixel_products import within_groups

        sums, terms, matrix = as_arrays(x.flatten(2, 3), source.flatten(2, 3), weight)
        within_groups(sums, terms, matrix.T / group)
        return torch.from_numpy(sums).view(x.shape).flatten(0, 1)
    mean = source if group == 1 else source.sum(1, keepdim=True) / group
    return (x + F.linear(mean, weight)).flatten(0, 1)


def add_product(shift: Tensor, x: Tensor, weight: Tensor, backend: Backend) -> Tensor:
    """`shift + x @ weight.T` for `[N, inputs]` rows. On AMD, the kernel has twice torch's speed."""
    if not _can_fuse(x[None, None, :, :BLOCK], weight, backend) or needs_grad(shift):
        return torch.addmm(shift, x, weight.T)
    from torch_blindinpaint.backends.numba.network.pixel_products import within_groups

    if x.shape[1] % BLOCK:
        x, weight = (F.pad(each, (0, -each.shape[1] % BLOCK)) for each in (x, weight))
    total = x.new_empty(len(x), len(weight)).copy_(shift)
    sums, terms, matrix = as_arrays(total[None, None], x[None, None], weight)
    within_groups(sums, terms, matrix.T)
    return total


def _can_fuse(x: Tensor, weight: Tensor, backend: Backend) -> bool:
    return is_fusable(x, backend) and not needs_grad(weight) and fits_kernel(x, len(weight))
