"""`AdaptiveTV` without blur: outlier pursuit whose settings follow from the noise."""

import torch
from torch import Tensor

from torch_blindinpaint.detectors.extremes import extremes, unexplained_extremes
from torch_blindinpaint.detectors.first_guess import first_guess
from torch_blindinpaint.detectors.noise_levels.estimate import BatchLevels
from torch_blindinpaint.layers.adaptive.belief import (
    CERTAIN,
    local_size,
    log_odds,
    predict,
)
from torch_blindinpaint.layers.adaptive.rules import Round
from torch_blindinpaint.noise import NoiseKind
from torch_blindinpaint.ops.fill import fill_holes
from torch_blindinpaint.ops.tracing import is_readable
from torch_blindinpaint.solvers.alternation import State, alternate
from torch_blindinpaint.solvers.bregman import SplitBregman
from torch_blindinpaint.solvers.masks import one_sided

_ITERATIONS = 8


def pursue(
    f: Tensor,
    bad: Tensor,
    levels: BatchLevels,
    rounds: tuple[Round, ...],
    noise: NoiseKind = "random",
) -> tuple[Tensor, Tensor]:
    """Restore `[B, C, H, W]`, and give each pixel's probability of being sound."""
    sign, suspect = None, bad
    if _may_hold(levels.extreme):
        sign = extremes(f) * (levels.extreme > 0)
        suspect = bad | unexplained_extremes(f, levels.extreme)
    solver, sigma = SplitBregman(), levels.sigma
    fraction = levels.scattered + levels.extreme
    textures: list[Tensor] = []

    def mask(k: int, state: State, trusted: Tensor) -> Tensor:
        """The mask for round `k + 1`."""
        if k == len(rounds) - 1:
            return trusted
        rule = rounds[k + 1].belief
        guess, contrast = predict(state.image, rule)
        residual = f - guess - rule.own * (state.image - guess)
        size = residual.abs()
        texture = rule.floor + rule.local * local_size(size, trusted) + rule.contrast * contrast
        textures.append(texture)
        scale = (texture**2 + (rule.noise * sigma) ** 2).sqrt()
        odds = log_odds(size, scale, levels, rule, sign)
        if sign is not None:  # a stray extreme is believed only where noise may have been clipped
            odds = odds.masked_fill(suspect & (size > sigma + 1 / 255), -CERTAIN)
        if noise in ("bright", "dark"):
            odds = odds.masked_fill(one_sided(residual, noise) == 0, CERTAIN)
        return odds.sigmoid().masked_fill(bad, 0)

    def inpaint(k: int, state: State, trusted: Tensor) -> State:
        rule = rounds[k].weight
        lambda1 = rule.base * (fraction + 0.01) ** rule.base_growth
        lambda1 = lambda1 + rule.gain * (10 * sigma) ** rule.power * (1 - fraction) ** rule.thinning
        # Detail is smoothed less than flat areas are.
        detail = ((textures[k] + 0.01) / (sigma + 0.05)) ** rule.detail
        weight = (trusted + 1e-12) ** rule.doubt * detail
        return solver.advance(state, f, weight, lambda1 * f.shape[1] ** 0.5, _ITERATIONS)

    with torch.no_grad():
        start = fill_holes(f, (~suspect).to(f.dtype)) if _may_hold(suspect) else f
        if _may_hold(levels.scattered):
            guess = first_guess(start, None, "random", "auto")
            replace = (levels.scattered > 0) & (one_sided(start - guess, noise) > 0)
            start = torch.where(replace, guess, start)
    state = solver.start(start)
    trusted = mask(-1, state, ((start == f) & ~suspect).to(f.dtype))
    result = alternate(state, trusted, inpaint, mask, len(rounds))
    return result.image, result.trusted


def _may_hold(values: Tensor) -> bool:
    """Whether any value is not zero. Off the CPU, doing needless work is cheaper than asking."""
    return not is_readable(values) or bool(values.any())
