"""The mask step for film: which of the suspect regions are dirt.

A region is dirt unless something else explains it, such as grain, flicker, or a motion that the
flow did not follow. The log-odds of each explanation are a weighted sum of the region's measures.
A doubtful region is more likely to be dirt in a frame with many obvious marks than in a clean one.
"""

from collections.abc import Mapping, Sequence

import torch
from torch import Tensor

from torch_blindinpaint.layers.series.suspects import Suspects
from torch_blindinpaint.layers.series.windows import dilated
from torch_blindinpaint.ops.blocks import enlarged

#: Each measure's weight in each explanation, from `python -m experiments.film fit`.
WEIGHTS = {"one": (0.0,)}
#: The log-odds rise by the first, plus the second times log(1 + the number of obvious marks).
PRIOR = (0.0, 0.0)
#: The log-odds from which a mark is obvious.
OBVIOUS = 2.0

_RIM = 4  # how many cells a mark's faint rim may extend beyond its region


def log_odds_of_dirt(suspects: Suspects) -> Tensor:
    """`[N, R]`: the log-odds of each region, given how dirty the rest of its frame is."""
    alone = log_odds_alone(suspects.measures, WEIGHTS).where(suspects.exists, -torch.inf)
    is_obvious = (alone > OBVIOUS).to(alone.dtype)
    return alone + PRIOR[0] + PRIOR[1] * (is_obvious.sum(1, keepdim=True) - is_obvious).log1p()


def log_odds_alone(measures: dict[str, Tensor], weights: Mapping[str, Sequence[float]]) -> Tensor:
    """The odds against dirt are the sum of the odds of the other explanations."""
    explanations = [
        torch.stack([w * measures[name] for name, w in zip(weights, column, strict=True)]).sum(0)
        for column in zip(*weights.values(), strict=True)
    ]
    return -torch.stack(explanations).logsumexp(0)


def pixels_of(regions: Tensor, suspects: Suspects, cell: int) -> Tensor:
    """The pixels that differ in the chosen `[N, R]` regions, and in the faint rims around them."""
    cells = regions.to(torch.uint8).gather(1, suspects.labels.flatten(1))
    grown = dilated(cells.view(suspects.labels.shape), 1)
    for _ in range(_RIM - 1):
        grown = grown | (dilated(grown, 1) & suspects.is_rim)
    return (enlarged(grown, cell, suspects.differs) > 0) & suspects.differs
