"""How the error of a case depends on each setting, while the other one is near its best."""

from typing import NamedTuple

import torch
from torch import Tensor

import torch_blindinpaint as bi
from experiments.fit_estimator.cases import Case
from torch_blindinpaint.detectors.first_guess import KINDS
from torch_blindinpaint.layers.problem import Problem

_FLOOR = 3e-6  # added to the mean squared error: 55 dB is as good as exact
_FACTORS = torch.tensor([0, 0.3, 0.5, 0.65, 0.78, 0.88, 0.95, 1.001, 1.07, 1.25, 2])
_IF_CLEAN = torch.tensor([0, 1e-4, 2e-4, 4e-4, 1e-3, 2e-3, 4e-3, 0.01, 0.02, 0.05, 0.15])
_THRESHOLDS = 0.012 * 1.6 ** torch.arange(11.0)


class Curves(NamedTuple):
    """Rising settings, and for each how many dB the result is below the best of them."""

    lambda1: Tensor
    lambda1_loss: Tensor
    level: Tensor  #: the outlier fraction, or the threshold √(2 λ2)
    level_loss: Tensor


@torch.no_grad()
def search(case: Case, penalized: bool) -> Curves:
    """Search λ1 coarsely, then the setting of the mask step, and then λ1 finely."""
    is_fast = case.dims == 2 and not case.f.is_complex()
    noise = case.noise if is_fast and case.noise != "none" else "random"
    layer = (bi.PenalizedAOP if penalized else bi.AOP)(
        0.1, 0.1, noise=noise, kernel=case.kernel, dims=case.dims
    )
    # The first guess does not depend on the settings. Under blur, `init` would not stand in for it.
    start = None if is_fast and case.kernel is not None else _first_guess(case, noise, is_fast)

    def losses(lambda1: Tensor, level: Tensor) -> Tensor:
        lambda1, level = torch.broadcast_tensors(lambda1, level)
        f = case.f.expand(len(level), *case.f.shape[1:])
        options = {"lambda2": level**2 / 2} if penalized else {"outlier_fraction": level}
        init = None if start is None else start.expand_as(f)
        image = layer.solve(f, lambda1=lambda1, init=init, **options).image
        decibels = 10 * ((image - case.truth).abs().square().flatten(1).mean(1) + _FLOOR).log10()
        return decibels - decibels.min()

    share = case.scattered + case.extreme
    if penalized:
        levels, level = _THRESHOLDS, torch.tensor(0.12 + 2 * case.sigma)
    else:
        levels = (share * _FACTORS).clamp(max=0.99) if share else _IF_CLEAN
        level = torch.tensor(0.9 * share)
    coarse = (case.sigma + 0.004) * torch.tensor([0.1, 0.35, 1.2])
    coarse = coarse if case.kernel is None else coarse * case.kernel.norm()
    lambda1 = coarse[losses(coarse, level).argmin()]
    level_loss = losses(lambda1, levels)
    weights = lambda1 * 2 ** torch.tensor([-4, -2.5, -1.5, -0.7, 0, 0.7, 1.4, 2.3, 3.6])
    return Curves(weights, losses(weights, levels[level_loss.argmin()]), levels, level_loss)


def _first_guess(case: Case, noise: str, is_picture: bool) -> Tensor:
    """As `AOP()` makes it, if it finds the right kind of noise."""
    problem = Problem.of(case.f, None, None, case.kernel, None, case.dims)
    problem.find_units(problem.batch.f, problem.batch.bad)
    kind = torch.full((1, 1, 1, 1), KINDS.index(noise))
    state, _ = problem.first_guess(kind if is_picture else "random", "auto")
    return problem.for_caller(state.image)
