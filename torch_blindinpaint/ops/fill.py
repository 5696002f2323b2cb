"""A cheap, smooth filling of holes of any size, from which the solvers start."""

import torch
import torch.nn.functional as F
from torch import Tensor

from torch_blindinpaint.ops.padding import box_mean

_BLOCK = 3


def fill_holes(image: Tensor, weight: Tensor) -> Tensor:
    """Replace the pixels of weight 0 by averages of the others, taken coarse to fine.

    Both arguments are finite `[B, C, H, W]` tensors, `weight` in [0, 1]. Pixels of weight 1 are
    returned as they are. A plane without any weight comes back as zeros.
    """
    height, width = image.shape[-2:]
    total = weight * image
    if max(height, width) == 1 or image.numel() == 0:
        return torch.where(weight > 0, image, 0)
    coarse_total, coarse_weight = _block_sums(total), _block_sums(weight)
    coarse = fill_holes(coarse_total / _nonzero(coarse_weight), coarse_weight.clamp(max=1))
    background = coarse.repeat_interleave(_BLOCK, -2).repeat_interleave(_BLOCK, -1)
    # The coarse level counts as a faint extra neighbour: it decides only where there is no other.
    faint = 0.02
    nearby = box_mean(total + faint * background[..., :height, :width], 3)
    return total + (1 - weight) * nearby / (box_mean(weight, 3) + faint)


def _block_sums(image: Tensor) -> Tensor:
    height, width = image.shape[-2:]
    padded = F.pad(image, (0, -width % _BLOCK, 0, -height % _BLOCK))
    return F.avg_pool2d(padded, _BLOCK, divisor_override=1)


def _nonzero(weight: Tensor) -> Tensor:
    return weight.masked_fill(weight == 0, 1)
