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
WEIGHTS = {
    "one": (-11.66, 7.62, 0.41, 8.99, 5.17),
    "area": (0.58, -0.51, 0.56, 0.12, -0.78),
    "excess": (-0.82, -3.3, 0.59, -2.28, -3.09),
    "residual": (0.76, 0.37, -0.91, 0.58, -0.38),
    "contrast": (0.96, -0.96, 1.88, 1.93, -0.55),
    "one_sign": (-1.18, -3.49, -1.29, -2.8, -1.82),
    "spread": (-0.11, 1.43, -0.32, 1.5, 1.52),
    "spread_around": (-0.05, -1.12, 0.39, -0.1, 0.35),
    "unrest": (0.49, -0.28, -0.71, 0.99, 0.6),
    "misfit": (0.92, 2.39, 0.23, -0.23, 1.6),
    "spread_share": (1.97, 2.1, 2.26, 1.43, 0.35),
    "unrest_share": (1.91, -1.34, 2.26, 0.65, -1.82),
    "misfit_share": (0.27, 2.63, 3.59, 2.52, 1.13),
    "novelty": (-3.68, -0.03, -5.38, -24.93, -3.06),
    "beyond_all": (-0.78, -5.34, -3.52, -2.04, 0.08),
    "colour": (6.24, 2.78, 2.38, 6.21, 3.53),
    "sharpness": (-1.17, -0.08, -0.61, 2.67, 0.95),
    "new_edges": (-0.99, 2.02, -1.02, -2.98, -1.28),
    "old_edges": (-0.95, 1.86, -0.49, -0.65, -0.54),
    "stands_out": (0.26, 0.84, -0.77, 0.31, 0.65),
    "extreme": (-0.14, -0.15, -0.41, -0.72, -0.42),
    "opposite": (1.54, -0.2, 1.91, 0.29, 0.13),
    "on_path": (6.15, 0.51, -0.88, -0.55, 0.59),
    "elsewhere": (7.81, -1.31, 0.0, 0.48, 1.2),
    "shear": (-0.43, -0.26, 0.35, 0.55, 0.48),
    "jerk": (0.04, 0.36, 0.55, -0.18, -0.1),
    "edge": (2.0, 0.24, 2.77, -0.21, 1.23),
    "one_side": (-1.68, -0.22, 1.69, 1.32, 0.44),
    "lone": (0.35, 2.8, 2.14, 5.53, 1.79),
}
#: The log-odds rise by the first, plus the second times log(1 + the number of obvious marks).
PRIOR = (-1.51, 1.27)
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
