"""What Algorithms 1 and 2 share: all but the mask step."""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Literal, get_args

import torch
from torch import Tensor

from torch_blindinpaint.backends.choice import Backend
from torch_blindinpaint.detectors.first_guess import first_guess
from torch_blindinpaint.layers.denoiser_step import DenoiserStep
from torch_blindinpaint.layers.inpaint import KernelLike, TVLayer
from torch_blindinpaint.layers.inputs import Batch, check_count
from torch_blindinpaint.layers.mask import check_tie_break
from torch_blindinpaint.layers.parameters import check_learn, number_setting
from torch_blindinpaint.noise import NoiseKind, check_kind
from torch_blindinpaint.ops.blur import convolve, margins
from torch_blindinpaint.ops.padding import pad_symmetric
from torch_blindinpaint.ops.tracing import needs_grad
from torch_blindinpaint.solvers.alternation import Restoration, State, alternate
from torch_blindinpaint.solvers.masks import MaskRule, tangent, tie_breaker

Estimator = Literal["secant", "straight_through"]
#: A user's inpainting step: `(f, trusted, u) -> u`, on `[B, C, H, W]` tensors.
Inpainter = Callable[[Tensor, Tensor, Tensor], Tensor]

# The default inner iterations. Deblurring takes a smaller λ1, at which the solver needs more.
_INNER_ITERATIONS, _INNER_ITERATIONS_BLURRED = 10, 20
_LAMBDA1_FACTOR = 1.15  # half the span of the secant in λ1


class OutlierPursuit(TVLayer):
    """Alternate TV inpainting with a mask step that has one setting, its *level*: L or λ2."""

    level_name: ClassVar[str]
    stored_options: ClassVar[tuple[str, ...]] = (
        "noise", "outer_iterations", "inner_iterations", "tol", "learn", "estimator", "checkpoint",
        "tie_break", "seed",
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
        learn: Sequence[str],
        backend: Backend,
        estimator: Estimator,
        checkpoint: bool,
        tie_break: float,
        seed: int,
        inpaint: Inpainter | None,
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
        super().__init__(lambda1, kernel, names, backend, checkpoint, outer_iterations)
        name = self.level_name
        self.settings[name] = number_setting(name, level, names, outer_iterations)
        if tol is not None and any(self.settings[key]().numel() > 1 for key in ("lambda1", name)):
            raise ValueError(
                f"tol compares the energies of two rounds, so lambda1 and {name} must each be one "
                "number; leave tol out to use one value per outer iteration"
            )
        self.outer_iterations, self.inner_iterations = outer_iterations, inner_iterations
        self.noise, self.tol, self.estimator = noise, tol, estimator
        self.tie_break, self.seed, self.inpaint = tie_break, seed, inpaint

    def extra_repr(self) -> str:
        names = "noise", "outer_iterations", "inner_iterations", "tol", "backend"
        return ", ".join(f"{name}={getattr(self, name)!r}" for name in names)

    def _mask(self, rule: MaskRule, residual: Tensor, level: Tensor) -> Tensor:
        """The mask step."""
        raise NotImplementedError

    def _mask_cost(self, trusted: Tensor, level: Tensor) -> Tensor | float:
        """What the outliers add to the energy."""
        raise NotImplementedError

    def _secant_ends(self, level: Tensor, pixels: int) -> tuple[Tensor, Tensor]:
        """The two levels between which the slope is measured."""
        raise NotImplementedError

    def _schedule(self, batch: Batch, name: str, override: Any) -> list[Tensor]:
        """A setting's value for the whole solve, or one for each round."""
        if override is not None:
            return [batch.setting(name, override)]
        return [batch.per_sample(name, value) for value in self.settings[name]().reshape(-1)]

    def _run(
        self, batch: Batch, lambda1: Any, levels: list[Tensor], kernel: Any, *, report: bool
    ) -> Restoration:
        """Solve. Unless asked to `report`, only the image of the result is of use."""
        f, rounds = batch.f, self.outer_iterations
        weights = self._schedule(batch, "lambda1", lambda1)
        solver = self._solver(batch, kernel)
        default = _INNER_ITERATIONS if solver.kernel is None else _INNER_ITERATIONS_BLURRED
        jitter = tie_breaker(f, self.tie_break, self.seed)
        rule = MaskRule(self.noise, batch.bad, jitter, self.backend)
        guess = first_guess(f, batch.bad, self.noise, self.backend)
        track = report or self.tol is not None

        def solve(weights: list[Tensor], levels: list[Tensor]) -> Restoration:
            def inpaint(k: int, state: State, trusted: Tensor) -> State:
                if self.inpaint is not None:
                    return _custom_step(self.inpaint, f, trusted, state.image, solver.kernel)
                steps, blend = self.inner_iterations or default, needs_grad(trusted)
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
                total = solver.energy(state, f, trusted, _at(weights, k))
                if jitter is not None:
                    total = total + (jitter * trusted).sum((1, 2, 3))
                return total + self._mask_cost(trusted, _at(levels, k + 1))

            # Where the filter kept a pixel, the first `u` is `f` itself and passes gradients on.
            start = torch.where(guess == f, f, guess) if needs_grad(f) else guess
            first = mask_before(0, f - start)
            measure = energy if track else None
            state = solver.start(start)
            return alternate(state, first, inpaint, mask, rounds, energy=measure, tol=self.tol)

        if self.estimator == "straight_through":
            return solve(weights, levels)
        # A map of λ1 would take two solves for each of its pixels.
        spans = [_lambda1_ends if weight.shape[-2:] == (1, 1) else None for weight in weights]
        return _with_secants(
            lambda values: solve(values[: len(weights)], values[len(weights) :]),
            [*weights, *levels],
            [*spans, *[lambda level: self._secant_ends(level, batch.pixels)] * len(levels)],
        )


def _with_secants(
    solve: Callable[[list[Tensor]], Restoration],
    values: list[Tensor],
    spans: list[Callable[[Tensor], tuple[Tensor, Tensor]] | None],
) -> Restoration:
    """Solve, and give the result its slope in each value from two more solves without a graph.

    A pixel that is flagged changes every later round, which no local surrogate sees. A value's span
    gives the ends of its secant; without one, the value keeps its own gradient.
    """
    fixed = [value.detach() if span else value for value, span in zip(values, spans, strict=True)]
    image, trusted, energy = solve(fixed)
    for k, (value, span) in enumerate(zip(values, spans, strict=True)):
        if span is None or not needs_grad(value):
            continue
        with torch.no_grad():
            low, high = span(fixed[k])
            below, above = (solve([*fixed[:k], end, *fixed[k + 1 :]]) for end in (low, high))
        step = tangent(value) / (high - low)
        image = image + step * (above.image - below.image)
        trusted = trusted + step * (above.trusted - below.trusted)
        if len(energy) > 0:
            rise = _history(above, len(energy)) - _history(below, len(energy))
            energy = energy + step.flatten() * rise
    return Restoration(image, trusted, energy)


def ends_around(value: Tensor, factor: float) -> tuple[Tensor, Tensor]:
    """A secant's ends on a logarithmic scale. They differ even for a denormal `value`."""
    value = value.clamp(min=1e-20)
    return value / factor, value * factor


def _lambda1_ends(lambda1: Tensor) -> tuple[Tensor, Tensor]:
    return ends_around(lambda1, _LAMBDA1_FACTOR)


def _custom_step(
    step: Inpainter, f: Tensor, trusted: Tensor, u: Tensor, kernel: Tensor | None
) -> State:
    """Run a user's step. It knows no margin, so under blur the scene is its mirrored result."""
    if kernel is not None and isinstance(step, DenoiserStep):
        raise ValueError("a DenoiserStep does not deblur; leave out either inpaint or kernel")
    u = step(f, trusted, u)
    if not isinstance(u, Tensor) or u.shape != f.shape:
        got = tuple(u.shape) if isinstance(u, Tensor) else type(u).__name__
        raise ValueError(f"inpaint must return a tensor of shape {tuple(f.shape)}, got {got}")
    u = u.to(f.dtype)
    if kernel is None:
        return State(u, u, u)
    scene = pad_symmetric(u, margins(kernel))
    return State(u, convolve(scene, kernel), scene)


def _history(result: Restoration, length: int) -> Tensor:
    """The energies in `length` rows, ending on the last: with `tol`, histories vary in length."""
    rows = result.energy[: length - 1]
    return torch.cat((rows, result.energy[-1:].expand(length - len(rows), -1)))


def _at(schedule: list[Tensor], k: int) -> Tensor:
    return schedule[min(k, len(schedule) - 1)]
