"""Where the trained layers start: two rounds of TV outlier pursuit with fixed settings."""

import math

import torch
from torch import Tensor

from torch_blindinpaint.backends.choice import Backend
from torch_blindinpaint.detectors.extremes import unexplained_extremes
from torch_blindinpaint.detectors.first_guess import first_guess
from torch_blindinpaint.ops import fill
from torch_blindinpaint.solvers.alternation import Restoration, State, alternate
from torch_blindinpaint.solvers.bregman import SplitBregman

# These do not depend on the noise. The networks were trained behind them, so they must not change.
_ROUNDS, _ITERATIONS, _LAMBDA1, _THRESHOLD = 2, 8, 0.015, 0.12
#: The period of split Bregman's checkerboard, and of the finest blocks from which holes are filled.
SOLVER_GRID = math.lcm(2, fill.BLOCK)


def tv_rounds(f: Tensor, bad: Tensor, sound: Tensor, backend: Backend) -> Restoration:
    """Restore `[N, 1, H, W]` planes, of which some pixels are known to be `bad` or `sound`."""
    suspect = bad | unexplained_extremes(f.detach())
    guess = torch.where(sound, f, first_guess(f, suspect, "random", backend))
    solver, lambda1 = SplitBregman(backend=backend), f.new_full((1, 1, 1, 1), _LAMBDA1)

    def inpaint(k: int, state: State, trusted: Tensor) -> State:
        return solver.advance(state, f, trusted, lambda1, _ITERATIONS)

    def mask(k: int, state: State, trusted: Tensor) -> Tensor:
        close = (state.image - f).abs() <= _THRESHOLD
        return (sound | (close & ~suspect)).to(f.dtype)

    first = mask(0, State(guess, guess, guess), f)
    return alternate(solver.start(guess), first, inpaint, mask, _ROUNDS)
