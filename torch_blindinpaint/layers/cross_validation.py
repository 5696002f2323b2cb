"""Outlier pursuit through an operator, with its settings chosen from the data."""

from typing import Any

import torch
from torch import Tensor

from torch_blindinpaint.layers.aop import AOP, PenalizedAOP
from torch_blindinpaint.layers.problem import Problem
from torch_blindinpaint.noise import NoiseKind
from torch_blindinpaint.ops.medians import nan_median
from torch_blindinpaint.ops.per_sample import against, deviation, total
from torch_blindinpaint.solvers.bregman import SplitBregman
from torch_blindinpaint.solvers.probes import white_noise

# The candidates for λ1, in units of the operator's gain times the data's standard deviation.
_CANDIDATES = (0.1, 0.03, 0.01, 0.003, 0.001, 0.0003)
_ITERATIONS, _HELD_OUT = 40, 0.1
# A residual is an outlier's above this many median errors, plus this share of that deviation.
_ERRORS, _SHARE = 6.0, 0.1


@torch.no_grad()
def restore_through(
    operator: Any,
    f: Tensor,
    measured: Tensor,
    dims: int,
    noise: NoiseKind,
    outlier_fraction: float | None,
) -> Tensor:
    """Restore each sample with the λ1 that best predicts a tenth of its values from the others.

    Without an `outlier_fraction`, λ2 follows from the errors of that prediction. The residuals of a
    fit to all values would not do: where few are measured, it passes through their noise.
    """
    problem = Problem.of(f, None, measured, None, operator, dims)
    batch, solver = problem.batch, SplitBregman(problem.operator)
    guess, fitted = problem.first_guess(noise, "auto")
    usable = batch.without_bad(torch.ones_like(batch.f.real)) > 0
    residual, spread = (batch.f - fitted).abs(), deviation(fitted)

    def limit(errors: Tensor, among: Tensor) -> Tensor:
        median = nan_median(errors.masked_fill(~among, torch.nan).flatten(1), 1).nan_to_num(0)
        return _ERRORS * median + _SHARE * spread

    sound = usable & (residual <= against(limit(residual, usable), residual))
    held_out = sound & (white_noise(residual, 7).abs() < _HELD_OUT)
    known, state, trials = (sound & ~held_out).to(residual), guess, []
    for candidate in _CANDIDATES:
        lambda1 = candidate * problem.operator.gain * spread
        state = solver.advance(state, batch.f, known, against(lambda1, known), _ITERATIONS)
        errors = (batch.f - state.fitted).abs()
        # The root keeps a few values that are far larger than the rest from deciding alone.
        score = total(held_out * errors.sqrt())
        trials.append(torch.stack((score, lambda1, limit(errors, held_out))))
    scores, weights, limits = torch.stack(trials, 1)
    best = scores.argmin(0, keepdim=True)
    lambda1, threshold = (x.gather(0, best)[0] for x in (weights, limits))

    options = {"lambda1": lambda1, "measured": measured, "init": problem.for_caller(guess.image)}
    if outlier_fraction is None:
        layer = PenalizedAOP(noise=noise, operator=operator, dims=dims)
        return layer.solve(f, lambda2=(threshold**2 / 2).clamp(min=1e-30), **options).image
    pursuit = AOP(outlier_fraction=outlier_fraction, noise=noise, operator=operator, dims=dims)
    return pursuit.solve(f, **options).image
