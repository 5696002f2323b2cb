"""Between full-resolution planes and channels-last features at half resolution.

Feature `4p + 2i + j` of place `(y, x)` is pixel `(2y + i, 2x + j)` of plane `p`. The two
directions are each other's adjoints.
"""

from collections.abc import Sequence
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor

from torch_blindinpaint.backends.choice import Backend, is_fusable, use_numba
from torch_blindinpaint.backends.operators import as_arrays, define_operator, empty_features
from torch_blindinpaint.ops.tracing import is_exporting


def fold_planes(planes: Sequence[Tensor], backend: Backend = "auto") -> Tensor:
    """P planes `[N, H, W]` as `[N, ⌈H/2⌉, ⌈W/2⌉, 4P]`, with zeros beyond an odd side."""
    if all(plane.dtype == torch.float32 and is_fusable(plane, backend) for plane in planes):
        return _gathered(planes)  # without a gradient, the planes need no stacking
    stacked = torch.stack(tuple(planes))
    if use_numba(stacked, backend) and stacked.dtype == torch.float32:
        return _fold(stacked)
    _, size, height, width = stacked.shape
    rows, columns = (height + 1) // 2, (width + 1) // 2
    if is_exporting() or height % 2 or width % 2:
        stacked = F.pad(stacked, (0, 2 * columns - width, 0, 2 * rows - height))
    return stacked.view(len(planes), size, rows, 2, columns, 2).permute(1, 2, 4, 0, 3, 5).flatten(3)


def unfold_planes(x: Tensor, height: int, width: int, backend: Backend = "auto") -> Tensor:
    """The way back, to `[P, N, height, width]`."""
    if use_numba(x, backend) and x.dtype == torch.float32:
        return _unfold(x, height, width)
    blocks = x.unflatten(3, (x.shape[3] // 4, 2, 2)).permute(3, 0, 1, 4, 2, 5)
    return blocks.flatten(4, 5).flatten(2, 3).narrow(2, 0, height).narrow(3, 0, width)


def _empty_features(planes: Tensor) -> Tensor:
    count, size, height, width = planes.shape
    return planes.new_empty(size, (height + 1) // 2, (width + 1) // 2, 4 * count)


def _empty_planes(x: Tensor, height: int, width: int) -> Tensor:
    return x.new_empty(x.shape[3] // 4, x.shape[0], height, width)


def _gathered(planes: Sequence[Tensor]) -> Tensor:
    from torch_blindinpaint.backends.numba.network import interleave

    size, height, width = planes[0].shape
    if height % 2 or width % 2:
        planes = [F.pad(plane, (0, width % 2, 0, height % 2)) for plane in planes]
    x = empty_features(size, (height + 1) // 2, (width + 1) // 2, 4 * len(planes))
    *pairs, features = (array.view("i8") for array in as_arrays(*planes, x))
    interleave.gather(tuple(pairs), features)
    return x


def _fold_fused(planes: Tensor) -> Tensor:
    return _gathered(planes.unbind(0))


def _unfold_fused(x: Tensor, height: int, width: int) -> Tensor:
    from torch_blindinpaint.backends.numba.network import interleave

    planes = _empty_planes(x, height, width)
    interleave.scatter(*as_arrays(planes, x))
    return planes


def _keep_size(ctx: Any, inputs: tuple[Tensor], output: Tensor) -> None:
    ctx.size = inputs[0].shape[2:]


_fold = define_operator("fold_planes", _fold_fused, _empty_features)
_unfold = define_operator("unfold_planes", _unfold_fused, _empty_planes)
torch.library.register_autograd(
    _fold, lambda ctx, x: _unfold(x, *ctx.size), setup_context=_keep_size
)
torch.library.register_autograd(_unfold, lambda ctx, planes: (_fold(planes), None, None))
