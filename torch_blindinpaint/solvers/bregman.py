"""TV inpainting, `min ½ Σ Λ |Hu − f|² + λ1 TV(u)`, for any operator H and on every back end."""

import math
from collections.abc import Callable

import torch
from torch import Tensor
from torch.utils.checkpoint import checkpoint

from torch_blindinpaint.backends.choice import Backend
from torch_blindinpaint.ops.per_sample import against, squared
from torch_blindinpaint.ops.tracing import is_transformed
from torch_blindinpaint.ops.tv import total_variation
from torch_blindinpaint.solvers.alternation import State
from torch_blindinpaint.solvers.objective import Objective, Tensors
from torch_blindinpaint.solvers.operators.base import Operator
from torch_blindinpaint.solvers.operators.pictures import picture_operator

# A network may predict a map of λ1 so small, or so uneven, that its gradient overflows float32.
_MIN_MEAN, _MIN_RELATIVE = 1e-18, 1e-8


class SplitBregman:
    """The solver's settings. It keeps no state: that is a value, which `start` makes.

    Images are finite `[B, C, *grid]` tensors in single or double precision, and data have four
    axes. `lambda1` is `[B, 1, 1, 1]` or a map `[B, 1, *grid]`. For pictures, the operator may be
    given as a `[B or 1, C or 1, kh, kw]` kernel, or as `None` for the identity.
    """

    def __init__(
        self,
        operator: Operator | Tensor | None = None,
        backend: Backend = "auto",
        checkpoint: bool = False,
    ) -> None:
        self.operator = operator if isinstance(operator, Operator) else picture_operator(operator)
        self.backend, self.checkpoint = backend, checkpoint

    def start(self, image: Tensor) -> State:
        """The state that holds a first guess at the image."""
        return self.operator.start(image)

    def advance(
        self,
        state: State,
        f: Tensor,
        trusted: Tensor,
        lambda1: Tensor,
        iterations: int,
        *,
        blend: bool = False,
    ) -> State:
        """Run `iterations` more iterations. For `blend`, see `Objective.weight`."""
        if iterations == 0 or f.numel() == 0:
            return state
        relative = None
        if is_map(lambda1):
            mean = lambda1.mean(tuple(range(2, lambda1.ndim)), keepdim=True).clamp(min=_MIN_MEAN)
            lambda1, relative = against(mean, f), (lambda1 / mean).clamp(min=_MIN_RELATIVE)
        objective = Objective(f, trusted, lambda1, relative, blend)
        return self.operator.iterate(state, objective, iterations, self.backend, self._in_segments)

    def energy(self, state: State, f: Tensor, trusted: Tensor, lambda1: Tensor) -> Tensor:
        """The objective, as `[B]`."""
        residual = (state.fitted - f).masked_fill(trusted == 0, 0)
        misfit = (trusted * squared(residual)).sum((1, 2, 3)) / 2
        return misfit + self.regularisation(state, lambda1)

    def regularisation(self, state: State, lambda1: Tensor) -> Tensor:
        """λ1·TV(u), as `[B]`."""
        weight = self.operator.extend(lambda1) if is_map(lambda1) else against(lambda1, state.scene)
        return total_variation(state.scene, weight, self.operator.dims)

    def _in_segments(
        self, run: Callable[[Tensors, int], Tensors], carried: Tensors, iterations: int
    ) -> Tensors:
        """Run the iterations; if checkpointing, autograd keeps about √iterations of them."""
        if not self.checkpoint or not torch.is_grad_enabled() or is_transformed():
            return run(carried, iterations)

        def segment(count: int, *tensors: Tensor) -> Tensors:
            return run(tensors, count)  # autograd's hooks, such as offloading, miss a tuple

        length = math.isqrt(iterations - 1) + 1
        for done in range(0, iterations, length):
            count = min(length, iterations - done)
            carried = checkpoint(segment, count, *carried, use_reentrant=False)
        return carried


def is_map(lambda1: Tensor) -> bool:
    """Whether λ1 varies within a sample."""
    return math.prod(lambda1.shape[2:]) > 1
