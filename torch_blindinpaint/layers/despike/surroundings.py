"""What is ordinary around each pixel of a measurement, and which pixels stand out from that.

Frames are `[planes, H, W]` tensors within `limits`. Scaling and shifting a frame scales and shifts
every statistic with it. All are local, but for one number for each plane: its `step_floor`.
"""

from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from torch_blindinpaint.ops.padding import pad_reflect
from torch_blindinpaint.ops.sliding import (
    median_of_medians,
    run_sum,
    trim,
    window_max,
    window_min,
    window_sum,
)
from torch_blindinpaint.ops.tracing import is_readable

#: How far from a pixel its statistics look.
MARGIN = 13
# A candidate is this many units from the median, or from the background. The test is generous:
# Gaussian noise alone passes it at about one pixel in 500.
_FROM_MEDIAN, _FROM_BACKGROUND = 3.0, 5.0
# Next to a pixel that is `_CORE` units from its median, `_SKIRT` from the background are enough.
_CORE, _SKIRT = 10.0, 2.0
# In the mean over 32 pixels of a row or a column. Each is capped, so that a star is no stripe.
_STRIPE, _CAP = 1.003, 2.5


def limits(like: Tensor) -> tuple[float, float]:
    """The least step and the largest value that leave sums and ratios room in a tensor's dtype."""
    return torch.finfo(like.dtype).tiny * 1e8, torch.finfo(like.dtype).max * 1e-6


class Surroundings(NamedTuple):
    """Maps of the frame's shape."""

    median: Tensor  #: over 5×5 pixels
    background: Tensor  #: a median over 17×17 pixels, which clusters and wide tracks do not move
    unit: Tensor  #: the size of an ordinary difference: from noise, from a slope, or one count
    roughness: Tensor  #: the same over 5×5 pixels, and zero among sparse counts
    step: Tensor  #: the geometric mean of the non-zero steps nearby
    span: Tensor  #: the largest value of the 5×5 window, less the smallest
    constant: Tensor  #: the pixels of constant areas of at least 5×5
    candidates: Tensor  #: the pixels that may be defects; all others are sound
    #: `[2, planes, H, W]`: in units, how far the column and the row stand above those next to them
    stripes: Tensor | None


def step_floor(frame: Tensor, valid: Tensor) -> Tensor:
    """`[planes, 1, 1]`: the size of the smaller non-zero steps between valid neighbours.

    Among sparse counts this is one count. It is 1 for a constant plane.
    """
    return _floor(*_log_steps(frame, valid))


def surroundings_of(
    frame: Tensor, valid: Tensor, floor: Tensor | None = None, revised: bool = True
) -> Surroundings:
    """Measure a frame whose pixels outside `valid` have been filled from those inside.

    For the `revised` network, faint pixels are candidates too if they are next to one that stands
    far out, or lie in a stripe.
    """
    logs, counted = _log_steps(frame, valid)
    floor = _floor(logs, counted) if floor is None else floor
    # Relative to the floor, so that the sums lose no digits, and a window without steps gives it.
    counted = torch.add(*counted)
    total = window_sum(F.pad(torch.add(*logs).addcmul(counted, -floor.log()), (8, 7, 8, 7)), 4)
    count = window_sum(F.pad(counted, (8, 7, 8, 7)), 4)
    step = floor * (total / count.clamp_min_(1)).exp_()
    del logs, counted, total, count

    mirrored = pad_reflect(frame, MARGIN)
    wide_median = median_of_medians(mirrored)
    median, background = trim(wide_median, 11), trim(median_of_medians(wide_median, 3), 5)
    across = wide_median[..., 1:-1, 2:] - wide_median[..., 1:-1, :-2]
    down = wide_median[..., 2:, 1:-1] - wide_median[..., :-2, 1:-1]
    scatter = (trim(mirrored, 3) - trim(wide_median, 1)).abs_()
    roughness = median_of_medians(scatter.add(across.abs_().add_(down.abs_()), alpha=0.125))
    # The lesser of the two, so that a bright area elsewhere hides nothing here.
    unit = median_of_medians(roughness, 4) + torch.minimum(step, floor).clamp(min=limits(frame)[0])
    del across, down

    near = trim(mirrored, MARGIN - 3)
    highs, lows = window_max(near, 5), window_min(near, 5)
    span = trim(highs, 1) - trim(lows, 1)
    constant = _constant_areas(frame, (span == 0) & valid)
    # Whole counts often fall exactly on a whole threshold, where rounding would decide.
    bar, height = 1.003 * unit, (frame - background).abs_()
    # Over 7×7 pixels, so that the middle of a 6×6 cluster sees beyond it.
    is_narrow = window_max(highs, 3) - window_min(lows, 3) > 0.81 * height
    del highs, lows
    raised = (height > _FROM_BACKGROUND * bar) & is_narrow
    stripes = None
    if revised:
        stripes = _stripes(trim(mirrored, MARGIN - 1), unit, valid)
        is_skirt = (height > _SKIRT * bar) & (window_max(trim(scatter, 9), 3) > _CORE * bar)
        raised = raised | is_skirt | (stripes.abs().amax(0) > _STRIPE)
    candidates = ((trim(scatter, 10) > _FROM_MEDIAN * bar) | raised) & valid & ~constant
    return Surroundings(
        median, background, unit, trim(roughness, 8), step, span, constant, candidates, stripes
    )


def _stripes(wide: Tensor, unit: Tensor, valid: Tensor) -> Tensor:
    """Means of 32 capped second differences across each column and row, of a frame padded by 1."""
    centre, scale, sums = trim(wide, 1), valid / unit, []
    for dim, one, other, padding in (
        (-2, wide[..., 1:-1, :-2], wide[..., 1:-1, 2:], (0, 0, 16, 15)),
        (-1, wide[..., :-2, 1:-1], wide[..., 2:, 1:-1], (16, 15)),
    ):
        bend = (centre.sub(one + other, alpha=0.5) * scale).clamp(-_CAP, _CAP)
        sums.append(run_sum(F.pad(bend, padding), dim, 5))
    return torch.stack(sums) / 32


def _log_steps(frame: Tensor, valid: Tensor) -> tuple[Tensor, Tensor]:
    """The logarithms of the steps to the right and down, `[2, planes, H, W]`, and which count."""
    wide, known = F.pad(frame, (0, 1, 0, 1)), F.pad(valid, (0, 1, 0, 1))
    steps = torch.stack((wide[..., :-1, 1:], wide[..., 1:, :-1])).sub_(frame).abs_()
    both = torch.stack((known[..., :-1, 1:], known[..., 1:, :-1])) & valid
    least = limits(frame)[0]
    counted = (both & (steps > least)).to(frame.dtype)
    return steps.clamp_min_(least).log_() * counted, counted


def _floor(logs: Tensor, counted: Tensor) -> Tensor:
    """A geometric mean, twice taken again with the larger steps cut down to it."""

    def total(values: Tensor) -> Tensor:
        return values.sum((2, 3), keepdim=True).sum(0)

    count = total(counted).clamp(min=1)
    mean = total(logs) / count
    for _ in range(2):
        mean = mean + total((logs - mean).clamp_max_(0).mul_(counted)) / count
    return mean.exp()


def _constant_areas(frame: Tensor, centres: Tensor) -> Tensor:
    """The pixels that equal the centre of a constant window nearby: an area with its ragged rim."""
    if is_readable(centres) and not centres.any():
        return centres
    highest = window_max(
        F.pad(frame.masked_fill(~centres, -torch.inf), (4,) * 4, value=-torch.inf), 9
    )
    lowest = window_min(F.pad(frame.masked_fill(~centres, torch.inf), (4,) * 4, value=torch.inf), 9)
    return (frame == highest) | (frame == lowest)
