"""The range of each sample's values, which stands in for white minus black in any units."""

import torch
from torch import Tensor

from torch_blindinpaint.ops.medians import quantile_among
from torch_blindinpaint.ops.networks import select_ranks
from torch_blindinpaint.ops.tracing import is_readable

# The signal is sampled by the medians of this many runs of neighbouring values in each channel.
_RUNS, _RUN_LENGTH = 400, 5
_TAIL = 0.01  # the share of those medians that is left out at each end
_HEADROOM = 3.0  # the span is at most this many times the range of the signal
# A picture that stays within this margin of [0, 1], and covers this much, is in those units.
_MARGIN, _LEAST_RANGE = 0.75, 0.55


def value_span(f: Tensor, bad: Tensor | None = None) -> Tensor:
    """The largest range of any channel of real `[B, C, H, W]`, as a positive `[B, 1, 1, 1]`.

    Impulses in a picture reach from black to white, so they give its range. A sensor's defects can
    lie far beyond the signal, and then the span follows the signal. The `bad` values do not count.
    """
    low, high = _ends(f, bad)
    whole, signal = (high - low).amax(1), _HEADROOM * _signal_range(f, bad).amax(1)
    span = torch.where(signal > 0, whole.minimum(signal), whole)
    level = high.clamp(min=0).maximum(-low).amax(1)  # a flat sample has no other scale
    span = torch.where(span > 0, span, level)
    return span.masked_fill(span <= torch.finfo(f.dtype).tiny, 1)[:, None, None, None]


def picture_unit(f: Tensor, bad: Tensor | None = None) -> Tensor | None:
    """What stands for 1 in each picture, as `[B, 1, 1, 1]`; `None` if that is 1 in all of them.

    It is exactly 1 for a picture in [0, 1], and `value_span` for any other.
    """
    low, high = _ends(f.detach(), bad)
    low, high = low.amin(1), high.amax(1)
    is_usual = (low > -_MARGIN) & (high < 1 + _MARGIN) & (high - low > _LEAST_RANGE)
    if is_readable(f) and is_usual.all():
        return None
    return value_span(f, bad).masked_fill(is_usual[:, None, None, None], 1)


def _ends(f: Tensor, bad: Tensor | None) -> tuple[Tensor, Tensor]:
    """Each channel's least and greatest value; ∞ and −∞ if it has none."""
    if bad is None:
        return f.amin((2, 3)), f.amax((2, 3))
    return f.masked_fill(bad, torch.inf).amin((2, 3)), f.masked_fill(bad, -torch.inf).amax((2, 3))


def _signal_range(f: Tensor, bad: Tensor | None) -> Tensor:
    """`[B, C]`: the range of the values without their outliers, or 0 if it cannot be measured."""
    length = f.shape[2] * f.shape[3]
    # Multiples of the golden ratio spread evenly, and do not fall into step with the rows.
    places = torch.arange(_RUNS, device=f.device) * 40503 % 65536 * length // 65536
    runs = (places + torch.arange(_RUN_LENGTH, device=f.device)[:, None]).clamp(max=length - 1)
    (medians,) = select_ranks(f.flatten(2)[:, :, runs].unbind(2), [_RUN_LENGTH // 2])
    is_whole = medians == medians if bad is None else ~bad.flatten(2)[:, :, runs].any(2)
    low, high = quantile_among(medians, is_whole, (_TAIL, 1 - _TAIL))
    return high - low
