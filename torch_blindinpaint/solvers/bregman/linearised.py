"""Split Bregman for any operator. Its u-step is one gradient step, so H is only ever applied.

A second split, `z = Hu`, lets the mask act value by value. With `d` and `z` eliminated, what is
left are `u` and the two Bregman variables, `p` for `d` and `q` for `z`:

    u′ = u − τ (∇ᵀp + Hᵀq)
    p′ = project(p + σ_p ∇(2u′ − u), radius)
    q′ = share · (q + σ_q (H(2u′ − u) − f)),    share = weight / (weight + σ_q λ1)

Each variable then moves past its new value, by the factor `RELAXATION`. This is the over-relaxed
primal-dual iteration of Chambolle and Pock, which converges for any two penalties σ. They follow
the operator's norm and the image's contrast, so the iterates do not depend on the units of either.
"""

from collections.abc import Callable
from typing import NamedTuple

from torch import Tensor

from torch_blindinpaint.backends.choice import Backend
from torch_blindinpaint.backends.twins import RELAXATION
from torch_blindinpaint.ops.loops import Tensors, repeat
from torch_blindinpaint.ops.per_sample import against, hypot, rms
from torch_blindinpaint.ops.tv import gradient, gradient_adjoint, project
from torch_blindinpaint.solvers.alternation import State
from torch_blindinpaint.solvers.bregman.objective import Objective
from torch_blindinpaint.solvers.operators.base import Operator

# The penalty on `d`, for an image whose standard deviation is 1. That on `z` is a multiple of it,
# which grows with the ratio of the operator's largest gain to its typical one. All three were
# fitted for the fewest iterations, on simulated tomography, MRI, blur and random projections.
_PENALTY, _BALANCE_SCALE, _BALANCE_POWER = 0.75, 4.0, 1.3
_FLAT = 0.01  # the contrast that is assumed of a flat image, as a share of its level
_MIN_STIFFNESS = 1e-10


class Steps(NamedTuple):
    """The step sizes τ, σ_p and σ_q, each `[B]`."""

    u: Tensor
    p: Tensor
    q: Tensor

    @staticmethod
    def of(operator: Operator, penalty: Tensor) -> "Steps":
        """The longest steps that are stable, given the penalty on `d`. ‖∇‖² is at most 4·dims."""
        balance = _BALANCE_SCALE * (operator.norm / operator.gain) ** _BALANCE_POWER
        on_data = penalty / operator.norm * balance / operator.norm
        return Steps(1 / (penalty * (4 * operator.dims + balance)), penalty, on_data)


def iterate(
    operator: Operator,
    carried: Tensors,
    f: Tensor,
    data_step: Callable[[Tensor], Tensor],
    radius: float | Tensor,
    steps: Steps,
    iterations: int,
    checkpoint: bool = False,
) -> Tensors:
    """Advance `(u, p, q)`. For the squared misfit, `data_step` multiplies by `share`.

    For another data term, it is the proximal map of that term's convex conjugate.
    """
    dims = operator.dims
    step_u, step_p, step_q = (against(*pair) for pair in zip(steps, carried, strict=True))

    def step(u: Tensor, p: Tensor, q: Tensor) -> Tensors:
        descent = step_u * (gradient_adjoint(p, dims) + operator.adjoint(q))
        ahead, u = u.sub(descent, alpha=2), u.sub(descent, alpha=RELAXATION)
        p = p.lerp(project(p.addcmul(step_p, gradient(ahead, dims)), radius, dims), RELAXATION)
        q = q.lerp(data_step(q.addcmul(step_q, operator.forward(ahead) - f)), RELAXATION)
        return u, p, q

    return repeat(step, carried, iterations, checkpoint)


def start(operator: Operator, image: Tensor) -> State:
    """The state that holds a first guess at the image."""
    return start_from_scene(operator, operator.extend(image))


def start_from_scene(operator: Operator, scene: Tensor) -> State:
    """The state with this scene, and Bregman variables of zero."""
    state = operator.observe(scene)
    p = scene.new_zeros(scene.shape[0], operator.dims, *scene.shape[1:])
    return state._replace(carry=(p, state.fitted.new_zeros(state.fitted.shape)))


def advance(
    operator: Operator,
    state: State,
    objective: Objective,
    iterations: int,
    backend: Backend,
    checkpoint: bool,
) -> State:
    """Choose the step sizes, and run the iterations. They are plain torch on every back end."""
    f, trusted, lambda1 = objective.f, objective.trusted, objective.lambda1
    level, detail = operator.rough_fit(f, trusted.detach() if objective.blend else trusted)
    # λ1 keeps the steps in proportion for a flat image. Where it is far too large for the data's
    # units, it would make them so long that the image left the data's range.
    contrast, least = rms(detail), lambda1.flatten() / operator.norm / operator.norm
    contrast = hypot(contrast, least.minimum(2 * contrast + _FLAT * rms(level)))
    steps = Steps.of(operator, _PENALTY / contrast)
    stiffness = (against(steps.q, f) * lambda1).clamp(min=_MIN_STIFFNESS)
    weight = objective.data_weight(1.0, stiffness)
    share = weight / (weight + stiffness)
    relative = objective.relative
    radius = 1.0 if relative is None else operator.extend(relative).unsqueeze(1)
    carried = state.scene, *state.carry
    u, p, q = iterate(
        operator, carried, f, lambda q: share * q, radius, steps, iterations, checkpoint
    )
    return operator.observe(operator.bounded(u, f), (p, q))
