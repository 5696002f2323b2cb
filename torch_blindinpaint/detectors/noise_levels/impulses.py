"""How many impulses there are, and of what kind, counted where the picture is calm.

An impulse strikes whatever its neighbours are. So the rate among pixels whose eight neighbours
agree is the rate everywhere, while texture, lines and text hardly count: they disturb neighbours.
Images are `[N, C, H, W]` patches in [0, 1], with NaN at the known bad pixels.
"""

from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import torch
from torch import Tensor

from torch_blindinpaint.detectors.extremes import extremes

# Fewer impulses than this, as a count and as a share, may be a clean picture's own specks.
_MIN_COUNT, _MIN_SHARE = 4, 3e-4
_CALM_SHARE = 0.08  # the calmest neighbourhoods, which are always used
_CALM_RANGE = 0.04  # and the range of values below which any other is too
_MIN_REACH = 0.12  # how far from its neighbours a value must be to count
_LACK = 0.15  # the share of an expected count below which it is missing
_FAR = 1e12  # beyond every scaled value


class Tally(NamedTuple):
    """The impulses found, and how many would have been if every pixel were one."""

    found: float
    exposure: float

    @property
    def rate(self) -> float:
        """The share of the pixels that are impulses; 0 if too few to tell from specks."""
        rate = min(self.found / max(self.exposure, 1), 1)
        return rate if self.found >= _MIN_COUNT and rate >= _MIN_SHARE / 2 else 0.0

    def __add__(self, other: "Tally") -> "Tally":  # type: ignore[override]
        return Tally(self.found + other.found, self.exposure + other.exposure)

    def lacks(self, other: "Tally") -> bool:
        """Whether this side has far fewer impulses than the other's rate would give it."""
        expected = other.rate * self.exposure
        return expected > 10 and self.found < _LACK * expected


Sides = tuple[Tally, Tally]  #: bright impulses, and dark ones


def count_extremes(f: Tensor) -> Sides:
    """Salt, among pixels with no neighbour near white; and pepper likewise."""
    sign = extremes(f[..., 1:-1, 1:-1])
    valid = ~f[..., 1:-1, 1:-1].isnan()
    f = f.nan_to_num(0.5)
    not_white = valid & (_ring(f, torch.maximum) < 0.75)
    not_black = valid & (_ring(f, torch.minimum) > 0.25)
    return (
        Tally(_count(not_white & (sign > 0)), _count(not_white)),
        Tally(_count(not_black & (sign < 0)), _count(not_black)),
    )


def count_scattered(f: Tensor) -> tuple[Sides, Sides]:
    """Impulses above and below their neighbours, as if uniform in [0, 1]: where calm, and anywhere.

    The second count takes in some texture, but sees both sides when all calm areas are dark.
    """
    centre, missing = f[..., 1:-1, 1:-1], f.isnan()
    high = _ring(f.nan_to_num(-_FAR), torch.maximum)
    low = _ring(f.nan_to_num(_FAR), torch.minimum)
    spread = high - low
    if missing.any():
        unusable = (_ring(missing.to(torch.uint8), torch.add) > 3) | missing[..., 1:-1, 1:-1]
        spread.masked_fill_(unusable, _FAR)
    few = spread.flatten()[:: 1 + 2 * (spread.numel() // 40_000)]
    few = few[few < _FAR]
    if len(few) == 0:
        return (Tally(0, 0), Tally(0, 0)), (Tally(0, 0), Tally(0, 0))
    calm = float(few.kthvalue(min(len(few), max(200, int(_CALM_SHARE * len(few))))).values)
    # Under Gaussian noise alone `calm` is 1.75σ, and this reach about 4.3σ.
    reach = min(max(2.3 * calm + 0.02, _MIN_REACH), 0.45) + _FAR * (spread > max(calm, _CALM_RANGE))
    middle, margin = (high + low) / 2, 1.5 * spread + 0.05
    return _beyond(centre, middle, reach), _beyond(centre, middle, margin)


def _beyond(values: Tensor, middle: Tensor, reach: Tensor) -> Sides:
    low, high = middle - reach, middle + reach
    return (
        Tally(_count(values > high), float((1 - high).clamp_(0, 1).sum())),
        Tally(_count(values < low), float(low.clamp_(0, 1).sum())),
    )


def specks_follow_structure(f: Tensor) -> bool:
    """Whether lone pixels shun the empty parts of a picture, as punctuation and dotted lines do."""
    near, *wider = (_lone_pixels(f, radius) for radius in (1, 2, 4))
    for sides in wider:
        expected = sum(close.rate * side.exposure for close, side in zip(near, sides, strict=True))
        # An impulse may hit all channels at once, so that many are one piece of evidence.
        if expected > 20 * f.shape[1] and sum(side.found for side in sides) < _LACK * expected:
            return True
    return False


def _lone_pixels(f: Tensor, radius: int) -> Sides:
    """The pixels above, and below, surroundings that are empty as far as `radius`."""
    if min(f.shape[-2:]) <= 2 * radius:
        return Tally(0, 0), Tally(0, 0)
    centre = f[..., radius:-radius, radius:-radius]
    high, low = _ring(f, torch.maximum, radius), _ring(f, torch.minimum, radius)
    empty = high - low <= _CALM_RANGE
    not_white, not_black = empty & (high < 1 - _MIN_REACH), empty & (low > _MIN_REACH)
    return (
        Tally(_count(not_white & (centre > high + _MIN_REACH)), _count(not_white)),
        Tally(_count(not_black & (centre < low - _MIN_REACH)), _count(not_black)),
    )


def _count(flags: Tensor) -> float:
    return float(flags.count_nonzero())


def _ring(f: Tensor, combine: Callable[[Tensor, Tensor], Tensor], radius: int = 1) -> Tensor:
    """Combine each inner pixel's neighbours up to `radius` away, without the pixel itself."""
    height, width = f.shape[-2] - 2 * radius, f.shape[-1] - 2 * radius
    others = [offset for offset in range(2 * radius + 1) if offset != radius]
    vertical = reduce(combine, (f.narrow(-2, offset, height) for offset in others))
    columns = combine(vertical, f.narrow(-2, radius, height))
    sideways = (columns.narrow(-1, offset, width) for offset in others)
    return reduce(combine, sideways, vertical.narrow(-1, radius, width))
