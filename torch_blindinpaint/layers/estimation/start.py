"""All that `AOP` takes from the data before its loop: the kind of noise, a guess and the settings.

Data that resemble the image go to the estimator in `detectors/noise_levels/`, and so do those of an
operator that only hides pixels. Those of any other have no neighbours to be compared with, so they
are cross-validated.
"""

from collections.abc import Collection
from typing import Literal, NamedTuple

import torch
from torch import Tensor

from torch_blindinpaint.backends.choice import Backend
from torch_blindinpaint.detectors.first_guess import side_of, with_holes_filled
from torch_blindinpaint.detectors.noise_levels.measure import likely_kinds, measure
from torch_blindinpaint.detectors.noise_levels.network import Advice, Noise
from torch_blindinpaint.layers.estimation.cross_validation import Settings, cross_validate
from torch_blindinpaint.layers.problem import Problem
from torch_blindinpaint.noise import NoiseKind
from torch_blindinpaint.ops.per_sample import mean, total
from torch_blindinpaint.ops.tracing import is_readable
from torch_blindinpaint.solvers.alternation import State
from torch_blindinpaint.solvers.operators.functions import Functions
from torch_blindinpaint.solvers.operators.pictures import Picture

_MOST_OUTLIERS = 0.98


class Start(NamedTuple):
    """Where the loop starts."""

    problem: Problem
    noise: NoiseKind | Tensor  #: one kind, or for each sample an index into `KINDS`
    state: State  #: holds the first guess
    guess: Tensor  #: what `f` is compared with for the first mask
    estimates: dict[str, Tensor]  #: `[B]` for each setting that was missing


def find_start(
    problem: Problem,
    missing: Collection[str],
    is_penalized: bool,
    noise: NoiseKind | Literal["auto"],
    backend: Backend,
    init: Tensor | None,
) -> Start:
    """Estimate the `missing` settings, for Algorithm 1 if `is_penalized`. They have no gradient.

    A kind of noise that is `"auto"` is estimated along with them. With none missing, and for any
    data but real pictures, it is `"random"`.
    """
    kind: NoiseKind | Tensor = "random" if noise == "auto" else noise
    if not missing:
        return Start(problem, kind, *problem.first_guess(kind, backend, init), {})
    if isinstance(operator := problem.operator, Functions):
        seen = operator.seen_values()
        if "outlier_fraction" in missing or "lambda2" in missing:
            problem = problem.with_zeros(~seen)
        state, guess = problem.first_guess(kind, backend, init)
        found = cross_validate(problem, state, seen, kind)
        is_mask = operator.only_hides(seen)
        if is_mask is not None and (not is_readable(is_mask) or is_mask.any()):
            visible = problem.with_bad(~seen)
            measured = _settings(visible, _measure(visible)[2], is_penalized)
            found = Settings(*(x.where(is_mask, y) for x, y in zip(measured, found, strict=True)))
    else:
        filled, levels, advice = _measure(problem)
        if noise == "auto" and isinstance(problem.operator, Picture):
            kind = likely_kinds(levels)
        state, guess = problem.first_guess(kind, backend, init, filled)
        if isinstance(kind, Tensor) and is_readable(kind) and not side_of(kind).any():
            kind = "random"  # the mask step only needs to know the side, and this is faster
        found = _settings(problem, advice, is_penalized)
    # Half a value is added since L is rounded down, and so that a learned factor has an effect.
    values = problem.batch.values_for(found.outliers[:, None, None, None])
    values = values.flatten().clamp(min=1) if isinstance(values, Tensor) else values
    estimates = {
        "lambda1": found.lambda1,
        "outlier_fraction": ((found.outliers + 0.5) / values).clamp(max=_MOST_OUTLIERS),
        "lambda2": (found.threshold**2 / 2).clamp(min=torch.finfo(found.threshold.dtype).tiny),
    }
    return Start(problem, kind, state, guess, {name: estimates[name] for name in missing})


def _measure(problem: Problem) -> tuple[Tensor, Noise, Advice]:
    """The data with their bad values filled in, and what the estimator finds in them."""
    batch = problem.batch
    bad = None if batch.bad is None else problem.for_solver(batch.bad)
    filled = with_holes_filled(problem.for_solver(batch.f.detach()), bad)
    return filled, *measure(filled, bad, getattr(problem.operator, "kernel", None))


def _settings(problem: Problem, advice: Advice, is_penalized: bool) -> Settings:
    batch = problem.batch
    usable = batch.pixels if batch.bad is None else total(~batch.bad)
    weight = 1.0 if problem.weights is None else mean(problem.weights.detach().log()).exp()
    lambda1 = advice.penalized_lambda1 if is_penalized else advice.lambda1
    return Settings(
        weight * lambda1, usable * advice.outlier_fraction, weight**0.5 * advice.threshold
    )
