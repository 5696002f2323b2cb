"""Detect once, then inpaint once."""

from torch import Tensor

from torch_blindinpaint.backends.choice import Backend
from torch_blindinpaint.baselines.filters import ACWMF, AMF, ROLD
from torch_blindinpaint.layers.base import RestoringLayer
from torch_blindinpaint.layers.inpaint import KernelLike, TVLayer
from torch_blindinpaint.layers.inputs import Batch, check_count
from torch_blindinpaint.layers.parameters import number_setting
from torch_blindinpaint.ops.fill import fill_holes
from torch_blindinpaint.solvers.bregman import SplitBregman
from torch_blindinpaint.solvers.result import Restoration


class TwoStage(TVLayer, RestoringLayer):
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
        super().__init__(kernel, backend, lambda1=number_setting("lambda1", lambda1))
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

    def solve(
        self,
        f: Tensor,
        *,
        lambda1: float | Tensor | None = None,
        kernel: Tensor | None = None,
        known_bad: Tensor | None = None,
        ignore: Tensor | None = None,
    ) -> Restoration:
        """As `AOP.solve`. The outliers are the detector's."""
        batch = Batch.of(f, known_bad, ignore)
        solver = SplitBregman(batch.kernel(self.kernel if kernel is None else kernel), self.backend)
        weight = batch.setting("lambda1", self._for_call("lambda1", lambda1))
        trusted = (~self.detector.detect(batch.f, known_bad=batch.bad)).to(batch.f.dtype)
        state = solver.start(fill_holes(batch.f, trusted))
        state = solver.advance(state, batch.f, trusted, weight, self.iterations)
        energy = solver.energy(state, batch.f, trusted, weight)
        return batch.restoration(Restoration(state.image, trusted, energy[None]))
