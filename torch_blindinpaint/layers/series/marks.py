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
    "one": (-10.8, 11.96, 8.83, 4.93, 7.46),
    "area": (0.41, -0.99, -0.09, -0.05, 0.02),
    "excess": (-0.24, -4.86, -2.22, -1.31, -3.63),
    "residual": (0.93, 0.3, -1.07, 1.67, 0.69),
    "contrast": (-0.34, -1.26, 2.08, 0.98, 1.43),
    "one_sign": (-1.72, -3.46, -1.29, -2.72, -3.0),
    "spread": (-1.29, 1.69, 0.95, 0.0, 1.25),
    "spread_around": (0.19, -0.68, 0.37, -0.8, 0.49),
    "unrest": (-0.03, 0.53, -0.17, -0.23, 1.84),
    "misfit": (1.93, 2.84, 0.46, -1.59, 0.62),
    "spread_share": (1.66, 0.01, -1.2, 4.82, -0.47),
    "unrest_share": (1.28, -2.25, -1.59, 2.11, -1.7),
    "misfit_share": (-1.39, 0.19, 0.05, 1.63, 0.42),
    "novelty": (-1.74, -0.93, -1.86, -9.57, -20.31),
    "beyond_all": (-1.71, -3.88, -2.68, -4.82, -1.79),
    "colour": (1.87, 2.12, 1.69, 4.82, 4.99),
    "sharpness": (-1.3, 0.89, -0.46, 0.95, 1.42),
    "new_edges": (-0.53, 0.75, 0.69, -2.71, -1.57),
    "old_edges": (-0.55, 0.62, 0.54, 0.09, -0.7),
    "stands_out": (0.17, 1.22, -0.65, 0.03, 0.62),
    "extreme": (2.51, -0.92, 1.92, 0.08, -0.45),
    "opposite": (-1.3, 0.19, 1.09, 1.19, 0.59),
    "on_path": (5.22, 0.25, -1.21, 0.02, 1.5),
    "elsewhere": (4.55, -0.17, -0.59, -1.12, 2.89),
    "shear": (-0.59, 0.2, 1.34, 0.93, 0.51),
    "jerk": (0.25, 0.33, 0.25, 0.18, -0.43),
    "edge": (1.48, 0.5, 1.4, 1.6, 1.16),
    "one_side": (-1.87, 0.03, 1.54, 0.78, 0.87),
    "lone": (3.39, 2.63, -0.6, 4.31, 0.21),
}
#: The log-odds rise by the first, plus the second times log(1 + the number of obvious marks).
PRIOR = (-1.47, 1.19)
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
