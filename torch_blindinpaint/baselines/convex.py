"""The two convex models, which weigh outliers down instead of leaving them out.

Both are `min Σ huber(Hu − f) + λ TV(u)`, where `huber(r)` is `r²/2ε` up to `|r| = ε` and
`|r| − ε/2` beyond. That is solved by reweighted least squares, which is the alternation loop with a
soft mask: each round inpaints with the weights `1/max(|Hu − f|, ε)`.
"""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from torch_blindinpaint.backends.choice import Backend
from torch_blindinpaint.baselines.filters import filled
from torch_blindinpaint.detectors.median import median_filter
from torch_blindinpaint.layers.base import RestoringLayer
from torch_blindinpaint.layers.inpaint import KernelLike, TVLayer
from torch_blindinpaint.layers.inputs import Batch, check_count
from torch_blindinpaint.layers.parameters import number_setting
from torch_blindinpaint.solvers.alternation import State, alternate
from torch_blindinpaint.solvers.bregman import SplitBregman
from torch_blindinpaint.solvers.result import Restoration

# A pixel that is fitted early gets a large weight and is slow to let go. So ε starts wide, and
# narrows to its own value over this share of the rounds.
_FIRST_WIDTH, _NARROWING = 0.05, 0.7
# The residual that has weight 1. Split Bregman chooses its penalties for weights of that size.
_TYPICAL_RESIDUAL = 0.02


class HuberTV(TVLayer, RestoringLayer):
    """The solver that `TVL1` and `L1Outliers` share."""

    _solve: Callable[..., Restoration]

    def __init__(
        self,
        lambda1: float,
        kernel: KernelLike | None,
        outer_iterations: int,
        inner_iterations: int,
        backend: Backend,
    ) -> None:
        super().__init__(kernel, backend, lambda1=number_setting("lambda1", lambda1))
        check_count("outer_iterations", outer_iterations)
        check_count("inner_iterations", inner_iterations)
        self.outer_iterations, self.inner_iterations = outer_iterations, inner_iterations

    def extra_repr(self) -> str:
        return f"outer_iterations={self.outer_iterations}, inner_iterations={self.inner_iterations}"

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

    def _run(
        self, batch: Batch, weight: Tensor, width: Tensor, kernel: Tensor | None, *, report: bool
    ) -> Restoration:
        """Solve for λ = `weight` and ε = `width`. Unless asked to `report`, there is no energy."""
        f, rounds = batch.f, self.outer_iterations
        solver = SplitBregman(batch.kernel(self.kernel if kernel is None else kernel), self.backend)
        widest = width.clamp(min=_FIRST_WIDTH)

        def reweigh(k: int, state: State) -> Tensor:
            floor = widest * (width / widest) ** min(1, k / (_NARROWING * rounds))
            size = torch.maximum((f - state.fitted).abs(), floor)
            return batch.without_bad(_TYPICAL_RESIDUAL / size)

        def inpaint(k: int, state: State, weights: Tensor) -> State:
            scaled = weight * _TYPICAL_RESIDUAL
            return solver.advance(state, f, weights, scaled, self.inner_iterations)

        def mask(k: int, state: State, weights: Tensor) -> Tensor:
            if k < rounds - 1:
                return reweigh(k + 1, state)
            return batch.without_bad(((f - state.fitted).abs() <= width).to(f.dtype))

        def energy(k: int, state: State, weights: Tensor) -> Tensor:
            size = batch.without_bad((f - state.fitted).abs())
            inner = torch.minimum(size, width)
            huber = inner * inner / (2 * width) + size - inner
            return huber.sum((1, 2, 3)) + solver.regularisation(state, weight)

        data = filled(batch).detach()
        state = solver.start(median_filter(data, 5, backend=self.backend) if f.numel() else data)
        measure = energy if report else None
        return alternate(state, reweigh(0, state), inpaint, mask, rounds, energy=measure)


class TVL1(HuberTV):
    """Minimise `Σ |Hu − f| + λ1 TV(u)`.

    It takes and returns float `[..., C, H, W]` tensors in [0, 1].

    Args:
        lambda1: The weight of the TV term. It does not depend on the image's scale: try 0.5 to 1,
            or 0.05 under blur.
        kernel: H, as a convolution kernel centred at `k // 2`. `None` is the identity.
        outer_iterations: The rounds of reweighting.
        inner_iterations: Split Bregman iterations in each round.
        backend: As for `AOP`.
        smoothing: The corner of `|r|` is rounded off within this distance of zero.

    Examples:
        >>> f = torch.full((1, 8, 8), 0.5)
        >>> f[0, 3, 4] = 1.0
        >>> round(TVL1()(f)[0, 3, 4].item(), 2)
        0.5
    """

    def __init__(
        self,
        lambda1: float = 0.6,
        kernel: KernelLike | None = None,
        outer_iterations: int = 20,
        inner_iterations: int = 8,
        backend: Backend = "auto",
        *,
        smoothing: float = 1e-3,
    ) -> None:
        super().__init__(lambda1, kernel, outer_iterations, inner_iterations, backend)
        if not 0 < smoothing < torch.inf:
            raise ValueError(f"smoothing must be positive and finite, got {smoothing}")
        self.smoothing = smoothing

    def solve(
        self,
        f: Tensor,
        *,
        lambda1: float | Tensor | None = None,
        kernel: Tensor | None = None,
        known_bad: Tensor | None = None,
        ignore: Tensor | None = None,
    ) -> Restoration:
        """As `AOP.solve`. The outliers are the pixels that `Hu` misses by more than `smoothing`."""
        return self._solve(Batch.of(f, known_bad, ignore), lambda1, kernel, report=True)

    def _solve(
        self,
        batch: Batch,
        lambda1: float | Tensor | None = None,
        kernel: Tensor | None = None,
        *,
        report: bool,
    ) -> Restoration:
        weight = batch.setting("lambda1", self._for_call("lambda1", lambda1))
        width = batch.per_sample("smoothing", self.smoothing)
        return batch.restoration(self._run(batch, weight, width, kernel, report=report))


class L1Outliers(HuberTV):
    """Dong et al.'s model with TV: minimise `½ Σ (Hu + v − f)² + λ1 TV(u) + λ2 Σ |v|`.

    The best `v` is the residual shrunk by λ2, which leaves a Huber loss. As λ2 falls with `λ1/λ2`
    fixed, the model becomes `TVL1`, whose other arguments it shares.

    It takes and returns float `[..., C, H, W]` tensors in [0, 1].

    Args:
        lambda1: The weight of the TV term: about 0.6 times `lambda2`, or far less under blur.
        lambda2: The residual beyond which a pixel is an outlier, for images in [0, 1].

    Examples:
        >>> f = torch.full((1, 8, 8), 0.5)
        >>> f[0, 3, 4] = 1.0
        >>> L1Outliers().solve(f).outliers.nonzero()
        tensor([[0, 3, 4]])
    """

    def __init__(
        self,
        lambda1: float = 0.012,
        lambda2: float = 0.02,
        kernel: KernelLike | None = None,
        outer_iterations: int = 20,
        inner_iterations: int = 8,
        backend: Backend = "auto",
    ) -> None:
        super().__init__(lambda1, kernel, outer_iterations, inner_iterations, backend)
        self.settings["lambda2"] = number_setting("lambda2", lambda2)

    @property
    def lambda2(self) -> Tensor:
        """The weight of `Σ |v|`."""
        return self.settings["lambda2"]()

    def solve(
        self,
        f: Tensor,
        *,
        lambda1: float | Tensor | None = None,
        lambda2: float | Tensor | None = None,
        kernel: Tensor | None = None,
        known_bad: Tensor | None = None,
        ignore: Tensor | None = None,
    ) -> Restoration:
        """As `AOP.solve`. The outliers are the pixels where `v` is not zero."""
        return self._solve(Batch.of(f, known_bad, ignore), lambda1, lambda2, kernel, report=True)

    def _solve(
        self,
        batch: Batch,
        lambda1: float | Tensor | None = None,
        lambda2: float | Tensor | None = None,
        kernel: Tensor | None = None,
        *,
        report: bool,
    ) -> Restoration:
        weight = batch.setting("lambda1", self._for_call("lambda1", lambda1))
        width = batch.setting("lambda2", self._for_call("lambda2", lambda2))
        result = self._run(batch, weight / width, width, kernel, report=report)
        return batch.restoration(result._replace(energy=result.energy * width.flatten()))
