"""Split Bregman for any operator, which it only ever applies forwards and backwards.

The splits are `d = ∇u` and `z = Hu`, so that the mask acts value by value. The step in `u` is
linearised: one gradient step takes the place of a linear system. With `d` and `z` eliminated, this
is the over-relaxed primal-dual iteration of Chambolle and Pock, on `u` and the two Bregman
variables `p` and `q`. It converges whatever the two penalties are. They follow the operator's norm
and the image's contrast, so that the iterates do not depend on the units of either.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import torch
from torch import Tensor

from torch_blindinpaint.backends.reference import RELAXATION
from torch_blindinpaint.ops.per_sample import against, mean, rms, squared, total
from torch_blindinpaint.ops.tv import gradient, gradient_adjoint, project
from torch_blindinpaint.solvers.alternation import State
from torch_blindinpaint.solvers.objective import Objective, Segments, Tensors

if TYPE_CHECKING:
    from torch_blindinpaint.solvers.operators.base import Operator

# The penalty on `d`, for an image whose standard deviation is 1. That on `z` is a multiple of it,
# which grows with the ratio of the operator's largest gain to its typical one. All three were
# fitted for the fewest iterations, on simulated tomography, MRI, blur and random projections.
_PENALTY, _BALANCE_SCALE, _BALANCE_POWER = 0.75, 4.0, 1.3
_LEAST_SQUARES_STEPS = 12
_MIN_STIFFNESS = 1e-10
_UNSEEN = 1e-5  # H passes next to nothing of a scene that keeps less than this share of its power


class Steps(NamedTuple):
    """The step sizes of `u`, `p` and `q`, each `[B]`."""

    u: Tensor
    p: Tensor
    q: Tensor

    @staticmethod
    def of(operator: "Operator", penalty: Tensor) -> "Steps":
        """The longest steps that are stable, given the penalty on `d`. ‖∇‖² is at most 4·dims."""
        balance = _BALANCE_SCALE * (operator.norm / operator.gain) ** _BALANCE_POWER
        on_data = penalty / operator.norm * balance / operator.norm
        return Steps(1 / (penalty * (4 * operator.dims + balance)), penalty, on_data)


def start(operator: "Operator", scene: Tensor) -> State:
    """The state with this scene, and Bregman variables of zero."""
    state = operator.observe(scene)
    p = scene.new_zeros(scene.shape[0], operator.dims, *scene.shape[1:])
    return state._replace(carry=(p, torch.zeros_like(state.fitted)))


def minimise(
    operator: "Operator", state: State, objective: Objective, count: int, run: Segments
) -> State:
    """Run `count` iterations on the objective."""
    f, trusted, lambda1, relative, blend = objective
    contrast = rms(rough_fit(operator, f, trusted.detach() if blend else trusted)[1])
    # The second term keeps the steps in proportion for a flat image.
    contrast = torch.hypot(contrast, lambda1.flatten() / operator.norm / operator.norm)
    steps = Steps.of(operator, _PENALTY / contrast)
    stiffness = (against(steps.q, f) * lambda1).clamp(min=_MIN_STIFFNESS)
    weight = objective.weight(1.0, stiffness)
    share = weight / (weight + stiffness)
    radius = 1.0 if relative is None else operator.extend(relative).unsqueeze(1)
    u, p, q = run(
        lambda carried, n: iterate(operator, carried, f, share.mul, radius, steps, n),
        (state.scene, *state.carry),
        count,
    )
    return operator.observe(u, (p, q))


def iterate(
    operator: "Operator",
    carried: Tensors,
    f: Tensor,
    data_step: Callable[[Tensor], Tensor],
    radius: float | Tensor,
    steps: Steps,
    count: int,
) -> Tensors:
    """Advance `(u, p, q)`. `data_step` is the proximal map of the data term's conjugate."""
    (u, p, q), dims = carried, operator.dims
    step_u, step_p, step_q = (against(*pair) for pair in zip(steps, carried, strict=True))
    for _ in range(count):
        descent = step_u * (gradient_adjoint(p, dims) + operator.adjoint(q))
        ahead, u = u.sub(descent, alpha=2), u.sub(descent, alpha=RELAXATION)
        p = p.lerp(project(p.addcmul(step_p, gradient(ahead, dims)), radius, dims), RELAXATION)
        q = q.lerp(data_step(q.addcmul(step_q, operator.forward(ahead) - f)), RELAXATION)
    return u, p, q


def rough_fit(operator: "Operator", f: Tensor, weight: Tensor) -> tuple[Tensor, Tensor]:
    """The constant scene that fits the weighted data best, and one exact gradient step from it."""
    forward, adjoint = _normalised(operator)
    f = f / against(operator.norm, f)
    ones = torch.ones_like(adjoint(f.detach()))
    flat = forward(ones)
    overlap = mean(weight * flat.conj() * f)
    power = mean(weight * squared(flat)).clamp(min=_UNSEEN)
    level = (overlap if ones.is_complex() else overlap.real) / power
    direction = adjoint(weight * (f - against(level, f) * flat))
    unit, floor = direction / against(rms(direction), ones), _UNSEEN * ones.shape[1:].numel()
    length = (total(squared(unit)) + floor) / (total(weight * squared(forward(unit))) + floor)
    return against(level, ones) * ones, against(length, ones) * direction


def least_squares(operator: "Operator", scene: Tensor, f: Tensor, weight: Tensor) -> Tensor:
    """A few accelerated gradient steps on `Σ weight·|Hu − f|²`. They amplify noise but little."""
    forward, adjoint = _normalised(operator)
    f, ahead = f / against(operator.norm, f), scene
    for k in range(_LEAST_SQUARES_STEPS):
        last, scene = scene, ahead + adjoint(weight * (f - forward(ahead)))
        ahead = scene.lerp(last, -k / (k + 3))
    return scene


def _normalised(operator: "Operator") -> tuple[Callable[[Tensor], Tensor], ...]:
    """H and Hᵀ with a norm of at most 1, so that their powers neither overflow nor vanish."""
    return (
        lambda scene: operator.forward(scene / against(operator.norm, scene)),
        lambda data: operator.adjoint(data / against(operator.norm, data)),
    )
