"""Find the regions of a film frame that its neighbours contradict, and measure each of them.

Regions are made of cells, of which a frame has about the same number at any resolution. The
measures have no units. `marks.py` weighs them.
"""

from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from torch_blindinpaint.layers.series.exposure import clipped_pixels, plane_median
from torch_blindinpaint.layers.series.neighbours import Neighbours
from torch_blindinpaint.layers.series.paths import path_match
from torch_blindinpaint.layers.series.windows import dilated, eroded
from torch_blindinpaint.noise import NoiseKind
from torch_blindinpaint.ops.blocks import block_means, enlarged
from torch_blindinpaint.ops.regions import label_regions, numbered_regions, sums_by_label
from torch_blindinpaint.ops.running import running_mean
from torch_blindinpaint.solvers.masks import one_sided

# In σ of the noise: how far a suspect lies outside its neighbours' values, and how far its faint
# rim lies from their median.
_SUSPECT, _RIM = 2.0, 1.5
_LEAST_GRAIN = 1 / 200  # as a share of the frame's range: less than this cannot be seen
_BLOCK = 4  # cells along the side of a block, in the search for paths


class Comparison(NamedTuple):
    """`[N, C, H, W]` frames with their warped neighbours. Masks have one channel."""

    frame: Tensor
    neighbours: Neighbours
    known: Tensor  #: the pixels that the frame and some neighbour both have
    at_edge: Tensor  #: the pixels for which one of the two nearest frames has no value
    surrounds: Tensor  #: `[N, 1, 1, 1]`: whether those two lie on either side in time
    flow: Tensor  #: `[N, 4, H, W]`: the flows to those two
    cell: int  #: the side of a cell in pixels


class Suspects(NamedTuple):
    """The regions of `N` frames. There is room for `R` in each, and region 0 is all the rest."""

    labels: Tensor  #: `[N, 1, h, w]`: each cell's region
    exists: Tensor  #: `[N, R]`
    measures: dict[str, Tensor]  #: each is `[N, R]`
    is_rim: Tensor  #: `[N, 1, h, w]`: whether the cell differs enough to be the rim of a mark
    differs: Tensor  #: `[N, 1, H, W]`: the same for each pixel


def find_suspects(compared: Comparison, noise: NoiseKind = "random") -> Suspects:
    """The connected regions that lie outside of what the two nearest frames show."""
    frame, neighbours, known, at_edge, surrounds, flow, cell = compared

    def means(pixels: Tensor) -> Tensor:
        return block_means(pixels.to(frame.dtype), cell)

    median, (low, high) = neighbours.median(), neighbours.nearest_range()
    own, usual, lows, highs = map(means, (frame, median, low, high))
    span = usual.amax((1, 2, 3), keepdim=True) - usual.amin((1, 2, 3), keepdim=True)
    residual = _largest((frame - median).abs())
    sigma = _grain(frame, residual, known, span)
    misfit, spread = means(residual * known) / sigma, means(_largest(neighbours.spread())) / sigma
    spread_nearby = running_mean(spread, 2)

    # The flow may be off by a quarter of a cell, so values that near are allowed for.
    radius = (cell + 1) // 2
    allowed = frame.clamp(low.lerp(eroded(low, radius), 0.5), high.lerp(dilated(high, radius), 0.5))
    excess = _largest(one_sided(frame - allowed, noise)) * known
    excess = F.max_pool2d(excess, cell, ceil_mode=True) / sigma
    weight = (excess - _SUSPECT * (0.4 * spread_nearby).clamp(min=1)).clamp(min=0)
    room = 2 + excess[0].numel() // 16
    labels = numbered_regions(label_regions(weight > 0), room)

    own, usual, lows, highs = (x / sigma for x in (own, usual, lows, highs))
    outside = 1 - dilated((weight > 0).to(frame.dtype), 1)
    unrest = _largest(highs - lows)
    inside = F.pad(1 - means(at_edge), (3,) * 4)
    before, after, least, most = (
        means(x) / sigma for x in (*neighbours.frames[:2], *neighbours.ranked[::3])
    )
    on_path, elsewhere = path_match((own, before, after), surrounds, _BLOCK)
    maps = {
        "excess": excess,
        "residual": misfit,
        "spread": running_mean(spread, 1),
        "spread_around": running_mean(spread, 3),
        "unrest": running_mean(unrest, 2),
        "misfit": running_mean(misfit * outside, 2) / (running_mean(outside, 2) + 1e-3),
        "novelty": _largest((own - own.clamp(eroded(lows, 5), dilated(highs, 5))).abs()),
        "beyond_all": _largest((own - own.clamp(least, most)).abs()),
        "colour": _saturation(own) - _saturation(usual),
        "on_path": enlarged(on_path, _BLOCK, excess),
        "elsewhere": enlarged(elsewhere, _BLOCK, excess),
        "edge": 1 - eroded(inside, 3)[..., 3:-3, 3:-3],
        "lone": means(neighbours.present < 2),
        **_shape_maps(own.mean(1, keepdim=True), usual.mean(1, keepdim=True), weight, outside),
        **_motion_maps(means(flow) / cell, surrounds),
    }
    sums = torch.cat([torch.ones_like(weight), weight, *(weight * x for x in maps.values())], 1)
    area, total, *weighted = sums_by_label(sums, labels, room).unbind(1)
    mean = {name: x / (total + 1e-9) for name, x in zip(maps, weighted, strict=True)}
    measures = _measures(mean, area, (span / sigma).flatten(1), surrounds.flatten(1))
    exists = F.pad(area[:, 1:] > 0, (1, 0))
    differs = known & (_largest(one_sided(frame - median, noise)) > _RIM * sigma)
    is_rim = misfit > _RIM * (0.7 * spread_nearby).clamp(min=1)
    return Suspects(labels, exists, measures, is_rim, differs)


def _measures(
    mean: dict[str, Tensor], area: Tensor, span: Tensor, surrounds: Tensor
) -> dict[str, Tensor]:
    """The measures of each region, from its means of the maps, which are in units of σ."""
    one, excess, residual = torch.ones_like(area), mean["excess"] + 1, mean["residual"] + 0.5

    def share(name: str, whole: Tensor = excess, least: float = 0) -> Tensor:
        return (mean[name] / whole).clamp(least, 1)

    return {
        "one": one,
        "area": area.clamp(1, 400).log(),
        "excess": excess.log(),
        "residual": residual.log(),
        "contrast": (residual / (span + 1)).clamp(0.01, 1).log(),
        "one_sign": mean["sign"].abs(),
        "spread": (mean["spread"] + 0.5).log(),
        "spread_around": (mean["spread_around"] + 0.5).log(),
        "unrest": (mean["unrest"] + 0.5).log(),
        "misfit": (mean["misfit"] + 0.5).log(),
        "spread_share": share("spread"),
        "unrest_share": share("unrest"),
        "misfit_share": share("misfit"),
        "novelty": share("novelty", residual),
        "beyond_all": share("beyond_all", residual),
        "colour": share("colour", residual),
        "sharpness": (mean["outline"] / residual).clamp(0.05, 2).log(),
        "new_edges": share("new_edges", mean["outline"] + 0.1, -1),
        "old_edges": (mean["old_edges"] / (mean["outline"] + 0.1)).clamp(0.05, 3).log(),
        "stands_out": share("stands_out", mean["has_outside"] * residual + 1e-3, -1),
        "extreme": mean["extreme"],
        "opposite": mean["opposite"],
        "on_path": mean["on_path"],
        "elsewhere": mean["elsewhere"],
        "shear": (mean["shear"] + 0.1).log(),
        "jerk": (mean["jerk"] + 0.1).log(),
        "edge": mean["edge"],
        "one_side": one * ~surrounds,
        "one_side_area": area.clamp(min=1).log() * ~surrounds,
        "lone": mean["lone"],
    }


def _shape_maps(own: Tensor, usual: Tensor, weight: Tensor, outside: Tensor) -> dict[str, Tensor]:
    """How a difference sits in the grey picture. Dirt has an outline of its own, at any place."""
    is_lighter = own > usual
    sign = torch.where(is_lighter, 1.0, -1.0).to(own.dtype)
    own_edges, old_edges, outline = _slopes(torch.cat([own, usual, own - usual], 1)).split(1, 1)
    darkest, lightest = own.amin((2, 3), keepdim=True), own.amax((2, 3), keepdim=True)
    level = (own - darkest) / (lightest - darkest + 1e-3)
    above = own - dilated(own.where(outside > 0, darkest), 3)
    below = eroded(own.where(outside > 0, lightest), 3) - own
    has_outside = dilated(outside, 3)
    both = torch.cat([weight * is_lighter, weight * ~is_lighter], 1)
    light, dark = running_mean(both, 3).split(1, 1)
    return {
        "sign": sign,
        "outline": outline,
        "old_edges": old_edges,
        "new_edges": own_edges - old_edges,
        "stands_out": has_outside * torch.where(is_lighter, above, below),
        "has_outside": has_outside,
        "extreme": torch.where(is_lighter, level, 1 - level),
        "opposite": torch.where(is_lighter, dark, light) / (light + dark + 1e-6),
    }


def _motion_maps(flow: Tensor, surrounds: Tensor) -> dict[str, Tensor]:
    """How much the flow varies nearby, in space and in time. The flow fails where it does."""
    coarse = block_means(flow, _BLOCK)
    first, second = (coarse - plane_median(coarse)).split(2, 1)
    shear = (dilated(coarse, 2) - eroded(coarse, 2)).mean(1, keepdim=True)
    jerk = torch.where(surrounds, first + second, 2 * first - second).abs().sum(1, keepdim=True)
    maps = {"shear": shear, "jerk": running_mean(jerk, 1)}
    return {name: enlarged(x, _BLOCK, flow) for name, x in maps.items()}


def _slopes(images: Tensor) -> Tensor:
    """The mean size of the steps between adjacent cells, over the 3×3 around each."""
    padded = F.pad(images, (1,) * 4, "replicate")
    across, down = padded[..., 1:-1, :].diff(dim=3).abs(), padded[..., 1:-1].diff(dim=2).abs()
    steps = across[..., 1:] + across[..., :-1] + down[..., 1:, :] + down[..., :-1, :]
    return running_mean(steps / 2, 1)


def _grain(frame: Tensor, residual: Tensor, known: Tensor, span: Tensor) -> Tensor:
    """σ of the frame's difference from its neighbours, as `[N, 1, 1, 1]`."""
    stride = 1 + min(frame.shape[2:]) // 100
    frame, residual, known = (x[..., ::stride, ::stride] for x in (frame, residual, known))
    known = known & ~clipped_pixels(frame).all(1, keepdim=True)
    sigma = 1.48 * plane_median(residual.where(known, torch.nan))
    # A flat frame without grain has neither, and then rounding is all that is allowed for.
    rounding = 1e-5 * frame.abs().amax((1, 2, 3), keepdim=True) + 1e-20
    return sigma.fmax(_LEAST_GRAIN * span).maximum(rounding)


def _largest(channels: Tensor) -> Tensor:
    return channels.amax(1, keepdim=True) if channels.shape[1] > 1 else channels


def _saturation(colours: Tensor) -> Tensor:
    return colours.amax(1, keepdim=True) - colours.amin(1, keepdim=True)
