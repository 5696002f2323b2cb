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
    "one": (9.61, 3.68, 1.03, 6.19, 1.22, -4.27, 6.38, -9.58),
    "area": (-1.09, -0.44, 0.47, -0.11, -0.62, -0.18, -0.4, 0.36),
    "excess": (-2.53, -1.54, -0.94, -2.19, -2.45, -0.42, -0.43, -0.33),
    "residual": (-1.22, 0.19, -0.13, 0.31, 0.22, -0.06, 0.77, 0.48),
    "contrast": (0.41, -0.8, 0.04, 2.02, -1.8, 1.04, 1.21, 0.88),
    "one_sign": (-1.62, -2.92, 0.78, -2.37, -1.05, 3.56, -3.25, -1.0),
    "spread": (-0.06, 0.81, 0.18, 0.82, 0.38, -0.63, -0.07, -0.55),
    "spread_around": (-0.99, -0.39, 0.32, 0.5, 0.04, 0.36, -0.45, 0.46),
    "unrest": (-0.4, -0.07, 0.49, 1.33, -0.12, -0.51, -0.21, 0.47),
    "misfit": (0.85, 0.85, -0.55, 0.44, 0.57, 1.77, -0.28, 0.61),
    "spread_share": (0.9, 2.65, 1.63, 1.12, 1.88, 2.51, 2.58, 0.18),
    "unrest_share": (-0.42, 0.29, 0.87, -0.58, 0.28, 1.17, 1.4, 0.58),
    "misfit_share": (3.96, 3.61, 2.08, -0.03, 2.88, -0.34, 1.13, 1.87),
    "novelty": (0.09, 0.01, -3.67, -14.58, -2.27, -3.23, -9.19, -1.57),
    "beyond_all": (-2.11, -4.94, -2.45, -1.5, -0.11, -4.28, -2.85, -1.0),
    "colour": (0.46, 2.61, 3.45, 5.13, 0.89, 3.03, 4.75, 2.76),
    "sharpness": (2.34, -0.36, -0.38, 1.32, 0.63, -0.93, 1.27, -0.76),
    "new_edges": (0.17, 1.39, 0.75, -1.06, -0.93, 1.74, -2.76, -0.34),
    "old_edges": (-0.17, 1.25, 0.59, -0.22, -0.08, -0.01, -0.12, -0.17),
    "stands_out": (-0.13, 0.99, 0.05, 0.21, 0.28, 0.03, 0.27, 0.34),
    "extreme": (1.06, 0.11, -1.99, 1.07, -1.86, -0.83, 0.08, 3.56),
    "opposite": (0.51, -0.03, -0.17, 0.62, 0.22, 2.2, 1.12, -1.32),
    "on_path": (0.78, 0.51, 0.31, 1.04, -0.1, 0.38, 0.22, 4.76),
    "elsewhere": (-0.88, -0.97, -1.75, 2.5, 0.09, 0.84, -0.68, 6.3),
    "shear": (0.07, -0.16, 0.63, 0.51, 0.66, 0.28, 0.53, -0.48),
    "jerk": (0.31, -0.27, 0.26, -0.14, 0.26, 0.16, 0.52, 0.05),
    "edge": (-0.04, 0.46, 1.04, 0.77, 0.46, 1.76, 1.14, 2.04),
    "one_side": (-0.16, 0.28, 0.38, -0.51, 0.45, -0.79, -1.12, -2.47),
    "one_side_area": (-0.29, -0.03, -0.44, 0.62, 0.03, 1.17, 0.58, 0.18),
    "lone": (-0.23, 1.96, 1.07, 1.41, 1.53, 2.31, 3.87, 0.82),
}
#: The log-odds rise by the first, plus the second times log(1 + the number of obvious marks).
PRIOR = (-0.6, 0.98)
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
