"""`restore` under blur: outlier pursuit on `Hu − f`, started from the blurred image, cleaned."""

import torch
from torch import Tensor

from torch_blindinpaint.noise import NoiseKind
from torch_blindinpaint.pipeline.belief import local_size
from torch_blindinpaint.pipeline.levels import BatchLevels
from torch_blindinpaint.solvers.alternation import State, alternate
from torch_blindinpaint.solvers.bregman import SplitBregman
from torch_blindinpaint.solvers.masks import one_sided

T = dict(rounds=6, iterations=15, gain=0.1, power=1.5, start=1e-3, k=3.0, local=4.0, floor=0.3)


def deblur(
    f: Tensor,
    cleaned: Tensor,
    outliers: Tensor,
    bad: Tensor,
    kernel: Tensor,
    levels: BatchLevels,
    noise: NoiseKind,
    *,
    refine: bool,
) -> tuple[Tensor, Tensor]:
    """The sharp image and the outliers, given a first restoration that ignored the blur."""
    rounds = int(T["rounds"])
    sigma = levels.sigma.clamp(min=T["floor"] / 255)
    last = T["gain"] * sigma ** T["power"] * 0.02 ** (1 - T["power"]) * f.shape[1] ** 0.5
    first = torch.where(levels.scattered > 0, last.clamp(min=T["start"]), last)
    solver = SplitBregman(kernel[None, None])

    def inpaint(k: int, state: State, trusted: Tensor) -> State:
        lambda1 = first * (last / first) ** min(1, k / (rounds - 2))
        return solver.advance(state, f, trusted, lambda1, int(T["iterations"]))

    def mask(k: int, state: State, trusted: Tensor) -> Tensor:
        if not refine:
            return trusted
        residual = f - state.fitted
        limit = torch.maximum(T["k"] * sigma, T["local"] * local_size(residual.abs(), trusted))
        sound = ((one_sided(residual, noise) <= limit) & ~bad).to(f.dtype)
        return torch.where(levels.scattered > 0, sound, trusted)

    result = alternate(solver.start(cleaned), (~outliers).to(f.dtype), inpaint, mask, rounds)
    return result.image, result.outliers
