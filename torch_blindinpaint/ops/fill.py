"""A cheap, smooth filling of holes of any size, from which the solvers start."""

from collections.abc import Callable, Sequence

import torch
import torch.nn.functional as F
from torch import Tensor

from torch_blindinpaint.ops.padding import box_mean
from torch_blindinpaint.ops.tracing import is_exporting

#: The coarse level counts as a faint extra neighbour: it decides only where there is no other.
FAINT = 0.02
#: The side of the blocks that each coarser level sums.
BLOCK = 3
# An exported graph has one depth for all sizes. Levels beyond a single pixel change nothing, and
# those that it lacks matter only to a hole that covers a whole block of 3⁵ = 243 pixels a side.
_EXPORTED_LEVELS = 5


def fill_holes(image: Tensor, weight: Tensor) -> Tensor:
    """Replace the pixels of weight 0 by averages of the others, taken coarse to fine.

    Both arguments are finite `[B, C, H, W]` tensors, `weight` in [0, 1]. Pixels of weight 1 are
    returned as they are. A plane without any weight comes back as zeros.
    """
    return _fill(image, weight, _EXPORTED_LEVELS if is_exporting() else _levels(image))


def _levels(image: Tensor) -> int:
    levels = 0
    while image.numel() > 0 and BLOCK**levels < max(image.shape[-2:]):
        levels += 1
    return levels


def _fill(image: Tensor, weight: Tensor, levels: int) -> Tensor:
    total = weight * image
    if levels == 0:
        mean = total.sum((-2, -1), keepdim=True) / _nonzero(weight.sum((-2, -1), keepdim=True))
        return torch.where(weight > 0, image, mean)
    coarse_total, coarse_weight = _for_both(_block_sums, total, weight)
    coarse = _fill(coarse_total / _nonzero(coarse_weight), coarse_weight.clamp(max=1), levels - 1)
    hinted = total + FAINT * _enlarged(coarse, image)
    nearby, known = _for_both(lambda x: box_mean(x, 3), hinted, weight)
    return total + (1 - weight) * nearby / (known + FAINT)


def _for_both(apply: Callable[[Tensor], Tensor], image: Tensor, weight: Tensor) -> Sequence[Tensor]:
    """An export takes its time by the number of operators, so there the two go as one tensor."""
    if is_exporting():
        return apply(torch.cat((image, weight), 1)).split([image.shape[1], weight.shape[1]], 1)
    return apply(image), apply(weight)


def _block_sums(image: Tensor) -> Tensor:
    padded = F.pad(image, (0, BLOCK - 1, 0, BLOCK - 1))  # what fills no block is dropped
    if is_exporting():  # ONNX's pooling has no divisor
        return F.avg_pool2d(padded, BLOCK) * BLOCK**2
    return F.avg_pool2d(padded, BLOCK, divisor_override=1)


def _enlarged(coarse: Tensor, like: Tensor) -> Tensor:
    for dim in (-1, -2):
        if is_exporting():  # a crop would have to prove its bounds for every size
            blocks = torch.arange(like.shape[dim], device=like.device) // BLOCK
            coarse = coarse.index_select(dim, blocks)
        else:
            coarse = coarse.repeat_interleave(BLOCK, dim).narrow(dim, 0, like.shape[dim])
    return coarse


def _nonzero(weight: Tensor) -> Tensor:
    return weight.masked_fill(weight == 0, 1)
