"""Tell a fast thing, such as a ball or a hand, from dirt.

Both appear where the neighbouring frames show only the background. But a thing that moves appears
in those frames too, elsewhere: with the same size and colour, and at places along a line.
"""

import torch
import torch.nn.functional as F
from torch import Tensor

from torch_blindinpaint.layers.series.neighbours import Neighbours
from torch_blindinpaint.ops.sliding import sum_of_nine

_STEPS = 8  # the search goes this many blocks in each direction


def path_match(
    frame: Tensor, neighbours: Neighbours, surrounds: Tensor, sigma: Tensor, block: int
) -> Tensor:
    """From 0 to 1, how well the best straight path explains what stands out in each block.

    `surrounds` says for each frame whether its two nearest neighbours lie on either side of it.
    """
    median = neighbours.median()
    own, *others = (_describe(x, median, sigma, block) for x in (frame, *neighbours.frames[:2]))
    first, second = (_likeness(own, other) for other in others)
    # The second neighbour shows the thing as far the other way, or else twice as far the same way.
    steps = torch.arange(-_STEPS, _STEPS + 1, device=frame.device)
    doubled = (2 * steps).clamp(-_STEPS, _STEPS) + _STEPS
    further = second.index_select(1, doubled).index_select(2, doubled)
    second = torch.where(surrounds.unsqueeze(-1), second.flip(1, 2), further)
    return first.minimum(second).amax((1, 2)).unsqueeze(1)


def _describe(frame: Tensor, median: Tensor, sigma: Tensor, block: int) -> Tensor:
    """What stands out in the 3×3 blocks around each block: its amount, contrast and colour."""
    contrast = (frame - median).abs().amax(1, keepdim=True) / sigma
    weight = (contrast - 3).clamp(min=0).square()
    weighted = torch.cat([weight, weight * contrast, weight / sigma * frame], 1)
    sums = sum_of_nine(F.pad(F.avg_pool2d(weighted, block, ceil_mode=True), (1,) * 4))
    amount = sums[:, :1] + 1e-6
    return torch.cat([amount.sqrt(), sums[:, 1:] / amount], 1)


def _likeness(own: Tensor, other: Tensor) -> Tensor:
    """`[N, steps down, steps across, h, w]`: how alike the descriptions are at each shift."""
    height, width = own.shape[2:]
    shifted = F.pad(other, (_STEPS,) * 4).unfold(2, height, 1).unfold(3, width, 1)
    own = own[:, :, None, None]
    amounts = shifted[:, 0].minimum(own[:, 0]) / shifted[:, 0].maximum(own[:, 0])
    colours = (shifted[:, 2:] - own[:, 2:]).abs().amax(1) / (own[:, 1] + 1e-6)
    return amounts * (1 - colours).clamp(min=0)
