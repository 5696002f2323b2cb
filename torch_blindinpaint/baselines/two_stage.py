"""Detect once, then inpaint once."""

from torch import Tensor

from torch_blindinpaint.backends.choice import Backend
from torch_blindinpaint.baselines.filters import ACWMF, AMF, ROLD
from torch_blindinpaint.layers.inpaint import KernelLike, TVLayer
from torch_blindinpaint.layers.inputs import Batch, check_count
from torch_blindinpaint.ops.fill import fill_holes
from torch_blindinpaint.solvers.alternation import Restoration, alternate


class TwoStage(TVLayer):
    """Minimise `½ Σ Λ (Hu − f)² + λ1 TV(u)`, where a detector fixes Λ beforehand.

    It takes and returns float `[..., C, H, W]` tensors in [0, 1].

    Args:
        lambda1: The weight of the TV term, for images in [0, 1].
        detector: `ACWMF()` by default. `ROLD()` misses fewer impulses in heavy noise, and
            `AMF(extremes_only=True)` suits salt and pepper.
        kernel: H, as a convolution kernel centred at `k // 2`. `None` is the identity.
        iterations: Split Bregman iterations.
        backend: As for `AOP`.

    Examples:
        >>> import torch
        >>> f = torch.full((1, 8, 8), 0.5)
        >>> f[0, 3, 4] = 1.0
        >>> TwoStage(detector=AMF()).solve(f).outliers.nonzero()
        tensor([[0, 3, 4]])
    """

    def __init__(
        self,
        lambda1: float = 0.02,
        detector: AMF | ACWMF | ROLD | None = None,
        kernel: KernelLike | None = None,
        iterations: int = 50,
        backend: Backend = "auto",
    ) -> None:
        super().__init__(lambda1, kernel, learn=(), backend=backend, checkpoint=False)
        check_count("iterations", iterations)
        if detector is not None and not isinstance(detector, AMF | ACWMF | ROLD):
            raise TypeError(
                f"detector must be AMF(), ACWMF() or ROLD(), got {detector!r}; "
                "for a mask of your own use TVInpaint"
            )
        self.detector = ACWMF(backend=backend) if detector is None else detector
        self.iterations = iterations

    def extra_repr(self) -> str:
        return f"iterations={self.iterations}"

    def forward(self, f: Tensor, *, known_bad: Tensor | None = None) -> Tensor:
        """The restored image: `solve(f).image`."""
        return self.solve(f, known_bad=known_bad).image

    def solve(
        self,
        f: Tensor,
        *,
        lambda1: float | Tensor | None = None,
        kernel: Tensor | None = None,
        known_bad: Tensor | None = None,
    ) -> Restoration:
        """As `AOP.solve`. The outliers are the detector's."""
        batch = Batch.of(f, known_bad)
        data, solver = batch.f, self._solver(batch, kernel)
        weight = batch.setting("lambda1", self.lambda1 if lambda1 is None else lambda1)
        trusted = (~self.detector.detect(data, known_bad=batch.bad)).to(data.dtype)
        result = alternate(
            solver.start(fill_holes(data, trusted)),
            trusted,
            inpaint=lambda _, state, mask: solver.advance(
                state, data, mask, weight, self.iterations
            ),
            mask=lambda _, state, mask: mask,
            rounds=1,
            energy=lambda _, state, mask: solver.energy(state, data, mask, weight),
        )
        return batch.restoration(result)
