"""What Algorithms 1 and 2 share: all but the mask step."""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Literal, get_args

from torch import Tensor, nn

from torch_blindinpaint.backends.choice import Backend
from torch_blindinpaint.layers.denoiser_step import DenoiserStep, checked_image
from torch_blindinpaint.layers.inpaint import KernelLike, TVLayer
from torch_blindinpaint.layers.inputs import Batch, check_count
from torch_blindinpaint.layers.mask import check_tie_break, checked_level
from torch_blindinpaint.layers.parameters import check_learn, number_setting
from torch_blindinpaint.layers.problem import Problem
from torch_blindinpaint.layers.secants import ends_around, with_secants
from torch_blindinpaint.noise import NoiseKind, check_kind
from torch_blindinpaint.ops.per_sample import squared, total
from torch_blindinpaint.ops.tracing import needs_grad
from torch_blindinpaint.solvers.alternation import Restoration, State, alternate
from torch_blindinpaint.solvers.bregman import SplitBregman, is_map
from torch_blindinpaint.solvers.masks import MaskRule, tie_breaker

Estimator = Literal["secant", "straight_through"]
#: A user's inpainting step: `(f, trusted, u) -> u`, with one batch dimension.
Inpainter = Callable[[Tensor, Tensor, Tensor], Tensor]

_LAMBDA1_FACTOR = 1.15  # half the span of the secant in λ1
_UNUSED_LAMBDA1 = (
    "lambda1 weighs TV, which your inpaint step replaces, so it cannot be learned; "
    "give the step a parameter of its own"
)


class OutlierPursuit(TVLayer):
    """Alternate TV inpainting with a mask step that has one setting, its *level*: L or λ2."""

    level_name: ClassVar[str]
    stored_options: ClassVar[tuple[str, ...]] = (
        "noise", "outer_iterations", "inner_iterations", "tol", "learn", "estimator", "checkpoint",
        "tie_break", "seed", "dims",
    )  # fmt: skip

    def __init__(
        self,
        lambda1: float | Sequence[float],
        level: float | Sequence[float],
        noise: NoiseKind,
        kernel: KernelLike | None,
        outer_iterations: int,
        inner_iterations: int | None,
        tol: float | None,
        learn: Sequence[str] | bool,
        backend: Backend,
        estimator: Estimator,
        checkpoint: bool,
        tie_break: float,
        seed: int,
        inpaint: Inpainter | None,
        operator: Any,
        dims: int,
    ) -> None:
        check_count("outer_iterations", outer_iterations)
        if inner_iterations is not None:
            check_count("inner_iterations", inner_iterations)
        check_kind(noise)
        check_tie_break(tie_break)
        if tol is not None and not tol >= 0:
            raise ValueError(f"tol must be None or an energy of at least 0, got {tol}")
        if estimator not in get_args(Estimator):
            raise ValueError(f"estimator must be one of {get_args(Estimator)}, got {estimator!r}")
        if inpaint is not None and not callable(inpaint):
            raise TypeError(f"inpaint must be a callable (f, trusted, u) -> u, got {inpaint!r}")
        names = check_learn(learn, ("lambda1", self.level_name, "kernel"))
        if inpaint is not None and learn is True:
            names = (self.level_name,)
        elif inpaint is not None and ("lambda1" in names or isinstance(lambda1, nn.Parameter)):
            raise ValueError(_UNUSED_LAMBDA1)
        super().__init__(
            lambda1, kernel, names, backend, checkpoint, outer_iterations, operator, dims
        )
        name = self.level_name
        self.settings[name] = number_setting(name, level, names, outer_iterations)
        self.outer_iterations, self.inner_iterations = outer_iterations, inner_iterations
        self.noise, self.tol, self.estimator = noise, tol, estimator
        self.tie_break, self.seed, self.inpaint = tie_break, seed, inpaint
        self._check_rounds()

    def extra_repr(self) -> str:
        names = "noise", "outer_iterations", "inner_iterations", "tol", "backend", "dims"
        return ", ".join(f"{name}={getattr(self, name)!r}" for name in names)

    def _mask(self, rule: MaskRule, residual: Tensor, level: Tensor) -> Tensor:
        """The mask step."""
        raise NotImplementedError

    def _mask_cost(self, trusted: Tensor, level: Tensor) -> Tensor | float:
        """What the outliers add to the energy."""
        raise NotImplementedError

    def _secant_ends(self, level: Tensor, pixels: int | Tensor) -> tuple[Tensor, Tensor]:
        """The two levels between which the slope is measured."""
        raise NotImplementedError

    @property
    def _rounds(self) -> int:
        return self.outer_iterations

    def _check_rounds(self) -> None:
        """Raise if the values for each round do not suit the other options."""
        name = self.level_name
        if self.tol is not None and any(len(self._per_round(key)) > 1 for key in ("lambda1", name)):
            raise ValueError(
                f"tol compares the energies of two rounds, so lambda1 and {name} must each be one "
                "number; leave tol out to use one value per outer iteration"
            )
        if isinstance(self.inpaint, DenoiserStep):
            self.inpaint.check_rounds(self.outer_iterations)

    def _per_round(self, name: str) -> list[Tensor]:
        """A setting's value for the whole solve, or one for each round."""
        value = self.settings[name]()
        return list(value.unbind()) if value.ndim == 1 else [value]

    def _levels(self, batch: Batch, override: Any) -> list[Tensor]:
        name = self.level_name
        if override is not None:
            return [checked_level(batch, name, override)]
        # The layer's own values for each channel are `[1, C, ...]`, whatever the batch's shape.
        shape = (*[1] * len(batch.leading), -1)
        return [batch.level(name, value.reshape(shape)) for value in self._per_round(name)]

    def _weights(self, problem: Problem, override: Any) -> list[Tensor]:
        if override is None:
            return [problem.batch.per_sample("lambda1", x) for x in self._per_round("lambda1")]
        if self.inpaint is not None and getattr(override, "requires_grad", False):
            raise ValueError(_UNUSED_LAMBDA1)
        return [problem.lambda1(override)]

    def _run(
        self, problem: Problem, lambda1: Any, levels: list[Tensor], init: Any, *, report: bool
    ) -> Restoration:
        """Solve. Unless asked to `report`, only the image of the result is of use."""
        self._check_rounds()
        batch, operator, rounds = problem.batch, problem.operator, self.outer_iterations
        f, weights = batch.f, self._weights(problem, lambda1)
        solver = SplitBregman(operator, self.backend, self.checkpoint)
        steps = self.inner_iterations or operator.inner_iterations
        if init is None:
            start, guess = operator.first_guess(f, batch.bad, self.noise, self.backend)
        else:
            start = solver.start(problem.checked_init(init))
            guess = start.fitted
        jitter = tie_breaker(f, self.tie_break, self.seed)
        rule = MaskRule(self.noise, batch.bad, jitter, self.backend, operator.span(guess))
        track = report or self.tol is not None
        progress = None if self.inpaint is None else _change

        def solve(weights: list[Tensor], levels: list[Tensor]) -> Restoration:
            def inpaint(k: int, state: State, trusted: Tensor) -> State:
                if self.inpaint is not None:
                    return _custom_step(self.inpaint, problem, k, state.image, trusted)
                blend = needs_grad(trusted)
                return solver.advance(state, f, trusted, _at(weights, k), steps, blend=blend)

            def mask_before(k: int, residual: Tensor) -> Tensor:
                # Only the last round's mask, and the reported one, pass gradients to the residual.
                # Chained through every round, straight-through gradients grow exponentially.
                residual = residual if k >= rounds - 1 else residual.detach()
                return self._mask(rule, residual, _at(levels, k))

            def mask(k: int, state: State, trusted: Tensor) -> Tensor:
                if k == rounds - 1 and not track:
                    return trusted
                return mask_before(k + 1, f - state.fitted)

            def energy(k: int, state: State, trusted: Tensor) -> Tensor:
                value = solver.energy(state, f, trusted, _at(weights, k))
                if jitter is not None:
                    value = value + total(jitter * trusted)
                return value + self._mask_cost(trusted, _at(levels, k + 1))

            return alternate(
                start, mask_before(0, f - guess), inpaint, mask, rounds,
                energy=energy if track else None, tol=self.tol, progress=progress,
            )  # fmt: skip

        if self.estimator == "straight_through":
            return solve(weights, levels)
        # A map of λ1 would take two solves for each of its pixels.
        spans = [None if is_map(weight) else _lambda1_ends for weight in weights]
        return with_secants(
            lambda values: solve(values[: len(weights)], values[len(weights) :]),
            [*weights, *levels],
            [*spans, *[lambda x: self._secant_ends(x, batch.values_for(x))] * len(levels)],
        )


def _lambda1_ends(lambda1: Tensor) -> tuple[Tensor, Tensor]:
    return ends_around(lambda1, _LAMBDA1_FACTOR)


def _custom_step(step: Inpainter, problem: Problem, k: int, u: Tensor, trusted: Tensor) -> State:
    """Run a user's step, in the caller's shapes. Under blur the scene is its mirrored result."""
    batch, operator, size = problem.batch, problem.operator, u.shape[0]
    data_shape, image_shape = (size, *batch.shape[-batch.axes :]), (size, *problem.image_shape)

    def fit(image: Tensor) -> Tensor:
        return operator.fit(problem.for_solver(image), batch.f, trusted).reshape(image_shape)

    takes_options = getattr(type(step), "forward", None) is DenoiserStep.forward
    options = {"iteration": k, "fit": fit} if takes_options else {}
    u = u.reshape(image_shape)
    result = step(batch.f.view(data_shape), trusted.reshape(data_shape), u, **options)
    return operator.observe(
        operator.extend(problem.for_solver(checked_image("inpaint", result, u)))
    )


def _change(before: State, after: State) -> Tensor:
    """`½ Σ |Hu − Hu′|²`, which has the energy's units."""
    return total(squared(after.fitted - before.fitted)) / 2


def _at(schedule: list[Tensor], k: int) -> Tensor:
    return schedule[min(k, len(schedule) - 1)]
