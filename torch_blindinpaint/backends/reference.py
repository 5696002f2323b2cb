"""Split Bregman without blur in pure torch: the definition that the fused kernels must match.

The problem is `min ½ Σ weight (u − f)² + radius·TV(u)`, and the split is `d = ∇u`. The textbook
variables, `d` and the Bregman variable `b`, both follow from their sum `v`: `b` is its projection
onto the ball of `radius`, and `d = v − b` its shrinkage. So the state is just `(u, v)`.
"""

import torch
from torch import Tensor

from torch_blindinpaint.ops.loops import repeat
from torch_blindinpaint.ops.tv import gradient, gradient_adjoint, neighbour_sum, project

#: μ, the penalty on `d = ∇u`, for images in [0, 1]. Shrinkage acts at 1/μ.
PENALTY = 15.0
#: Over-relaxation of the `d` step: 1 is the textbook iteration, and 2 the limit of stability.
RELAXATION = 1.7


def iterate(
    f: Tensor, weight: Tensor, u: Tensor, v: Tensor, radius: float | Tensor, iterations: int
) -> tuple[Tensor, Tensor]:
    """Advance `(u, v)`, with one red-black Gauss–Seidel sweep in each iteration."""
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

    u, v = repeat(step, (u, v), iterations)
    return u, v
