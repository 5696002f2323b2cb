"""Tell a fast thing, such as a ball or a hand, from dirt.

Both appear where the neighbouring frames show only the background. But a thing that moves appears
in those frames too, elsewhere: with the same size and brightness, and at places along a line.
"""

import torch
import torch.nn.functional as F
from torch import Tensor

from torch_blindinpaint.ops.blocks import block_means
from torch_blindinpaint.ops.sliding import sum_of_nine

_CLEAR = 8  # so many σ beyond the noise, a pixel counts in full
_STEPS = 8  # the search goes this many blocks in each direction


def path_match(frames: tuple[Tensor, ...], surrounds: Tensor, block: int) -> tuple[Tensor, Tensor]:
    """From 0 to 1, how well what stands out in each block is found along a line, and anywhere.

    `frames` holds a frame and its two nearest neighbours, in units of the noise's σ. `surrounds`
    says whether those lie on either side of it in time.
    """
    background = frames[0].clamp(torch.minimum(*frames[1:]), torch.maximum(*frames[1:]))
    own, *others = (_describe(x, background, block) for x in frames)
    first, second = (_likeness(own, other) for other in others)
    # The second neighbour shows the thing as far the other way, or else twice as far the same way,
    # which may be beyond the search.
    further = F.pad(second[:, ::2, ::2], (0,) * 4 + (_STEPS // 2,) * 4, value=1)
    along = torch.where(surrounds.unsqueeze(-1), second.flip(1, 2), further)
    on_line, anywhere = first.minimum(along), first.maximum(second)
    return on_line.amax((1, 2)).unsqueeze(1), anywhere.amax((1, 2)).unsqueeze(1)


def _describe(frame: Tensor, background: Tensor, block: int) -> Tensor:
    """What stands out in the 3×3 blocks around each block: its size, contrast and grey.

    The size does not grow with the contrast, which changes as a thing crosses the background.
    """
    contrast = (frame - background).abs().amax(1, keepdim=True)
    weight = ((contrast - 2) / _CLEAR).clamp(0, 1).square()
    weighted = torch.cat([weight, weight * contrast, weight * frame.mean(1, keepdim=True)], 1)
    sums = sum_of_nine(F.pad(block_means(weighted, block), (1,) * 4))
    amount = sums[:, :1] + 1e-6
    return torch.cat([amount.sqrt(), sums[:, 1:] / amount], 1)


def _likeness(own: Tensor, other: Tensor) -> Tensor:
    """`[N, steps down, steps across, h, w]`: how alike the descriptions are at each shift."""
    height, width = own.shape[2:]
    shifted = F.pad(other, (_STEPS,) * 4).unfold(2, height, 1).unfold(3, width, 1)
    own = own[:, :, None, None]
    amounts = shifted[:, 0].minimum(own[:, 0]) / shifted[:, 0].maximum(own[:, 0])
    greys = (shifted[:, 2] - own[:, 2]).abs() / (own[:, 1] + 1e-6)
    return amounts * (1 - greys).clamp(min=0)
