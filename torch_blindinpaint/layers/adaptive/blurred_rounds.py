"""`AdaptiveTV` under blur: outlier pursuit on `f − Hu`, started from the blurred image, cleaned."""

import torch
from torch import Tensor

from torch_blindinpaint.detectors.noise_levels.estimate import BatchLevels
from torch_blindinpaint.layers.adaptive.belief import local_size
from torch_blindinpaint.layers.adaptive.rules import Deblurring
from torch_blindinpaint.noise import NoiseKind
from torch_blindinpaint.solvers.alternation import State, alternate
from torch_blindinpaint.solvers.bregman import SplitBregman
from torch_blindinpaint.solvers.masks import one_sided

# λ1 falls over all rounds but the last two: with a small one, a missed impulse would ring.
_ROUNDS, _ITERATIONS = 9, 10


def deblur(
    f: Tensor,
    cleaned: Tensor,
    outliers: Tensor,
    bad: Tensor,
    kernel: Tensor,
    levels: BatchLevels,
    noise: NoiseKind,
    rule: Deblurring,
) -> tuple[Tensor, Tensor]:
    """The sharp image and the outliers, given a first restoration that ignored the blur."""
    sigma, scattered = levels.sigma.clamp(min=rule.floor), levels.scattered > 0
    last = rule.lambda1(sigma, f.shape[1])
    first = torch.where(scattered, last.clamp(min=rule.start), last)
    solver = SplitBregman(kernel[None, None])

    def inpaint(k: int, state: State, trusted: Tensor) -> State:
        lambda1 = first * (last / first) ** min(1, k / (_ROUNDS - 2))
        return solver.advance(state, f, trusted, lambda1, _ITERATIONS)

    def mask(k: int, state: State, trusted: Tensor) -> Tensor:
        residual = f - state.fitted
        limit = torch.maximum(rule.noise * sigma, rule.local * local_size(residual.abs(), trusted))
        sound = (one_sided(residual, noise) <= limit) & ~bad
        return torch.where(scattered, sound.to(f.dtype), trusted)

    result = alternate(solver.start(cleaned), (~outliers).to(f.dtype), inpaint, mask, _ROUNDS)
    return result.image, result.outliers
