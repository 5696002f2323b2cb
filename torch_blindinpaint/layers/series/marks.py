"""The mask step for film: which regions of a frame are dirt.

A suspect is a connected region that lies outside of what the two nearest frames show. It is dirt
unless one of two things explains it:

- **noise**: grain, or an edge that is slightly out of register;
- **motion** that the flow did not follow.

The log-odds of each are linear in a few measures of the region, which have no units. A doubtful
region is more likely to be dirt in a frame with many plain marks than in a clean one.

Regions are made of cells, of which a frame has about the same number at any resolution.
"""

from typing import Any, NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from torch_blindinpaint.layers.series.exposure import clipped_pixels, plane_median
from torch_blindinpaint.layers.series.neighbours import Neighbours
from torch_blindinpaint.layers.series.paths import path_match
from torch_blindinpaint.layers.series.windows import dilated, eroded
from torch_blindinpaint.noise import NoiseKind
from torch_blindinpaint.ops.regions import label_regions, region_sums
from torch_blindinpaint.ops.running import running_mean
from torch_blindinpaint.solvers.masks import one_sided

#: The weights of the measures, from `python -m experiments.film fit` on simulated films.
EXPLANATIONS = {
    "noise": {
        "one": 12.5,
        "excess": -2.7,
        "residual": -1.8,
        "area": -0.9,
        "one_sign": -5.8,
        "spread": 4.2,
    },
    "motion": {
        "one": -6.2,
        "path": 7.4,
        "colour": 6.3,
        "novelty": -2.7,
        "spread_share": 1.9,
        "misfit": 5.0,
        "unrest": 1.3,
        "edge": 2.2,
        "area": 0.4,
    },
}
#: What is added to the log-odds, by the logarithm of the number of plain marks in the frame.
PRIOR = {"one": 0.0, "plain_marks": 0.0}
#: The log-odds from which a mark is plain.
PLAIN = 2.0

_SUSPECT = 2.0  # how far outside its neighbours' values a suspect lies, in σ of the local noise
_LEAST_GRAIN = 1 / 200  # as a share of the frame's range: less than this cannot be seen
_BLOCK = 4  # cells along the side of a block, in the search for paths
_RIM = 3  # how many cells a mark's faint rim may extend beyond its region


class Suspects(NamedTuple):
    """Maps with a value for each cell of `[N, C, H, W]` frames."""

    labels: Tensor  #: the region, or 0
    measures: dict[str, Tensor]  #: of the cell's region
    is_rim: Tensor  #: whether the cell differs enough from its neighbours to be a mark's rim
    differs: Tensor  #: the same for each pixel


def find_suspects(
    frame: Tensor,
    known: Tensor,
    neighbours: Neighbours,
    surrounds: Tensor,
    at_edge: Tensor,
    cell: int,
    noise: NoiseKind,
) -> Suspects:
    """Find and measure the suspects among the `known` pixels. The masks have one channel.

    `at_edge` marks the pixels for which one of the two nearest frames has no value.
    """

    def means(pixels: Tensor) -> Tensor:
        return F.avg_pool2d(pixels, cell, ceil_mode=True)

    def peaks(pixels: Tensor) -> Tensor:
        return F.max_pool2d(pixels, cell, ceil_mode=True)

    median, (low, high) = neighbours.median(), neighbours.nearest_range()
    own, usual = means(frame), means(median)
    residual = _largest(one_sided(frame - median, noise)) * known
    sigma = _grain(frame, median, known, usual)
    spread = means(_largest(neighbours.spread()))
    local_noise = (0.7 * running_mean(spread, 2)).maximum(sigma)

    # The flow may be off by a quarter of a cell, so values that near are allowed for.
    radius = (cell + 1) // 2
    allowed = frame.clamp(low.lerp(eroded(low, radius), 0.5), high.lerp(dilated(high, radius), 0.5))
    excess = peaks(_largest(one_sided(frame - allowed, noise)) * known)
    is_suspect = excess > _SUSPECT * local_noise
    labels = label_regions(is_suspect)

    around = 1 - dilated(is_suspect.to(frame.dtype), 1)
    misfit = means(residual)
    nearby = own.clamp(eroded(means(low), 5), dilated(means(high), 5))
    paths = path_match(frame, neighbours, surrounds, sigma, _BLOCK * cell)
    inside = F.pad(1 - peaks(at_edge.to(frame.dtype)), (3,) * 4)
    maps = {
        "excess": excess / sigma,
        "residual": misfit / sigma,
        "spread": running_mean(spread, 1) / sigma,
        "unrest": running_mean(means(_largest(high - low)), 2) / sigma,
        "misfit": running_mean(misfit * around, 2) / (running_mean(around, 2) + 1e-3) / sigma,
        "novelty": _largest((own - nearby).abs()) / sigma,
        "colour": (_saturation(own) - _saturation(usual)) / sigma,
        "sign": (own - usual).mean(1, keepdim=True).sign(),
        "path": enlarged(paths, _BLOCK, excess),
        "edge": 1 - eroded(inside, 3)[..., 3:-3, 3:-3],
    }
    weight = (excess - _SUSPECT * local_noise).clamp(min=0) / sigma
    return Suspects(
        labels, _measures(maps, weight, labels), misfit > 1.5 * local_noise, residual > 1.5 * sigma
    )


def _measures(maps: dict[str, Tensor], weight: Tensor, labels: Tensor) -> dict[str, Tensor]:
    """The measures of each region, from weighted means of maps that are in units of σ."""
    weighted = (weight * x for x in maps.values())
    sums = region_sums(torch.cat([torch.ones_like(weight), weight, *weighted], 1), labels)
    mean = dict(zip(maps, (sums[:, 2:] / (sums[:, 1:2] + 1e-9)).split(1, 1), strict=True))
    excess = mean["excess"].clamp(min=1)
    return {
        "one": torch.ones_like(weight),
        "area": sums[:, :1].clamp(max=100).log(),  # beyond this, size says nothing more
        "excess": excess.log(),  # how far it lies outside of the nearest frames' values
        "residual": (mean["residual"] + 0.5).log(),  # the same for its cells' means
        "one_sign": mean["sign"].abs(),  # whether it is lighter, or darker, throughout
        "spread": (mean["spread"] + 0.5).log(),  # how much the neighbours disagree there
        "unrest": (mean["unrest"] + 0.5).log(),  # how much the nearest two disagree around it
        "spread_share": (mean["spread"] / excess).clamp(max=1),
        "misfit": (mean["misfit"] / excess).clamp(max=1),  # how badly its surroundings fit
        "novelty": (mean["novelty"] / excess).clamp(max=1),  # no neighbour has its colour nearby
        "colour": (mean["colour"] / excess).clamp(0, 0.5),  # most dirt is grey
        "path": mean["path"],
        "edge": mean["edge"],  # things enter and leave there
    }


def log_odds_of_dirt(suspects: Suspects) -> Tensor:
    """The log-odds of each cell's region, given how dirty the rest of its frame is."""
    alone = log_odds_alone(suspects.measures, EXPLANATIONS)
    numbers = torch.arange(1, alone[0].numel() + 1, device=alone.device).view(alone.shape[1:])
    is_counted = suspects.labels == numbers  # at one cell of each region
    plain = (is_counted & (alone > PLAIN)).sum((1, 2, 3), keepdim=True)
    log_odds = alone + PRIOR["one"] + PRIOR["plain_marks"] * plain.log1p()
    return log_odds.where(suspects.labels > 0, -torch.inf)


def log_odds_alone(measures: dict[str, Tensor], explanations: dict[str, dict[str, Any]]) -> Tensor:
    """The odds against dirt are the sum of the odds of the other explanations."""
    noise, motion = (
        torch.stack([weight * measures[name] for name, weight in weights.items()]).sum(0)
        for weights in explanations.values()
    )
    return -torch.logaddexp(noise, motion)


def pixels_of(cells: Tensor, suspects: Suspects, cell: int) -> Tensor:
    """The pixels that differ in the chosen cells, and in the faint rims around them."""
    grown = dilated(cells.to(torch.uint8), 1)
    for _ in range(_RIM - 1):
        grown = grown | (dilated(grown, 1) & suspects.is_rim)
    return (enlarged(grown, cell, suspects.differs) > 0) & suspects.differs


def enlarged(cells: Tensor, side: int, like: Tensor) -> Tensor:
    """Each cell's value at all of its pixels."""
    pixels = cells[:, :, :, None, :, None].expand(-1, -1, -1, side, -1, side)
    return pixels.flatten(4).flatten(2, 3)[..., : like.shape[2], : like.shape[3]]


def _grain(frame: Tensor, median: Tensor, known: Tensor, cells: Tensor) -> Tensor:
    """σ of the frame's difference from its neighbours, as `[N, 1, 1, 1]`."""
    stride = 1 + min(frame.shape[2:]) // 100
    frame, median, known = (x[..., ::stride, ::stride] for x in (frame, median, known))
    known = known & ~clipped_pixels(frame).all(1, keepdim=True)
    sigma = 1.48 * plane_median(_largest((frame - median).abs()).where(known, torch.nan))
    span = cells.amax((1, 2, 3), keepdim=True) - cells.amin((1, 2, 3), keepdim=True)
    # A flat frame without grain has neither, and then rounding is all that is allowed for.
    rounding = 1e-5 * frame.abs().amax((1, 2, 3), keepdim=True) + 1e-20
    return sigma.fmax(_LEAST_GRAIN * span).maximum(rounding)


def _largest(channels: Tensor) -> Tensor:
    return channels.amax(1, keepdim=True) if channels.shape[1] > 1 else channels


def _saturation(colours: Tensor) -> Tensor:
    return colours.amax(1, keepdim=True) - colours.amin(1, keepdim=True)
