"""Step 1 of the method on its own: TV inpainting with a given mask."""

from collections.abc import Sequence
from typing import Any, ClassVar

from torch import Tensor, nn

from torch_blindinpaint.backends.choice import Backend, check_backend
from torch_blindinpaint.layers.inputs import Batch, check_count
from torch_blindinpaint.layers.parameters import check_learn, kernel_setting, number_setting
from torch_blindinpaint.ops.fill import fill_holes
from torch_blindinpaint.ops.tracing import is_readable
from torch_blindinpaint.solvers.bregman import SplitBregman

KernelLike = Tensor | Sequence[Sequence[float]]


class TVLayer(nn.Module):
    """What the layers built on split Bregman share: λ1, the blur and the back end."""

    def __init__(
        self,
        lambda1: float | Sequence[float],
        kernel: KernelLike | None,
        learn: tuple[str, ...],
        backend: Backend,
        checkpoint: bool,
        rounds: int = 1,
    ) -> None:
        super().__init__()
        check_backend(backend)
        self.learn, self.backend, self.checkpoint = learn, backend, checkpoint
        self.settings = nn.ModuleDict(
            {"lambda1": number_setting("lambda1", lambda1, learn, rounds)}
        )
        blur = kernel_setting(kernel, learn)
        if blur is not None:
            self.settings["kernel"] = blur

    @property
    def lambda1(self) -> Tensor:
        """The current weight of the TV term."""
        return self.settings["lambda1"]()

    @property
    def kernel(self) -> Tensor | None:
        """The current blur kernel."""
        return self.settings["kernel"]() if "kernel" in self.settings else None

    def _solver(self, batch: Batch, kernel: Any) -> SplitBregman:
        blur = batch.kernel(self.kernel if kernel is None else kernel)
        return SplitBregman(blur, self.backend, self.checkpoint)


class TVInpaint(TVLayer):
    """Minimise `½ Σ Λ (Hu − f)² + λ1 TV(u)` by unrolled split Bregman iterations.

    TV is isotropic and couples the channels. Under blur, the scene beyond the image's borders is
    solved for too, as untrusted pixels.

    Args:
        lambda1: The weight of the TV term, for images in [0, 1].
        iterations: How many iterations to unroll.
        kernel: H, as a convolution kernel centred at `k // 2`. `None` is the identity.
        backend: `"auto"`, `"torch"` (the reference), `"numba"` or `"triton"`.
        learn: Which of `"lambda1"` and `"kernel"` become parameters.
        blend: Read a soft Λ as a blend of the trusted and the untrusted update, not as a weight.
            A binary Λ gives the same image either way. Set this behind an `OutlierMask`, whose
            straight-through gradient is biased without it.
        checkpoint: On the reference path, recompute iterations in the backward pass to save memory.

    Examples:
        >>> import torch
        >>> f = torch.full((1, 8, 8), 0.5)
        >>> f[0, 3, 3] = 1.0
        >>> round(TVInpaint()(f, f < 1)[0, 3, 3].item(), 4)
        0.5
    """

    stored_options: ClassVar[tuple[str, ...]] = ("iterations", "learn", "blend", "checkpoint")

    def __init__(
        self,
        lambda1: float = 0.02,
        iterations: int = 50,
        kernel: KernelLike | None = None,
        backend: Backend = "auto",
        *,
        learn: Sequence[str] = (),
        blend: bool = False,
        checkpoint: bool = False,
    ) -> None:
        names = check_learn(learn, ("lambda1", "kernel"))
        super().__init__(lambda1, kernel, names, backend, checkpoint)
        check_count("iterations", iterations)
        self.iterations, self.blend = iterations, blend

    def forward(
        self,
        f: Tensor,
        trusted: Tensor | None = None,
        *,
        lambda1: float | Tensor | None = None,
        kernel: Tensor | None = None,
    ) -> Tensor:
        """Restore `f`, a float `[..., C, H, W]` tensor.

        `trusted` is Λ: boolean or in [0, 1], and broadcast against `f`. It defaults to all pixels,
        and never includes NaN or infinite ones. `lambda1` (a number, one per sample, or a map
        `[..., 1, H, W]`) and `kernel` replace the layer's own for this call.
        """
        batch = Batch.of(f)
        mask = batch.per_pixel("trusted", batch.f.new_ones(()) if trusted is None else trusted)
        if is_readable(mask) and not ((mask >= 0) & (mask <= 1 + 1e-3)).all():
            raise ValueError(
                "trusted must be boolean or lie in [0, 1]; divide an 8-bit mask by 255"
            )
        mask = batch.without_bad(mask)
        weight = batch.setting("lambda1", self.lambda1 if lambda1 is None else lambda1)
        solver = self._solver(batch, kernel)
        # The filling divides by weights, and those of a saturated sigmoid overflow its gradient.
        known = mask.masked_fill(mask < 1e-12, 0)
        state = solver.start(fill_holes(batch.f, known.detach() if self.blend else known))
        state = solver.advance(state, batch.f, mask, weight, self.iterations, blend=self.blend)
        return batch.like_input(state.image)
