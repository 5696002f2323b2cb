"""A first look at each frame: its range of values, and the signs from which a method is chosen.

These are rules and not the findings of a layer, since the layer depends on them. They run on the
frames' own device, a whole batch at once, and read nothing back.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from torch_blindinpaint.ops.medians import nan_median
from torch_blindinpaint.pipeline.stack import Stack
from torch_blindinpaint.pipeline.tiles import sample_patches, tiles

#: Damage to a smaller share of the values is sparse. Noise and texture do not look like more.
FEW_IMPULSES = 0.015

_RUN = 15
# The share of the values' span that the signal fills. Damage to a picture stays between its black
# and white, and a sensor's defects reach far beyond its signal. Data in 0-1 or 0-255 are usually
# pictures, so they must be fainter still.
_FAINT, _FAINT_IF_NOMINAL, _DIM = 1 / 8, 1 / 64, 1 / 2
_DARK = 1 / 16
_FEW_LEVELS = 64  # fewer are counts, of which single ones would pass for salt
_MOST_LEVELS = 230  # of 255; a picture's highlights or impulses reach at least so far


class Survey(NamedTuple):
    """Each field has one value for each frame, as `[N, 1, 1, 1]`."""

    low: Tensor  #: the value that a layer for pictures sees as 0
    span: Tensor  #: the distance from `low` to the value that it sees as 1
    typical: Tensor  #: the median
    grain: Tensor  #: a rough σ, from the steps between neighbours
    strays: Tensor  #: whether values far outside the range are damage
    impulses: Tensor  #: about the share of pixels that lie far from all their neighbours
    faint: Tensor  #: whether the signal fills only a sliver of the values' span
    dim: Tensor  #: whether it fills under half
    dark: Tensor  #: whether three quarters of the values lie near the least, as in linear light
    counts: Tensor  #: whether the values are a few whole counts
    eight_bit: Tensor  #: whether they are those of an 8-bit picture, in any dtype

    def of(self, frames: slice) -> "Survey":
        return Survey(*(field[frames] for field in self))

    @staticmethod
    def joined(surveys: Iterable["Survey"]) -> "Survey":
        return Survey(*map(torch.cat, zip(*surveys, strict=True)))


def survey(stack: Stack, data_range: tuple[float, float] | None) -> Survey:
    """Survey the frames by a sample of their patches.

    Impulses span a picture's range, so its least and greatest values are that range's ends. The
    exceptions are noise that was not clipped, and a signal that is faint beside its outliers.
    """
    patches, dtype = sample_patches(stack, 2**16), stack.values.dtype
    values, is_float = patches.flatten(1), dtype.is_floating_point
    steps = F.pad(patches.diff().abs().flatten(1), (0, 1), value=torch.nan)
    if data_range is not None or dtype == torch.uint8:
        low, high = (values.new_full((len(values), 1), end) for end in data_range or (0, 255))
        faint = dim = dark = counts = eight_bit = torch.zeros_like(low, dtype=torch.bool)
        impulses = torch.zeros_like(low) if data_range is None else _lone_share(patches, high - low)
        # Beyond a range that was given, impulses are told from highlights by being many and lone.
        strays = impulses > FEW_IMPULSES / 3
    else:
        low, high = _without_tails(values, *_extremes(stack)) if is_float else _extremes(stack)
        least, most = _signal_range(values, low, high)
        # Gaussian noise alone should seldom reach this height. Its span grows with the sample.
        height = (high - low) / math.sqrt(math.log2(1 + values.shape[1]))
        fill, impulses = (most - least) / (high - low), _lone_share(patches, height)
        nominal = (low >= 0) & (
            ((high > 0.9) & (high <= 1) & is_float) | ((high > _MOST_LEVELS) & (high <= 255))
        )
        step = steps.nan_to_num(torch.inf).masked_fill(steps == 0, torch.inf).amin(1, keepdim=True)
        counts = (high - low < _FEW_LEVELS * (step if is_float else 1)) & ~nominal
        faint = strays = (fill > 0) & (fill < torch.where(nominal, _FAINT_IF_NOMINAL, _FAINT))
        dim = (fill > 0) & (fill < _DIM) & ~nominal
        dark = _share(values < low + _DARK * (high - low), values) > 0.75
        eight_bit = _was_8_bit(values, low, high, step, is_float)
        low = torch.where(faint, low.maximum(least - (most - least) / 2), low)
        high = torch.where(faint, high.minimum(most + (most - least) / 2), high)
        # Crowded impulses are not lone, but each still makes up to two steps beyond the signal.
        leaps = _share(steps > high - low, steps) / 1.5
        impulses = torch.where(faint & (impulses > FEW_IMPULSES), impulses.maximum(leaps), impulses)
    span = torch.where(high > low, high - low, low.abs().clamp(min=1)).nan_to_num()
    typical, grain = (_median(x[:, :: 1 + x.shape[1] // 4000]) for x in (values, steps))
    signs = strays, impulses, faint, dim, dark, counts, eight_bit
    return Survey(*(x[..., None, None] for x in (low, span, typical, 1.05 * grain, *signs)))


def _extremes(stack: Stack) -> tuple[Tensor, Tensor]:
    """Of the whole frames, so that even a single hot pixel is seen."""
    lows, highs = [], []
    for tile in tiles(stack.values):
        values = stack(..., *tile.inner).floats().flatten(1)
        lows.append(values.nan_to_num(torch.inf).amin(1))
        highs.append(values.nan_to_num(-torch.inf).amax(1))
    ends = torch.stack(lows, 1).amin(1, keepdim=True), torch.stack(highs, 1).amax(1, keepdim=True)
    return ends[0].nan_to_num(0, 0, 0), ends[1].nan_to_num(0, 0, 0)


def _median(values: Tensor) -> Tensor:
    return nan_median(values, 1, keepdim=True).nan_to_num()


def _quantile(values: Tensor, share: float) -> Tensor:
    """`nanquantile` along the rows, without the float64 in which torch holds its ranks."""
    rank = share * ((values == values).sum(1, keepdim=True) - 1).clamp(min=0).to(values)
    ordered = values.sort(1).values  # NaN comes last
    below, above = (ordered.gather(1, x.long()) for x in (rank.floor(), rank.ceil()))
    return below.lerp(above, rank.frac())


def _was_8_bit(values: Tensor, low: Tensor, high: Tensor, step: Tensor, is_float: bool) -> Tensor:
    """Whether the values are the levels 0 to 255: in [0, 1] or 16 bits, or most of them in any way.

    Whole counts have a `step` of 1, and are no sign of a picture unless they lie in 0 to 255.
    """

    def are_levels(x: Tensor) -> Tensor:
        x = x.nan_to_num()
        return ((x - x.round().clamp(0, 255)).abs() < 0.1).all(1, keepdim=True)

    scale = 255 if is_float else 1 / 257
    is_scaled = are_levels(scale * values) & (scale * high > 1)  # tiny values all round to 0
    black = low * (step != 1)
    return is_scaled | (are_levels((values - black) / step) & (high - black > _MOST_LEVELS * step))


def _without_tails(values: Tensor, low: Tensor, high: Tensor) -> tuple[Tensor, Tensor]:
    """The nominal range of a float picture that Gaussian noise has carried beyond it."""
    ranked = values[:, :: 1 + values.shape[1] // 20_000].sort(1).values
    # Salt and pepper mark the ends by being the only two values that are common.
    common = ranked.masked_fill(ranked != ranked.roll(20 + ranked.shape[1] // 500, 1), torch.nan)
    pepper = common.nan_to_num(torch.inf).amin(1, keepdim=True)
    salt = common.nan_to_num(-torch.inf).amax(1, keepdim=True)
    marked = ~((common > pepper) & (common < salt)).any(1, keepdim=True) & (
        salt - pepper > (high - low) / 2
    )
    black, white = torch.where(marked, pepper, low), torch.where(marked, salt, high)
    for top in (1.0, 255.0):
        inside = _share((ranked >= 0) & (ranked <= top), ranked)
        spans = (low > -0.7 * top) & (low < 0.4 * top) & (high > 0.6 * top) & (high < 1.7 * top)
        black, white = (
            x.masked_fill(spans & (inside > 0.7), end) for x, end in ((black, 0), (white, top))
        )
    return black, white


def _signal_range(values: Tensor, low: Tensor, high: Tensor) -> tuple[Tensor, Tensor]:
    """The range of the picture and its Gaussian noise, from the medians of runs of pixels."""
    runs = F.pad(values, (0, -values.shape[1] % _RUN), value=torch.nan).unflatten(1, (-1, _RUN))
    inner = runs.masked_fill((runs <= low[..., None]) | (runs >= high[..., None]), torch.nan)
    level = nan_median(inner, 2).masked_fill((inner == inner).sum(2) < 3, torch.nan)
    noise = 4 * _median((inner[..., _RUN // 2] - level).abs())
    least, most = _quantile(level, 0.005) - noise, _quantile(level, 0.995) + noise
    # The ends of the range are impulses, unless they fill whole runs: black or white areas. A
    # negative value that does so stands for missing data.
    for end in (low.clamp(min=0), high):
        area = end.masked_fill(
            _share((runs == end[..., None]).all(2), level.nan_to_num()) < 0.01, torch.nan
        )
        least, most = least.fmin(area), most.fmax(area)
    return least, most


def _lone_share(patches: Tensor, height: Tensor) -> Tensor:
    """The share of pixels that are `height` from their neighbours' mean in all four directions."""
    rows, columns = (max(0, length - 2) for length in patches.shape[-2:])

    def shifted(y: int, x: int) -> Tensor:
        return patches[..., y : y + rows, x : x + columns]

    gaps = [
        (shifted(y, x) + shifted(2 - y, 2 - x) - 2 * shifted(1, 1)).abs()
        for y, x in ((0, 0), (0, 1), (0, 2), (1, 0))
    ]
    least = torch.stack(gaps).amin(0).flatten(1)
    return _share(least > 2 * height, least)


def _share(flags: Tensor, values: Tensor) -> Tensor:
    """The share of the flags among the values that are not NaN."""
    return flags.sum(1, keepdim=True) / (values == values).sum(1, keepdim=True).clamp(min=1)
