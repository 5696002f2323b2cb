"""Lu and Zhang's penalty decomposition, applied to AOP's problem."""

from typing import Any

import torch
from torch import Tensor

from torch_blindinpaint.backends.choice import Backend
from torch_blindinpaint.detectors.first_guess import first_guess
from torch_blindinpaint.layers.base import RestoringLayer
from torch_blindinpaint.layers.inpaint import KernelLike, TVLayer
from torch_blindinpaint.layers.inputs import Batch, check_count
from torch_blindinpaint.layers.parameters import number_setting
from torch_blindinpaint.noise import NoiseKind, check_kind
from torch_blindinpaint.solvers.alternation import State, alternate
from torch_blindinpaint.solvers.bregman import SplitBregman
from torch_blindinpaint.solvers.masks import MaskRule, count_of
from torch_blindinpaint.solvers.result import Restoration


class PenaltyDecomposition(TVLayer, RestoringLayer):
    """Minimise `½ Σ (Hu + v − f)² + λ1 TV(u)` subject to `‖v‖₀ ≤ L`, by a growing penalty.

    The constraint moves to a copy `w` of `v`, and `ρ/2 Σ (v − w)²` ties the two. Each round
    minimises over `(u, v)`, sets `w` to the L largest entries of `v`, and raises ρ. Without `v`,
    the first step is TV restoration of `f − w` with the data weighted by `ρ/(1 + ρ)`.

    It takes and returns float `[..., C, H, W]` tensors in [0, 1].

    Args:
        lambda1: The weight of the TV term, for images in [0, 1].
        outlier_fraction: L as a share of a sample's values.
        noise: Picks the filter that gives the first `w`, as for `AOP`.
        kernel: H, as a convolution kernel centred at `k // 2`. `None` is the identity.
        outer_iterations: The rounds.
        inner_iterations: Split Bregman iterations in each round.
        backend: As for `AOP`.
        penalty: ρ in the first and in the last round; it grows geometrically between them. The
            problem is not convex, so the first matters: a small one smooths strongly at the start.

    Examples:
        >>> f = torch.full((1, 16, 16), 0.5)
        >>> f[0, 3, 4] = 1.0
        >>> PenaltyDecomposition(outlier_fraction=1 / 256).solve(f).outliers.nonzero()
        tensor([[0, 3, 4]])
    """

    def __init__(
        self,
        lambda1: float = 0.02,
        outlier_fraction: float = 0.25,
        noise: NoiseKind = "random",
        kernel: KernelLike | None = None,
        outer_iterations: int = 20,
        inner_iterations: int = 8,
        backend: Backend = "auto",
        *,
        penalty: tuple[float, float] = (0.3, 10.0),
    ) -> None:
        super().__init__(kernel, backend, lambda1=number_setting("lambda1", lambda1))
        check_kind(noise)
        check_count("outer_iterations", outer_iterations)
        check_count("inner_iterations", inner_iterations)
        is_pair = isinstance(penalty, tuple | list) and len(penalty) == 2
        if not (is_pair and 0 < penalty[0] <= penalty[1] < torch.inf):
            raise ValueError(f"penalty must be (first, last) with 0 < first ≤ last, got {penalty}")
        self.settings["outlier_fraction"] = number_setting("outlier_fraction", outlier_fraction)
        self.outer_iterations, self.inner_iterations = outer_iterations, inner_iterations
        self.noise, self.penalty = noise, penalty

    @property
    def outlier_fraction(self) -> Tensor:
        """L, as a share of a sample's values."""
        return self.settings["outlier_fraction"]()

    def extra_repr(self) -> str:
        names = "noise", "outer_iterations", "inner_iterations", "penalty"
        return ", ".join(f"{name}={getattr(self, name)!r}" for name in names)

    def forward(
        self,
        f: Tensor,
        *,
        known_bad: Tensor | None = None,
        ignore: Tensor | None = None,
        **options: Any,
    ) -> Tensor:
        """The restored image: `solve(f, ...).image`, without the cost of the energy."""
        return self._solve(Batch.of(f, known_bad, ignore), report=False, **options).image

    def solve(
        self,
        f: Tensor,
        *,
        lambda1: float | Tensor | None = None,
        outlier_fraction: float | Tensor | None = None,
        kernel: Tensor | None = None,
        known_bad: Tensor | None = None,
        ignore: Tensor | None = None,
    ) -> Restoration:
        """As `AOP.solve`, and with the same energy. The outliers are the support of `w`."""
        batch = Batch.of(f, known_bad, ignore)
        return self._solve(batch, lambda1, outlier_fraction, kernel, report=True)

    def _solve(
        self,
        batch: Batch,
        lambda1: float | Tensor | None = None,
        outlier_fraction: float | Tensor | None = None,
        kernel: Tensor | None = None,
        *,
        report: bool,
    ) -> Restoration:
        f, rounds = batch.f, self.outer_iterations
        solver = SplitBregman(batch.kernel(self.kernel if kernel is None else kernel), self.backend)
        weight = batch.setting("lambda1", self._for_call("lambda1", lambda1))
        level = batch.setting(
            "outlier_fraction", self._for_call("outlier_fraction", outlier_fraction)
        )
        count = count_of(level, batch.values_for(level))
        rule = MaskRule(self.noise, batch.bad, backend=self.backend)
        present = batch.without_bad(torch.ones_like(f))
        first, last = self.penalty

        # `v` travels at the end of the solver's own state.
        def inpaint(k: int, state: State, trusted: Tensor) -> State:
            rho = first * (last / first) ** (k / max(rounds - 1, 1))
            share = rho / (1 + rho)
            w, state = state.carry[-1] * (1 - trusted), state._replace(carry=state.carry[:-1])
            state = solver.advance(state, f - w, present * share, weight, self.inner_iterations)
            return _carrying(state, torch.lerp(f - state.fitted, w, share))

        def mask(k: int, state: State, trusted: Tensor) -> Tensor:
            return rule.keep_all_but(state.carry[-1].detach(), count.detach())

        def energy(k: int, state: State, trusted: Tensor) -> Tensor:
            return solver.energy(state, f, trusted, weight)

        guess = first_guess(f, batch.bad, self.noise, self.backend)
        state = _carrying(solver.start(guess), f - guess)
        measure = energy if report else None
        result = alternate(state, mask(0, state, present), inpaint, mask, rounds, energy=measure)
        return batch.restoration(result)


def _carrying(state: State, v: Tensor) -> State:
    return state._replace(carry=(*state.carry, v))
