"""Frames of one scene, in which a sharp feature that recurs is real."""

import torch
from torch import Tensor

from torch_blindinpaint.ops.medians import nan_median

# A feature may be this much higher than in the other frames, as a share of its height there, and
# by this many times its median deviation from frame to frame.
_SHARE, _DEVIATIONS = 0.5, 4.0


def seen_in_most(heights: Tensor, valid: Tensor) -> Tensor:
    """Which of the `[T, ...]` heights above the background most frames show too.

    A pixel that is `valid` in one frame alone has nothing to be compared with.
    """
    heights = heights.masked_fill(~valid, torch.nan)
    # Of two middle values the one nearer to zero counts, so that a hit in one of two frames goes.
    lower, upper = _median(heights), -_median(-heights)
    usual = torch.where(heights > 0, lower, -upper)
    scatter = _median((heights - lower).abs())
    agrees = (usual > 0) & (heights.abs() - usual <= _SHARE * usual + _DEVIATIONS * scatter)
    return agrees & (valid.sum(0) > 1)


def _median(values: Tensor) -> Tensor:
    return nan_median(values, 0)
