"""The state of one call of `AOP`, which the loop passes from one step to the next."""

from typing import Any, NamedTuple

import torch
from torch import Tensor

from torch_blindinpaint.layers.inputs import checked_image
from torch_blindinpaint.layers.problem import Problem
from torch_blindinpaint.layers.schedule import Schedule
from torch_blindinpaint.layers.steps import options_wanted
from torch_blindinpaint.ops.per_sample import against, squared, total
from torch_blindinpaint.ops.tracing import has_values, is_readable
from torch_blindinpaint.solvers.alternation import State
from torch_blindinpaint.solvers.bregman import SplitBregman
from torch_blindinpaint.solvers.masks import MaskRule
from torch_blindinpaint.solvers.result import Restoration


class Setup(NamedTuple):
    """What stays the same throughout one run of the loop."""

    problem: Problem
    start: State  #: holds the first guess
    guess: Tensor  #: what `f` is compared with for the first mask
    schedule: Schedule
    solver: SplitBregman
    rule: MaskRule
    rounds: int
    iterations: int  #: of split Bregman, in each round
    tol: float | None
    report: bool  #: the last mask and the energies are wanted
    has_tv: bool  #: the inpainting step is a `TVInpaint`
    has_binary_mask: bool  #: the mask step is an `OutlierMask`
    #: `schedule` as it was before `secants.hold_for_secants` detached it
    differentiable: Schedule | None = None


class Context:
    """The current u and Λ of one run. It lives for that run only, so no layer keeps any state.

    `f`, `u` and `trusted` are in the caller's shapes, with one batch dimension. `TVInpaint` and
    `OutlierMask` write their results here, so that split Bregman continues from its last iteration.
    If a hook or a user's step returns another tensor, that is checked and then used instead.
    """

    def __init__(self, setup: Setup) -> None:
        self.setup, self.problem = setup, setup.problem
        self.iteration = 0  #: the number of inpainting steps that are done
        self.state = setup.start  #: u and Hu in the solver's shapes, with its Bregman variables
        self.f = self.problem.data_for_step(self.problem.batch.f)
        self.u = self.problem.image_for_step(self.state.image)
        self.trusted = self.f.new_empty(0)
        self._has_iterated = False
        self._energies: list[Tensor] = []
        self._stopped: Tensor | None = None
        self._last_round: tuple[State, Tensor] | None = None

    @property
    def lambda1(self) -> Tensor | None:
        """λ1 for this round's inpainting step."""
        return _at(self.setup.schedule.lambda1, self.iteration)

    @property
    def level(self) -> Tensor | None:
        """λ2, or the count L, for this mask step."""
        return _at(self.setup.schedule.levels, self.iteration)

    def options_for(self, step: Any) -> dict[str, Any]:
        """Those of `iteration`, `fit` and `context` that the step's `forward` names."""
        iteration = min(self.iteration, self.setup.rounds - 1)
        offered = {"iteration": iteration, "fit": self.fit, "context": self}
        return {name: offered[name] for name in options_wanted(step)}

    def fit(self, u: Tensor) -> Tensor:
        """The image `u`, moved towards agreement with the trusted data."""
        problem, trusted = self.problem, self.problem.as_data(self.trusted)
        if problem.weights is not None:
            trusted = trusted * problem.weights / problem.weights.amax((1, 2, 3), keepdim=True)
        fitted = problem.operator.fit(problem.for_solver(u), problem.batch.f, trusted)
        return problem.image_for_step(fitted)

    def residual(self) -> Tensor:
        """`f − Hu`, times the root of the weights."""
        problem, batch = self.problem, self.problem.batch
        residual = batch.f - (self.state.fitted if self.iteration else self.setup.guess)
        if problem.weights is not None:
            residual = residual * problem.weights.sqrt()
        if not self.setup.has_binary_mask:  # an `OutlierMask` leaves them out itself
            residual = batch.without_bad(residual)
        # Only the last round's mask, and the reported one, pass gradients to the residual. Chained
        # through every round, straight-through gradients grow exponentially.
        is_late = self.iteration >= self.setup.rounds - 1
        return problem.data_for_step(residual if is_late else residual.detach())

    def state_with(self, u: Tensor) -> State:
        """The current state, with its image replaced by `u`."""
        if u is self.u:
            return self.state
        problem, operator, state = self.problem, self.problem.operator, self.state
        image = problem.for_solver(checked_image("inpaint", u, self.u))
        if not self._has_iterated:
            return operator.observe(operator.extend(image), state.carry)
        # Split Bregman has solved for the scene beyond the borders too, and that is kept.
        change = operator.extend(image - state.image)
        fitted = state.fitted + operator.forward(change)
        return State(image, fitted, state.scene + change, state.carry)

    def store_state(self, state: State) -> Tensor:
        """For `TVInpaint`: keep the solver's new state, and return its image."""
        self.state, self._has_iterated = state, True
        self.u = self.problem.image_for_step(state.image)
        return self.u

    def store_mask(self, trusted: Tensor) -> Tensor:
        """For `OutlierMask`: keep its Λ, which needs no checks, and return it."""
        self.trusted = self.problem.data_for_step(trusted)
        return self.trusted

    def set_image(self, u: Tensor) -> None:
        """Take what the inpainting step returned."""
        self.state = self.state_with(u)
        self.u = self.problem.image_for_step(self.state.image)
        self.iteration += 1

    def set_mask(self, trusted: Tensor) -> None:
        """Take what the mask step returned."""
        if trusted is self.trusted:
            return
        trusted = checked_image("mask", trusted, self.f.real)
        if is_readable(trusted) and not ((trusted >= 0) & (trusted <= 1 + 1e-3)).all():
            raise ValueError(
                "mask must return values in [0, 1]: 1 to trust a pixel, 0 for outliers"
            )
        self.store_mask(self.problem.batch.without_bad(self.problem.as_data(trusted)))

    def has_converged(self) -> bool:
        """Record the round's energy, and say whether `tol` has now stopped every sample.

        A sample that has stopped keeps its result while the others go on.
        """
        setup, last_round = self.setup, self._last_round
        if not setup.report:
            return False
        energy = self._energy()
        if self._stopped is not None and last_round is not None:
            self._hold(self._stopped, *last_round)
            energy = torch.where(self._stopped, self._energies[-1], energy)
        self._energies.append(energy)
        if setup.tol is None:
            return False
        self._last_round = self.state, self.trusted
        if last_round is None:
            return False
        if setup.has_tv and setup.has_binary_mask:
            progress = self._energies[-2] - energy
        else:  # a user's step need not lower the energy
            progress = total(squared(self.state.fitted - last_round[0].fitted)) / 2
        self._stopped = progress <= setup.tol
        # Asking for `tol` is asking to wait for the device; a trace runs every round.
        return has_values(self._stopped) and bool(self._stopped.all())

    def result(self) -> Restoration:
        """The current u and Λ in the solver's shapes, with the energies and the settings."""
        trusted, energies = self.problem.as_data(self.trusted), self._energies
        energy = torch.stack(energies) if energies else trusted.new_empty(0, trusted.shape[0])
        return Restoration(self.state.image, trusted, energy, self.setup.schedule.used)

    def _energy(self) -> Tensor:
        setup, problem = self.setup, self.problem
        trusted = problem.as_data(self.trusted)
        lambda1 = _at(setup.schedule.lambda1, self.iteration - 1)
        energy = setup.solver.energy(self.state, problem.batch.f, trusted, lambda1, problem.weights)
        if setup.rule.jitter is not None:
            energy = energy + total(setup.rule.jitter * trusted)
        if setup.schedule.level_name == "lambda2" and self.level is not None:
            energy = energy + total(self.level * (1 - trusted))
        return energy

    def _hold(self, stopped: Tensor, state: State, trusted: Tensor) -> None:
        def held(old: Tensor, new: Tensor) -> Tensor:
            return torch.where(against(stopped, old), old, new)

        image, fitted, scene = (held(a, b) for a, b in zip(state[:3], self.state[:3], strict=True))
        carry = tuple(held(a, b) for a, b in zip(state.carry, self.state.carry, strict=True))
        self.state, self.trusted = State(image, fitted, scene, carry), held(trusted, self.trusted)
        self.u = self.problem.image_for_step(image)


def _at(values: list[Tensor], k: int) -> Tensor | None:
    return values[min(k, len(values) - 1)] if values else None
