"""How many impulses there are, and of what kind, counted where the picture is calm.

An impulse strikes whatever its neighbours are. So the rate among pixels whose eight neighbours
agree is the rate everywhere, while texture, lines and text hardly count: they disturb neighbours.
Images are `[N, C, H, W]` patches in [0, 1], with NaN at the known bad pixels.
"""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from torch_blindinpaint.detectors.extremes import extremes

# Fewer impulses than this, as a count and as a share, may be a clean picture's own specks.
_MIN_COUNT, _MIN_SHARE = 4, 3e-4
_CALM_SHARE = 0.08  # the calmest neighbourhoods, which are always used
_CALM_RANGE = 0.04  # and the range of values below which any other is too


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
        return expected > 5 and self.found < 0.15 * expected


def count_extremes(f: Tensor) -> tuple[Tally, Tally]:
    """Salt, among pixels with no neighbour near white; and pepper likewise."""
    sign = extremes(f[..., 1:-1, 1:-1])
    valid = ~f[..., 1:-1, 1:-1].isnan()
    not_white = valid & (_ring(f.nan_to_num(0.5), torch.maximum) < 0.75)
    not_black = valid & (_ring(f.nan_to_num(0.5), torch.minimum) > 0.25)
    return (
        Tally(float((not_white & (sign > 0)).sum()), float(not_white.sum())),
        Tally(float((not_black & (sign < 0)).sum()), float(not_black.sum())),
    )


def count_scattered(f: Tensor, *, everywhere: bool = False) -> tuple[Tally, Tally]:
    """Impulses above and below calm neighbourhoods, as if uniform in [0, 1].

    Counting `everywhere` takes in some texture, but sees both sides when all calm areas are dark.
    """
    missing = f.isnan()
    high = _ring(f.masked_fill(missing, -torch.inf), torch.maximum)
    low = _ring(f.masked_fill(missing, torch.inf), torch.minimum)
    usable = (_ring(missing.to(torch.uint8), torch.add) <= 3) & ~missing[..., 1:-1, 1:-1]
    centre, high, low = f[..., 1:-1, 1:-1][usable], high[usable], low[usable]
    if len(centre) == 0:
        return Tally(0, 0), Tally(0, 0)
    spread = high - low
    if everywhere:
        return _beyond(centre, low - spread - 0.05, high + spread + 0.05)
    few = spread[:: 1 + len(spread) // 20_000]
    calm_spread = float(few.kthvalue(min(len(few), max(200, int(_CALM_SHARE * len(few))))).values)
    calm = spread <= max(calm_spread, _CALM_RANGE)
    centre, middle = centre[calm], (high[calm] + low[calm]) / 2
    # Under Gaussian noise alone `calm_spread` is 1.75σ, and this reach about 4.3σ.
    reach = min(max(2.3 * calm_spread + 0.02, 0.12), 0.45)
    return _beyond(centre, middle - reach, middle + reach)


def _beyond(values: Tensor, low: Tensor, high: Tensor) -> tuple[Tally, Tally]:
    return (
        Tally(float((values > high).sum()), float((1 - high).clamp(0, 1).sum())),
        Tally(float((values < low).sum()), float(low.clamp(0, 1).sum())),
    )


def _ring(f: Tensor, combine: Callable[[Tensor, Tensor], Tensor]) -> Tensor:
    """Combine the eight neighbours of each inner pixel."""
    vertical = combine(f[..., :-2, :], f[..., 2:, :])
    columns = combine(vertical, f[..., 1:-1, :])
    return combine(combine(columns[..., :-2], columns[..., 2:]), vertical[..., 1:-1])
