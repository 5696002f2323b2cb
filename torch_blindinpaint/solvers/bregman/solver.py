"""The one entry to split Bregman, for any operator H and on every back end."""

from collections.abc import Callable
from types import ModuleType
from typing import cast

import torch
from torch import Tensor

from torch_blindinpaint.backends.choice import Backend
from torch_blindinpaint.ops.per_sample import against, squared, total
from torch_blindinpaint.ops.tv import total_variation
from torch_blindinpaint.solvers.alternation import State
from torch_blindinpaint.solvers.bregman import fourier, gauss_seidel, linearised
from torch_blindinpaint.solvers.bregman.objective import Objective, is_map
from torch_blindinpaint.solvers.operators.base import Operator
from torch_blindinpaint.solvers.operators.pictures import (
    Picture,
    PictureBlur,
    PictureIdentity,
    picture_operator,
)


class SplitBregman:
    """The solver's settings. It keeps no state: that is a value, which `start` makes.

    Images are finite `[B, C, *grid]` tensors in single or double precision, and data have four
    axes. `lambda1` is `[B, 1, 1, 1]` or a map `[B, 1, *grid]`, and `weights` are positive and
    shaped like the data. For pictures, the operator may be given as a `[B or 1, C or 1, kh, kw]`
    kernel, or as `None` for the identity.
    """

    def __init__(
        self,
        operator: Operator | Tensor | None = None,
        backend: Backend = "auto",
        checkpoint: bool = False,
    ) -> None:
        self.operator = operator if isinstance(operator, Operator) else picture_operator(operator)
        self.backend, self.checkpoint = backend, checkpoint

    @property
    def method(self) -> ModuleType:
        """The file whose u-step suits the operator. Each has a `start` and an `advance`."""
        if isinstance(self.operator, PictureIdentity):
            return gauss_seidel
        if isinstance(self.operator, PictureBlur) and not self.operator.by_conv2d:
            return fourier
        return linearised

    def start(self, image: Tensor) -> State:
        """The state that holds a first guess at the image."""
        return self.method.start(self.operator, image)

    def advance(
        self,
        state: State,
        f: Tensor,
        trusted: Tensor,
        lambda1: Tensor,
        iterations: int,
        *,
        weights: Tensor | None = None,
        blend: bool = False,
    ) -> State:
        """Run `iterations` more iterations. For `blend`, see `Objective.data_weight`."""
        if iterations == 0 or f.numel() == 0:
            return state
        # The linearised step finds its own scale. The other two have penalties that suit [0, 1].
        unit = None if self.method is linearised else cast(Picture, self.operator).unit
        if unit is not None:
            state, f, lambda1 = _rescaled(state, torch.div, unit), f / unit, lambda1 / unit
        objective = Objective.of(f, trusted, weights, lambda1, blend)
        state = self.method.advance(
            self.operator, state, objective, iterations, self.backend, self.checkpoint
        )
        return state if unit is None else _rescaled(state, torch.mul, unit)

    def energy(
        self,
        state: State,
        f: Tensor,
        trusted: Tensor,
        lambda1: Tensor | None,
        weights: Tensor | None = None,
    ) -> Tensor:
        """The objective, as `[B]`. Without a λ1, its data term alone."""
        residual = (state.fitted - f).masked_fill(trusted == 0, 0)
        misfit = total((trusted if weights is None else trusted * weights) * squared(residual)) / 2
        return misfit if lambda1 is None else misfit + self.regularisation(state, lambda1)

    def regularisation(self, state: State, lambda1: Tensor) -> Tensor:
        """λ1·TV(u), as `[B]`."""
        weight = self.operator.extend(lambda1) if is_map(lambda1) else against(lambda1, state.scene)
        return total_variation(state.scene, weight, self.operator.dims)


def _rescaled(state: State, scale: Callable[[Tensor, Tensor], Tensor], unit: Tensor) -> State:
    image = scale(state.image, unit)
    fitted, scene = (image if x is state.image else scale(x, unit) for x in state[1:3])
    return State(image, fitted, scene, tuple(scale(x, against(unit, x)) for x in state.carry))
