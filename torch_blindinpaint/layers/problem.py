"""From a call's data and options to the solver's operator, and back to the caller's shapes."""

import math
from dataclasses import dataclass, replace
from typing import Any, cast

import torch
from torch import Tensor, nn

from torch_blindinpaint.backends.choice import Backend
from torch_blindinpaint.detectors.first_guess import first_guess
from torch_blindinpaint.detectors.span import picture_unit
from torch_blindinpaint.layers.inputs import Batch
from torch_blindinpaint.noise import NoiseKind
from torch_blindinpaint.ops.per_sample import against, mean, total
from torch_blindinpaint.ops.tracing import is_readable, needs_grad
from torch_blindinpaint.solvers import robust_start
from torch_blindinpaint.solvers.alternation import State
from torch_blindinpaint.solvers.bregman import SplitBregman, is_map
from torch_blindinpaint.solvers.operators.base import Operator
from torch_blindinpaint.solvers.operators.functions import Functions, Map
from torch_blindinpaint.solvers.operators.pictures import Picture, picture_operator
from torch_blindinpaint.solvers.operators.sampled import Convolution, Identity
from torch_blindinpaint.solvers.result import Restoration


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
    weights: Tensor | None = None  #: w, like the batch's `f`; always positive

    @staticmethod
    def of(
        f: Tensor,
        known_bad: Tensor | None,
        measured: Tensor | None,
        kernel: Any,
        operator: Any,
        dims: int,
        *,
        ignore: Tensor | None = None,
        weights: Tensor | None = None,
        by_conv2d: bool = False,
    ) -> "Problem":
        """The one place that chooses the kind of operator, and with it the u-step."""
        check_one_operator(kernel, operator)
        batch = Batch.along(dims if operator is None else None, f, known_bad, measured, ignore)
        if weights is not None:
            batch, weights = _with_weights(batch, weights)
        if operator is not None:
            own = Functions(operator.A, operator.A_adjoint, batch.f, batch.shape[1:], dims)
            return Problem(batch, own, own.image_shape, weights)
        blur, shape = batch.kernel(kernel), batch.shape[-dims - 1 :]
        if dims == 2 and not f.is_complex():
            return Problem(batch, picture_operator(blur, by_conv2d), shape, weights)
        if blur is None:
            return Problem(batch, Identity(batch.f, shape[1:]), shape, weights)
        return Problem(batch, Convolution(blur, shape[1:], by_conv2d), shape, weights)

    def find_units(self, f: Tensor, hidden: Tensor | None) -> None:
        """Tell a picture's operator the units of `f`, as the values that are not `hidden` show."""
        if isinstance(self.operator, Picture):
            self.operator.unit = picture_unit(f, hidden)

    def with_zeros(self, unseen: Tensor) -> "Problem":
        """With zeros where H measures nothing. They agree with any image, so are no outliers."""
        batch = self.batch
        bad = None if batch.bad is None else batch.bad & ~unseen
        return replace(self, batch=replace(batch, f=batch.f.masked_fill(unseen, 0), bad=bad))

    def with_bad(self, more: Tensor) -> "Problem":
        """With these values known to be bad too."""
        bad = more if self.batch.bad is None else self.batch.bad | more
        return replace(self, batch=replace(self.batch, bad=bad))

    def first_guess(
        self,
        noise: NoiseKind | Tensor,
        backend: Backend,
        init: Tensor | None = None,
        filled: Tensor | None = None,
    ) -> tuple[State, Tensor]:
        """The solver's first state, and what `f` is compared with for the first mask.

        `filled` is `f` with its bad values filled in, if the caller already has that.
        """
        f, bad, solver = self.batch.f, self.batch.bad, SplitBregman(self.operator)
        if init is not None:
            state = solver.start(self.checked_init(init))
        elif f.numel() == 0:
            state = solver.start(self.operator.crop(self.operator.adjoint(f)))
        elif not isinstance(self.operator, Picture):
            state = robust_start.first_guess(self.operator, f, bad, cast(NoiseKind, noise))
        else:
            unit = self.operator.unit
            plain = f if filled is None else filled
            scaled = plain if unit is None else plain / unit
            guess = first_guess(scaled, bad if filled is None else None, noise, backend)
            # Where the filter kept a pixel, the first `u` is `f` itself and passes gradients on.
            if unit is not None or needs_grad(f):
                is_kept = guess == scaled if bad is None else (guess == scaled) & ~bad
                guess = torch.where(is_kept, f, guess if unit is None else guess * unit)
            return solver.start(guess), guess
        return state, state.fitted

    def span(self, fitted: Tensor) -> float | Tensor:
        """The size of the weighted data, comparable to the range of 1 that a picture has."""
        span = self.operator.span(fitted)
        if self.weights is None:
            return span
        return span * against(mean(self.weights.detach()).sqrt(), fitted)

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

    def as_data(self, data: Tensor) -> Tensor:
        """Data in the caller's shape, with the four axes that the solver takes."""
        return data.reshape(self.batch.f.shape)

    def image_for_step(self, image: Tensor) -> Tensor:
        """The solver's images as a step sees them: the caller's shape, with one batch axis."""
        return image.reshape(image.shape[0], *self.image_shape)

    def data_for_step(self, data: Tensor) -> Tensor:
        """The same, for data."""
        return data.reshape(data.shape[0], *self.batch.shape[-self.batch.axes :])

    def reported(self, name: str, value: Tensor) -> Tensor:
        """A setting as `[B]`, as `[B, C]` or as a map: in a form that a call takes too."""
        if not is_map(value):
            return value.flatten(1).squeeze(1)
        return value if name == "lambda1" else self.data_for_step(value)

    def for_caller(self, image: Tensor) -> Tensor:
        """The solver's images in the caller's shape and precision."""
        return self.batch.image_for_caller(image, self._own_shape)

    def restoration(self, result: Restoration) -> Restoration:
        """The loop's result in the caller's shapes."""
        return self.batch.restoration(result, self._own_shape)

    @property
    def _own_shape(self) -> tuple[int, ...] | None:
        """The shape of a sample of `u`, unless `u` lies on the data's grid."""
        return self.image_shape if isinstance(self.operator, Functions) else None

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


def _with_weights(batch: Batch, weights: Any) -> tuple[Batch, Tensor]:
    """The batch without the values of weight 0, and positive weights like its `f`."""
    if isinstance(weights, Tensor) and weights.is_complex():
        raise TypeError("weights must be real, such as 1/σ²")
    weights = batch.per_pixel("weights", weights)
    measured = weights != 0 if batch.measured is None else batch.measured & (weights != 0)
    bad = ~measured if batch.bad is None else batch.bad | ~measured
    weights = weights.masked_fill(bad, 0)
    if is_readable(weights) and not ((weights >= 0) & weights.isfinite()).all():
        raise ValueError("weights must be finite and at least 0, such as 1/σ²")
    # A bad value is never trusted, so its weight is free. The mean leaves the mean as it is.
    average = total(weights) / total(~bad).clamp(min=1)
    weights = torch.where(bad, against(average.masked_fill(average == 0, 1), bad), weights)
    return replace(batch, f=batch.f.masked_fill(bad, 0), bad=bad, measured=measured), weights


def check_one_operator(kernel: Any, operator: Any) -> None:
    """Raise if H is given twice."""
    if kernel is not None and operator is not None:
        raise ValueError("give kernel or operator, not both; make the blur part of the operator")
