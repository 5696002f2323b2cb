"""Find the cuts and the repeated frames of a film, so that a frame's neighbours can be chosen."""

import math

import torch
import torch.nn.functional as F
from torch import Tensor

from torch_blindinpaint.layers.series.exposure import plane_median
from torch_blindinpaint.layers.series.neighbours import REACH, Choice, Clips, choose, pairs_around
from torch_blindinpaint.ops.blocks import block_means

_THUMBNAIL, _PAN = 20, 2  # its pixels along a side, and by how many of them a pan may shift it
_CUT = 0.35  # the median change of the thumbnail, as a share of its contrast
# A copy may have been compressed anew, so it need not be exact. Its mean change is below this share
# of the greatest in the frames around, and its largest change below this share of its range.
_COPY_MEAN, _COPY_PEAK = 0.25, 0.1


def choose_in_shot(clips: Clips, frames: range, cell: int) -> Choice:
    """The neighbours of these frames. Frames are compared in blocks, which averages out grain."""
    first, stop = max(0, frames.start - REACH), frames.stop + REACH
    window = clips.values[:, first:stop].detach()
    if window.shape[1] < 2:
        return choose(clips, frames)
    blocks = block_means(window, 2 * cell).mean(2)
    change = blocks.diff(dim=1).abs()
    span = blocks.amax((2, 3)) - blocks.amin((2, 3))
    is_faint = change.amax((2, 3)) <= _COPY_PEAK * span[:, 1:]

    pairs = (pairs_around(clips, frames) - first).clamp(0, change.shape[1] - 1)
    mean = change.mean((2, 3))[:, pairs]
    repeats = is_faint[:, pairs] & (mean <= _COPY_MEAN * mean.amax((2, 3), keepdim=True))
    return choose(clips, frames, _cuts(blocks)[:, pairs], repeats)


def _cuts(blocks: Tensor) -> Tensor:
    """For `[B, T, h, w]` frames, whether each is followed by another shot."""
    side = math.ceil(math.sqrt(blocks.shape[2] * blocks.shape[3]) / _THUMBNAIL)
    thumbnails = block_means(blocks, side)
    thumbnails = thumbnails - plane_median(thumbnails)
    contrast = thumbnails.abs().mean((2, 3), keepdim=True)
    grain = plane_median((blocks - blocks.roll(1, 3)).abs()) / side
    limit = _CUT * contrast + 2 * grain
    padded = F.pad(thumbnails[:, 1:], (_PAN,) * 4, value=torch.nan)
    shifted = padded.unfold(2, thumbnails.shape[2], 1).unfold(3, thumbnails.shape[3], 1)
    changes = plane_median((shifted - thumbnails[:, :-1].unsqueeze(2).unsqueeze(2)).abs())
    change = changes.nan_to_num(torch.inf).amin((2, 3))
    return (change > limit[:, 1:].maximum(limit[:, :-1])).flatten(1)
