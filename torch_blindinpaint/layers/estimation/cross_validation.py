"""The settings for any operator, from how well a fit predicts values that it has not seen.

The residuals of a fit to all values would not do: where few are measured, it passes through their
noise. The constants were chosen on the problems of `experiments/inverse_problems.py`.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from torch_blindinpaint.layers.problem import Problem
from torch_blindinpaint.noise import NoiseKind
from torch_blindinpaint.ops.medians import quantile_among
from torch_blindinpaint.ops.per_sample import against, deviation, mean, total
from torch_blindinpaint.solvers.alternation import State
from torch_blindinpaint.solvers.bregman import SplitBregman
from torch_blindinpaint.solvers.masks import one_sided
from torch_blindinpaint.solvers.probes import white_noise

# The candidates for λ1, in units of the operator's gain times the data's standard deviation.
_CANDIDATES = (0.3, 0.1, 0.03, 0.01, 0.003, 0.001, 0.0003)
_ITERATIONS, _HELD_OUT = 40, 0.1
_CLOSE = 0.04  # candidates whose errors differ by about this share are averaged
_LAMBDA1_FACTOR = 1.4  # the best prediction takes less smoothing than the best image
# The fits leave out what is this many median residuals, plus this share of that deviation, from
# the first guess.
_SUSPECT_MEDIANS, _SUSPECT_SHARE = 6.0, 0.1
# An outlier's residual is this many times the error that a tenth of the predictions exceed, plus
# this share of that deviation.
_OUTLIER_ERRORS, _OUTLIER_SHARE = 3.2, 0.01
_SPARE = 1.04  # an outlier that is missed costs more than a sound value that is dropped


class Settings(NamedTuple):
    """Each is `[B]`."""

    lambda1: Tensor
    outliers: Tensor  #: L
    threshold: Tensor  #: √(2 λ2)


@torch.no_grad()
def cross_validate(
    problem: Problem, start: State, seen: Tensor, noise: NoiseKind | Tensor
) -> Settings:
    """Fit nine tenths of the `seen` values with each λ1 in turn, and predict the other tenth."""
    f, solver = problem.batch.f.detach(), SplitBregman(problem.operator)
    usable = problem.batch.without_bad(seen)
    weights = torch.ones_like(f.real) if problem.weights is None else problem.weights
    scale, root = mean(weights), weights.sqrt()
    spread = scale.sqrt() * deviation(start.fitted)

    first = root * one_sided(f - start.fitted, noise)
    limit = _SUSPECT_MEDIANS * _quantile(root * (f - start.fitted).abs(), usable, 0.5)
    limit = limit + _SUSPECT_SHARE * spread
    sound = usable & (first <= against(limit, f))
    held_out = sound & (white_noise(first, 7).abs() < _HELD_OUT)
    known, unit = (sound & ~held_out).to(first), scale.sqrt() * problem.operator.gain * spread

    state, best, least, scores = start, start.fitted, torch.full_like(unit, torch.inf), []
    for candidate in _CANDIDATES:
        lambda1 = against(candidate * unit, f)
        state = solver.advance(state, f, known, lambda1, _ITERATIONS, weights=problem.weights)
        score = total((root * (f - state.fitted).abs()).where(held_out, 0)) / spread + 1e-12
        best = torch.where(against(score < least, f), state.fitted, best)
        least = least.minimum(score)
        scores.append(score)
    shares = (torch.stack(scores).log() / -_CLOSE).softmax(0)
    factors = [candidate**share for candidate, share in zip(_CANDIDATES, shares, strict=True)]

    threshold = _OUTLIER_ERRORS * _quantile(root * (f - best).abs(), held_out, 0.9)
    threshold = torch.where(total(held_out) > 0, threshold + _OUTLIER_SHARE * spread, limit)
    # A value is an outlier only if both the first guess and the best fit contradict it.
    residual = first.minimum(root * one_sided(f - best, noise))
    count = total(usable & (residual > against(threshold, f))).to(unit)
    found = _LAMBDA1_FACTOR * unit * torch.stack(factors).prod(0), _SPARE * count, threshold
    return Settings(*(x.detach() for x in found))


def _quantile(values: Tensor, among: Tensor, share: float) -> Tensor:
    return quantile_among(values.flatten(1), among.flatten(1), (share,))[0]
