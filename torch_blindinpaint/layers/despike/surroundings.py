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
    crop,
    median_of_medians,
    run_sum,
    sum_of_nine,
    trim,
    window_max,
    window_min,
    window_sum,
)
from torch_blindinpaint.ops.tracing import is_readable

#: How far from a pixel its statistics look.
MARGIN = 13
# Whole counts often fall exactly on a whole threshold, where rounding would decide. So every
# threshold is raised by this factor.
_OFF_WHOLE = 1.003
# Next to a pixel that is `_CORE` units from its median, `_SKIRT` from the background are enough.
_CORE, _SKIRT = 10.0, 2.0
_CAP = 2.5  # the most units that one pixel adds to a stripe, so that a star makes none
_SPREADS = (1, 1, 3, 6, 8)  # the steps by which known values spread into a hole


def limits(like: Tensor) -> tuple[float, float]:
    """The least step and the largest value that leave sums and ratios room in a tensor's dtype."""
    return torch.finfo(like.dtype).tiny * 1e8, torch.finfo(like.dtype).max * 1e-6


class Surroundings(NamedTuple):
    """A frame, and maps of its shape."""

    frame: Tensor  #: the values, with a rough guess wherever they are not valid
    valid: Tensor  #: the pixels that may be read
    median: Tensor  #: over 5×5 pixels
    background: Tensor  #: a median over 17×17 pixels, which clusters and wide tracks do not move
    unit: Tensor  #: the size of an ordinary difference: from noise, from a slope, or one count
    roughness: Tensor  #: the same over 5×5 pixels, and zero among sparse counts
    step: Tensor  #: the geometric mean of the non-zero steps between neighbours nearby
    span: Tensor  #: the largest value of the 5×5 window, minus the smallest
    wide_span: Tensor  #: the same for 7×7 pixels
    constant: Tensor  #: the pixels of constant areas of at least 5×5
    #: `[2, planes, H, W]`: in units, how far the column and the row stand above those next to them
    stripes: Tensor


def surroundings_of(frame: Tensor, valid: Tensor, floor: Tensor | None = None) -> Surroundings:
    """Measure a finite frame. `floor` is its `step_floor`, or that of the frame it was cut from."""
    logs, counted = _log_steps(frame, valid)
    floor = _floor(logs, counted) if floor is None else floor
    # Relative to the floor, so that the sums lose no digits, and a window without steps gives it.
    counted = counted.sum(0)
    terms = torch.stack((logs.sum(0).addcmul(counted, -floor.log()), counted))
    total, count = window_sum(F.pad(terms, (8, 7, 8, 7)), 4)
    step = floor * (total / count.clamp(min=1)).exp_()
    del logs, counted, terms, total, count

    mirrored = pad_reflect(frame, MARGIN)
    wide_median = median_of_medians(mirrored)
    median, background = trim(wide_median, 11), trim(median_of_medians(wide_median, 3), 5)
    across = crop(wide_median, 2, 0, 1, 1) - crop(wide_median, 0, 2, 1, 1)
    down = crop(wide_median, 1, 1, 2, 0) - crop(wide_median, 1, 1, 0, 2)
    scatter = (trim(mirrored, 3) - trim(wide_median, 1)).abs_()
    roughness = median_of_medians(scatter.add(across.abs_().add_(down.abs_()), alpha=0.125))
    # The smaller of the two steps, so that a bright area elsewhere hides nothing here.
    unit = median_of_medians(roughness, 4) + torch.minimum(step, floor).clamp(min=limits(frame)[0])
    del across, down, scatter

    near = trim(mirrored, MARGIN - 3)
    highs, lows = window_max(near, 5), window_min(near, 5)
    span, wide_span = trim(highs - lows, 1), window_max(highs, 3) - window_min(lows, 3)
    del highs, lows
    constant = _constant_areas(frame, (span == 0) & valid)
    stripes = _stripes(trim(mirrored, MARGIN - 1), unit, valid)
    roughness = trim(roughness, 8)
    return Surroundings(
        frame, valid, median, background, unit, roughness, step, span, wide_span, constant, stripes
    )


def standing_out(around: Surroundings, from_median: float, from_background: float) -> Tensor:
    """The pixels that are so many units from their median, or from the background.

    The second test finds the middle of a cluster, which moves the median. It holds only where the
    7×7 window also sees the way back down, and so not on a plateau.
    """
    unit, height = _OFF_WHOLE * around.unit, (around.frame - around.background).abs_()
    is_raised = (height > from_background * unit) & (around.wide_span > 0.81 * height)
    return ((around.frame - around.median).abs_() > from_median * unit) | is_raised


def faint_parts(around: Surroundings) -> Tensor:
    """The pixels that may be the faint edge of a strong hit, or belong to a faint bad line."""
    unit, height = _OFF_WHOLE * around.unit, (around.frame - around.background).abs_()
    strongest = window_max(F.pad((around.frame - around.median).abs_(), (1,) * 4), 3)
    is_skirt = (height > _SKIRT * unit) & (strongest > _CORE * unit)
    return is_skirt | (around.stripes.abs().amax(0) > _OFF_WHOLE)


def deviation(value: Tensor, median: Tensor, background: Tensor) -> Tensor:
    """How far a value is above its median or, inside a wide defect, above the background."""
    near, wide = value - median, value - background
    return torch.where(2.01 * near.abs() >= wide.abs(), near, wide)


def step_floor(frame: Tensor, valid: Tensor) -> Tensor:
    """`[planes, 1, 1]`: the size of the smaller non-zero steps between valid neighbours.

    Among sparse counts this is one count. It is 1 for a constant plane.
    """
    return _floor(*_log_steps(frame, valid))


def spread_inwards(frame: Tensor, known: Tensor) -> Tensor:
    """Replace the pixels that are not `known` by means of the nearest that are.

    It goes 19 pixels into a hole. Nothing that is measured of a known pixel looks further.
    """
    for dilation in _SPREADS:
        if is_readable(known) and known.all():
            return frame
        mean, count = mean_of_known(frame, known, dilation)
        frame, known = torch.where(known, frame, mean), known | (count > 0)
    return frame


def mean_of_known(frame: Tensor, known: Tensor, dilation: int) -> tuple[Tensor, Tensor]:
    """The mean of the known pixels of each 3×3 window, and their number."""
    terms = torch.stack((frame.masked_fill(~known, 0), known.to(frame)))
    total, count = sum_of_nine(F.pad(terms, (dilation,) * 4), dilation)
    return total / count.clamp(min=1), count


def _stripes(wide: Tensor, unit: Tensor, valid: Tensor) -> Tensor:
    """Means of 32 capped second differences across each column and row, of a frame padded by 1."""
    centre, scale, sums = trim(wide, 1), valid / unit, []
    for dim, one, other, padding in (
        (-2, crop(wide, 0, 2, 1, 1), crop(wide, 2, 0, 1, 1), (0, 0, 16, 15)),
        (-1, crop(wide, 1, 1, 0, 2), crop(wide, 1, 1, 2, 0), (16, 15)),
    ):
        bend = (centre.sub(one + other, alpha=0.5) * scale).clamp(-_CAP, _CAP)
        sums.append(run_sum(F.pad(bend, padding), dim, 5))
    return torch.stack(sums) / 32


def _log_steps(frame: Tensor, valid: Tensor) -> tuple[Tensor, Tensor]:
    """The logarithms of the steps to the right and down, `[2, planes, H, W]`, and which count."""
    to_the_next = (-1, 1), (0, 0, -1, 1)  # as paddings, these shift a map by one pixel
    steps = torch.stack([F.pad(frame, shift) for shift in to_the_next]).sub_(frame).abs_()
    both = torch.stack([F.pad(valid, shift) for shift in to_the_next]) & valid
    least = limits(frame)[0]
    counted = (both & (steps > least)).to(frame.dtype)
    return steps.clamp_min_(least).log_() * counted, counted


def _floor(logs: Tensor, counted: Tensor) -> Tensor:
    """The geometric mean of the steps. Twice, the larger ones are capped at it and it is redone."""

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
    signed = torch.stack((frame, -frame))
    highest = window_max(
        F.pad(signed.masked_fill(~centres, -torch.inf), (4,) * 4, value=-torch.inf), 9
    )
    return (signed == highest).any(0)
