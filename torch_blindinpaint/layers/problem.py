"""From a call's data and options to the solver's operator, and back to the caller's shapes."""

import math
from dataclasses import dataclass
from typing import Any

from torch import Tensor, nn

from torch_blindinpaint.layers.inputs import Batch
from torch_blindinpaint.solvers.alternation import Restoration
from torch_blindinpaint.solvers.operators.base import Operator
from torch_blindinpaint.solvers.operators.functions import Functions, Map
from torch_blindinpaint.solvers.operators.pictures import picture_operator
from torch_blindinpaint.solvers.operators.sampled import Convolution, Identity


class FunctionPair(nn.Module):
    """`(forward, adjoint)` under deepinv's names. It registers those of them that are modules."""

    def __init__(self, forward: Map, adjoint: Map) -> None:
        super().__init__()
        self.A, self.A_adjoint = forward, adjoint


def checked_operator(operator: Any) -> Any:
    """An object with `A` and `A_adjoint`, or `None`."""
    if isinstance(operator, tuple | list) and len(operator) == 2 and all(map(callable, operator)):
        return FunctionPair(*operator)
    if operator is None or all(callable(getattr(operator, f, None)) for f in ("A", "A_adjoint")):
        return operator
    advice = ""
    if hasattr(operator, "T"):
        advice = "; for a matrix M and vectors, pass (lambda u: u @ M.T, lambda f: f @ M.conj())"
    raise TypeError(
        "operator must be a pair of functions (forward, adjoint), or have the methods A and "
        f"A_adjoint; got {type(operator).__name__}{advice}"
    )


@dataclass(frozen=True)
class Problem:
    """The data of one call, and their operator."""

    batch: Batch
    operator: Operator
    image_shape: tuple[int, ...]  #: one sample of `u`, as the caller sees it

    @staticmethod
    def of(
        f: Tensor,
        known_bad: Tensor | None,
        measured: Tensor | None,
        kernel: Any,
        operator: Any,
        dims: int,
    ) -> "Problem":
        """The one place that chooses the kind of operator, and with it the fast path."""
        check_one_operator(kernel, operator)
        if operator is not None:
            batch = Batch.along(None, f, known_bad, measured)
            own = Functions(operator.A, operator.A_adjoint, batch.f, batch.shape[1:], dims)
            return Problem(batch, own, own.image_shape)
        batch = Batch.along(dims, f, known_bad, measured)
        blur, shape = batch.kernel(kernel), batch.shape[-dims - 1 :]
        if dims == 2 and not f.is_complex():
            return Problem(batch, picture_operator(blur), shape)
        if blur is None:
            return Problem(batch, Identity(batch.f, shape[1:]), shape)
        return Problem(batch, Convolution(blur, shape[1:]), shape)

    @property
    def grid(self) -> tuple[int, ...]:
        """The sizes of the axes along which TV acts."""
        return self.image_shape[-self.operator.dims :]

    def lambda1(self, value: Any) -> Tensor:
        """A number, one for each sample, or a map over the grid."""
        return self.batch.setting("lambda1", value, self.grid)

    def for_solver(self, image: Tensor) -> Tensor:
        """Images in the caller's shape as `[B, C, *grid]`."""
        channels = math.prod(self.image_shape[: -self.operator.dims])
        return image.reshape(self.batch.f.shape[0], channels, *self.grid)

    def for_caller(self, image: Tensor) -> Tensor:
        """The solver's images in the caller's shape and precision."""
        return self.batch.like_input(image, self.image_shape)

    def restoration(self, result: Restoration) -> Restoration:
        """The loop's result in the caller's shapes."""
        return self.batch.restoration(result, self.image_shape)

    def checked_init(self, init: Any) -> Tensor:
        """A caller's first guess, for the solver."""
        shape = self.batch.leading + self.image_shape
        if not isinstance(init, Tensor) or init.shape != shape:
            got = tuple(init.shape) if isinstance(init, Tensor) else type(init).__name__
            raise ValueError(f"init must be a tensor of the result's shape, {shape}; got {got}")
        like = self.operator.adjoint(self.batch.f.detach())
        if init.is_complex() and not like.is_complex():
            raise TypeError("init must be real, as the result is")
        init = self.for_solver(init.to(like)).contiguous()
        return init.masked_fill(~init.isfinite(), 0)


def check_one_operator(kernel: Any, operator: Any) -> None:
    """Raise if H is given twice."""
    if kernel is not None and operator is not None:
        raise ValueError("give kernel or operator, not both; make the blur part of the operator")
