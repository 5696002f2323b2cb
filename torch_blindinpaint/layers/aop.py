"""The paper's two algorithms as layers."""

from collections.abc import Sequence
from typing import Any

from torch import Tensor

from torch_blindinpaint.backends.choice import Backend
from torch_blindinpaint.layers.inpaint import KernelLike
from torch_blindinpaint.layers.inputs import Batch
from torch_blindinpaint.layers.mask import checked_count
from torch_blindinpaint.layers.pursuit import Estimator, Inpainter, OutlierPursuit
from torch_blindinpaint.layers.secants import ends_around
from torch_blindinpaint.noise import NoiseKind
from torch_blindinpaint.solvers.alternation import Restoration
from torch_blindinpaint.solvers.masks import MaskRule, count_of

# Half the span of the secants: in the outlier fraction, and as a factor on λ2.
_FRACTION_STEP = 0.02
_LAMBDA2_FACTOR = 1.3


class AOP(OutlierPursuit):
    """Adaptive outlier pursuit, the paper's Algorithm 2.

    Minimise `½ Σ Λ |Hu − f|² + λ1 TV(u)` over the image `u` and over binary masks Λ with at most L
    zeros, by turns. Each channel of a pixel is trusted or not on its own.

    Args:
        lambda1: The weight of the TV term for images in [0, 1], or one per outer iteration.
        outlier_fraction: L as a share of a sample's values, or one per outer iteration. With
            shape `[1, C]`, a share of each channel.
        noise: Picks the first mask: ACWMF for `"random"`, AMF for `"salt_pepper"`, a 5×5 median
            for `"bright"` and `"dark"`. The last two flag residuals of one sign only.
        kernel: H, as a convolution kernel centred at `k // 2`. `None` is the identity.
        outer_iterations: The rounds of inpainting and masking; with `tol`, their limit.
        inner_iterations: Split Bregman iterations in each round; by default 10, or 20 under blur;
            for signals, volumes and complex data 15, or 50 under blur; under an operator 50.
        tol: Stop a sample once a round lowers its energy by at most this much. It needs settings
            that are the same in every round. With your own step, it bounds `½ Σ |Hu − Hu′|²`
            between two rounds instead.
        learn: Which of `"lambda1"`, `"outlier_fraction"` and `"kernel"` become parameters. `True`
            names the first two.
        backend: `"auto"`, `"torch"` (the reference), `"numba"` or `"triton"`.
        estimator: The gradient for λ1 and L. `"secant"` costs two more solves for each and finds
            the best values; `"straight_through"` is biased. The gradient for the image, the kernel
            and a map of λ1 is always the latter.
        checkpoint: On the reference path, recompute iterations in the backward pass to save memory.
        tie_break: τ of the paper's section 4: adds τ times a fixed uniform number to the cost of
            trusting each pixel, so that no two costs are equal.
        seed: The seed of those numbers.
        inpaint: Your own step `(f, trusted, u) -> u` in place of TV, such as a `DenoiserStep`.
        operator: Any linear H, in place of a kernel: `(forward, adjoint)`, or an object with `A`
            and `A_adjoint`. `f` is then `[B, ...]` in any shape, and `u` is shaped like
            `adjoint(f)`. A module's parameters train with the layer.
        dims: The number of axes along which TV and the kernel act: 1 for `[..., C, L]`, 2 for
            `[..., C, H, W]` or 3 for `[..., C, D, H, W]`.

    Examples:
        >>> import torch
        >>> f = torch.full((1, 16, 16), 0.5)
        >>> f[0, 3, 4] = 1.0
        >>> AOP().solve(f, outlier_count=1).outliers.nonzero()
        tensor([[0, 3, 4]])
    """

    level_name = "outlier_fraction"

    def __init__(
        self,
        lambda1: float | Sequence[float] = 0.02,
        outlier_fraction: float | Sequence[float] = 0.25,
        noise: NoiseKind = "random",
        kernel: KernelLike | None = None,
        outer_iterations: int = 4,
        inner_iterations: int | None = None,
        tol: float | None = None,
        learn: Sequence[str] | bool = (),
        backend: Backend = "auto",
        *,
        estimator: Estimator = "secant",
        checkpoint: bool = False,
        tie_break: float = 0.0,
        seed: int = 0,
        inpaint: Inpainter | None = None,
        operator: Any = None,
        dims: int = 2,
    ) -> None:
        super().__init__(
            lambda1, outlier_fraction, noise, kernel, outer_iterations, inner_iterations, tol,
            learn, backend, estimator, checkpoint, tie_break, seed, inpaint, operator, dims,
        )  # fmt: skip

    @property
    def outlier_fraction(self) -> Tensor:
        """The current L, as a share of a sample's values."""
        return self.settings["outlier_fraction"]()

    def forward(self, f: Tensor, *, known_bad: Tensor | None = None) -> Tensor:
        """The restored image: `solve(f).image`, skipping the last mask and the energy."""
        problem = self._pose(f, known_bad)
        counts = self._counts(problem.batch, None)
        return problem.for_caller(self._run(problem, None, counts, None, report=False).image)

    def solve(
        self,
        f: Tensor,
        *,
        lambda1: float | Tensor | None = None,
        outlier_fraction: float | Tensor | None = None,
        outlier_count: int | Tensor | None = None,
        kernel: Tensor | None = None,
        known_bad: Tensor | None = None,
        measured: Tensor | None = None,
        operator: Any = None,
        init: Tensor | None = None,
    ) -> Restoration:
        """Restore `f`, real or complex `[..., C, H, W]`, and return the mask and the energies too.

        The options replace the layer's own for this call, and receive gradients. Each is a number
        or has one value, or one kernel, per sample; `lambda1` may also be a map `[..., 1, H, W]`.
        `known_bad` (broadcast against `f`), NaN and infinite pixels are outliers on top of L.
        So are the values outside `measured`, and the fraction is then a share of the others.
        `init`, shaped like the result, replaces the first guess.
        """
        problem = self._pose(f, known_bad, kernel, operator, measured)
        batch = problem.batch
        if outlier_count is None:
            counts = self._counts(batch, outlier_fraction)
        elif outlier_fraction is None:
            counts = [checked_count(batch, outlier_count)]
        else:
            raise ValueError("give outlier_fraction or outlier_count, not both")
        return problem.restoration(self._run(problem, lambda1, counts, init, report=True))

    def _counts(self, batch: Batch, override: Any) -> list[Tensor]:
        fractions = self._levels(batch, override)
        return [count_of(fraction, batch.values_for(fraction)) for fraction in fractions]

    def _mask(self, rule: MaskRule, residual: Tensor, level: Tensor) -> Tensor:
        return rule.keep_all_but(residual, level)

    def _mask_cost(self, trusted: Tensor, level: Tensor) -> float:
        return 0.0

    def _secant_ends(self, level: Tensor, pixels: int | Tensor) -> tuple[Tensor, Tensor]:
        step = (level / 4).clamp(max=_FRACTION_STEP * pixels).clamp(min=1)
        return (level - step).clamp(min=0), (level + step).clamp(max=pixels)


class PenalizedAOP(OutlierPursuit):
    """The paper's Algorithm 1: each outlier costs λ2, instead of their number being limited.

    Minimise `½ Σ Λ |Hu − f|² + λ1 TV(u) + λ2 Σ (1 − Λ)`. A pixel is distrusted when its residual
    exceeds `√(2 λ2)`. `lambda2` takes the place of `outlier_fraction`; all else is as in `AOP`.

    By default it takes and returns float `[..., C, H, W]` tensors in [0, 1].

    Examples:
        >>> import torch
        >>> f = torch.full((1, 16, 16), 0.5)
        >>> f[0, 3, 4] = 1.0
        >>> PenalizedAOP().solve(f).outliers.nonzero()
        tensor([[0, 3, 4]])
    """

    level_name = "lambda2"

    def __init__(
        self,
        lambda1: float | Sequence[float] = 0.02,
        lambda2: float | Sequence[float] = 0.005,
        noise: NoiseKind = "random",
        kernel: KernelLike | None = None,
        outer_iterations: int = 4,
        inner_iterations: int | None = None,
        tol: float | None = None,
        learn: Sequence[str] | bool = (),
        backend: Backend = "auto",
        *,
        estimator: Estimator = "secant",
        checkpoint: bool = False,
        tie_break: float = 0.0,
        seed: int = 0,
        inpaint: Inpainter | None = None,
        operator: Any = None,
        dims: int = 2,
    ) -> None:
        super().__init__(
            lambda1, lambda2, noise, kernel, outer_iterations, inner_iterations, tol,
            learn, backend, estimator, checkpoint, tie_break, seed, inpaint, operator, dims,
        )  # fmt: skip

    @property
    def lambda2(self) -> Tensor:
        """The current price of an outlier."""
        return self.settings["lambda2"]()

    def forward(self, f: Tensor, *, known_bad: Tensor | None = None) -> Tensor:
        """The restored image: `solve(f).image`, skipping the last mask and the energy."""
        problem = self._pose(f, known_bad)
        prices = self._levels(problem.batch, None)
        return problem.for_caller(self._run(problem, None, prices, None, report=False).image)

    def solve(
        self,
        f: Tensor,
        *,
        lambda1: float | Tensor | None = None,
        lambda2: float | Tensor | None = None,
        kernel: Tensor | None = None,
        known_bad: Tensor | None = None,
        measured: Tensor | None = None,
        operator: Any = None,
        init: Tensor | None = None,
    ) -> Restoration:
        """As `AOP.solve`, with `lambda2` in place of L."""
        problem = self._pose(f, known_bad, kernel, operator, measured)
        prices = self._levels(problem.batch, lambda2)
        return problem.restoration(self._run(problem, lambda1, prices, init, report=True))

    def _mask(self, rule: MaskRule, residual: Tensor, level: Tensor) -> Tensor:
        return rule.keep_below(residual, level)

    def _mask_cost(self, trusted: Tensor, level: Tensor) -> Tensor:
        return (level * (1 - trusted)).sum((1, 2, 3))

    def _secant_ends(self, level: Tensor, pixels: int | Tensor) -> tuple[Tensor, Tensor]:
        return ends_around(level, _LAMBDA2_FACTOR)
