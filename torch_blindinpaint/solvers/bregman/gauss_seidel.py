"""Split Bregman for a real picture without blur. Its u-step is one Gauss–Seidel sweep.

Divided by λ1·μ, the problem is `min ½ Σ weight (u − f)² + radius·TV(u)`, with `radius = 1/μ`. The
u-step's linear system ties each pixel to its neighbours, of which it has `n ≤ 4`:

    u = (Σ neighbours + weight·f + ∇ᵀ(d − b)) / (n + weight)

On a checkerboard, red pixels have only black neighbours. So one sweep updates all the red ones at
once, and then all the black ones.

`d` and `b` both follow from their sum `v`: `b` is its projection onto the ball of `radius`, and
`d = v − b` is its shrinkage. So the state is just `(u, v)`.
"""

import torch
from torch import Tensor

from torch_blindinpaint.backends.choice import Backend, use_numba, use_triton
from torch_blindinpaint.backends.numba import fused
from torch_blindinpaint.backends.triton import gpu
from torch_blindinpaint.backends.twins import RELAXATION, references
from torch_blindinpaint.ops.loops import repeat
from torch_blindinpaint.ops.tv import gradient, gradient_adjoint, neighbour_sum, project
from torch_blindinpaint.solvers.alternation import State
from torch_blindinpaint.solvers.bregman.objective import Objective
from torch_blindinpaint.solvers.operators.base import Operator

#: μ, the penalty on `d = ∇u`, for images in [0, 1].
PENALTY = 15.0
_NEIGHBOURS = 4.0


def iterate(
    f: Tensor,
    weight: Tensor,
    u: Tensor,
    v: Tensor,
    radius: float | Tensor,
    iterations: int,
    checkpoint: bool = False,
) -> tuple[Tensor, Tensor]:
    """Advance `(u, v)` in pure torch. This is the definition that the fused kernels must match."""
    height, width = f.shape[-2:]
    rows, columns = torch.arange(height, device=f.device), torch.arange(width, device=f.device)
    red = (rows[:, None] + columns) % 2 == 0
    gain = 1 / (neighbour_sum(f.new_ones(height, width)) + weight)
    pull = weight * f

    def step(u: Tensor, v: Tensor) -> tuple[Tensor, Tensor]:
        b = project(v, radius)
        d = v - b
        source = pull + gradient_adjoint(d - b)
        u = torch.where(red, gain * (neighbour_sum(u) + source), u)
        u = torch.where(red, u, gain * (neighbour_sum(u) + source))
        return u, b + torch.lerp(d, gradient(u), RELAXATION)

    u, v = repeat(step, (u, v), iterations, checkpoint)
    return u, v


references["split_bregman"] = iterate


def start(operator: Operator, image: Tensor) -> State:
    """The state that holds a first guess, with `v = ∇u`."""
    return State(image, image, image, (gradient(image),))


def advance(
    operator: Operator,
    state: State,
    objective: Objective,
    iterations: int,
    backend: Backend,
    checkpoint: bool,
) -> State:
    """Run the iterations, in a fused kernel if the back end has one."""
    f, relative, u, v = objective.f, objective.relative, state.image, state.carry[0]
    weight = objective.data_weight(objective.full_weight(PENALTY), _NEIGHBOURS)
    radius = 1 / PENALTY if relative is None else relative.unsqueeze(1) / PENALTY
    radii = () if relative is None else (relative,)
    if f.shape[-2] * f.shape[-1] == 1:  # no neighbours, and so no TV
        u = torch.where(weight > 0, f, u)
    elif use_numba(f, backend):
        u, v = fused.iterate(f, weight, u, v, radius, iterations)
    elif use_triton(backend, f, weight, u, v, *radii):
        u, v = gpu.iterate(f, weight, u, v, radius, iterations)
    else:
        u, v = iterate(f, weight, u, v, radius, iterations, checkpoint)
    return State(u, u, u, (v,))
