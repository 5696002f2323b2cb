"""Step 1 of the method on its own: TV inpainting with a given mask."""

from collections.abc import Sequence
from typing import Any, ClassVar

from torch import Tensor, nn

from torch_blindinpaint.backends.choice import Backend, check_backend
from torch_blindinpaint.layers.inputs import Batch, check_count
from torch_blindinpaint.layers.parameters import (
    Setting,
    check_learn,
    kernel_setting,
    number_setting,
)
from torch_blindinpaint.layers.problem import Problem, check_one_operator, checked_operator
from torch_blindinpaint.ops.along_axes import check_dims
from torch_blindinpaint.ops.tracing import is_readable
from torch_blindinpaint.solvers.bregman import SplitBregman

KernelLike = Tensor | Sequence[Sequence[float]] | Sequence[Any]


class TVLayer(nn.Module):
    """What the layers built on split Bregman share: λ1, the operator and the back end."""

    operator: Any

    def __init__(
        self,
        lambda1: float | Sequence[float],
        kernel: KernelLike | None,
        learn: tuple[str, ...],
        backend: Backend,
        checkpoint: bool,
        rounds: int = 1,
        operator: Any = None,
        dims: int = 2,
    ) -> None:
        super().__init__()
        check_backend(backend)
        check_dims(dims)
        check_one_operator(kernel, operator)
        self.dims = dims
        self.learn, self.backend, self.checkpoint = learn, backend, checkpoint
        self.settings = nn.ModuleDict(
            {"lambda1": number_setting("lambda1", lambda1, learn, rounds)}
        )
        blur = kernel_setting(kernel, learn, dims)
        if blur is not None:
            self.settings["kernel"] = blur
        self.operator = operator

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Layers that were pickled before there were operators have neither attribute."""
        super().__setstate__(state)
        if "dims" not in state:
            self.dims, self.operator = 2, None

    def __setattr__(self, name: str, value: Any) -> None:
        """A setting that is assigned is checked, and learning goes on from the new value."""
        if name == "operator":
            self._modules.pop(name, None)  # a module may give way to an object that is none
            super().__setattr__(name, checked_operator(value))
        elif name == "kernel":
            self._replace(name, kernel_setting(value, self.learn, self.dims))
        elif name in self._modules.get("settings", ()):  # type: ignore[operator]
            self._replace(name, number_setting(name, value, self.learn, self._rounds))
        else:
            super().__setattr__(name, value)

    @property
    def lambda1(self) -> Tensor:
        """The current weight of the TV term."""
        return self.settings["lambda1"]()

    @property
    def kernel(self) -> Tensor | None:
        """The current blur kernel."""
        return self.settings["kernel"]() if "kernel" in self.settings else None

    @property
    def _rounds(self) -> int:
        """How many values a setting may have."""
        return 1

    def _replace(self, name: str, new: Setting | None) -> None:
        old: Any = getattr(self.settings, name, None)
        if new is not None:
            self.settings[name] = new if old is None else old.replaced_by(new)
        elif old is not None:
            del self.settings[name]

    def _pose(
        self,
        f: Tensor,
        known_bad: Tensor | None = None,
        kernel: Any = None,
        operator: Any = None,
        measured: Tensor | None = None,
    ) -> Problem:
        """The problem of one call. An H that is given with it replaces the layer's own."""
        if kernel is None and operator is None:
            kernel, operator = self.kernel, self.operator
        return Problem.of(f, known_bad, measured, kernel, checked_operator(operator), self.dims)

    def _solver(self, batch: Batch, kernel: Any) -> SplitBregman:
        blur = batch.kernel(self.kernel if kernel is None else kernel)
        return SplitBregman(blur, self.backend, self.checkpoint)


class TVInpaint(TVLayer):
    """Minimise `½ Σ Λ |Hu − f|² + λ1 TV(u)` by unrolled split Bregman iterations.

    TV is isotropic and couples the channels. Under blur, the scene beyond the image's borders is
    solved for too, as untrusted pixels.

    Args:
        lambda1: The weight of the TV term, for images in [0, 1].
        iterations: How many iterations to unroll.
        kernel: H, as a convolution kernel centred at `k // 2`. `None` is the identity.
        backend: `"auto"`, `"torch"` (the reference), `"numba"` or `"triton"`.
        learn: Which of `"lambda1"` and `"kernel"` become parameters. `True` names the first.
        blend: Read a soft Λ as a blend of the trusted and the untrusted update, not as a weight.
            A binary Λ gives the same image either way. Set this behind an `OutlierMask`, whose
            straight-through gradient is biased without it.
        checkpoint: On the reference path, recompute iterations in the backward pass to save memory.
        operator: Any linear H, in place of a kernel, as for `AOP`.
        dims: The number of axes along which TV and the kernel act.

    Examples:
        >>> import torch
        >>> f = torch.full((1, 8, 8), 0.5)
        >>> f[0, 3, 3] = 1.0
        >>> round(TVInpaint()(f, f < 1)[0, 3, 3].item(), 4)
        0.5
    """

    stored_options: ClassVar[tuple[str, ...]] = (
        "iterations", "learn", "blend", "checkpoint", "dims",
    )  # fmt: skip

    def __init__(
        self,
        lambda1: float = 0.02,
        iterations: int = 50,
        kernel: KernelLike | None = None,
        backend: Backend = "auto",
        *,
        learn: Sequence[str] | bool = (),
        blend: bool = False,
        checkpoint: bool = False,
        operator: Any = None,
        dims: int = 2,
    ) -> None:
        names = check_learn(learn, ("lambda1", "kernel"))
        super().__init__(lambda1, kernel, names, backend, checkpoint, operator=operator, dims=dims)
        check_count("iterations", iterations)
        self.iterations, self.blend = iterations, blend

    def forward(
        self,
        f: Tensor,
        trusted: Tensor | None = None,
        *,
        lambda1: float | Tensor | None = None,
        kernel: Tensor | None = None,
        operator: Any = None,
        init: Tensor | None = None,
    ) -> Tensor:
        """Restore `f`, a real or complex `[..., C, H, W]` tensor.

        `trusted` is Λ: boolean or in [0, 1], and broadcast against `f`. It defaults to all pixels,
        and never includes NaN or infinite ones. `lambda1` (a number, one per sample, or a map
        `[..., 1, H, W]`), `kernel` and `operator` replace the layer's own for this call. The
        iterations start from `init`, if it is given.
        """
        problem = self._pose(f, None, kernel, operator)
        batch = problem.batch
        mask = batch.per_pixel("trusted", batch.f.real.new_ones(()) if trusted is None else trusted)
        if is_readable(mask) and not ((mask >= 0) & (mask <= 1 + 1e-3)).all():
            raise ValueError(
                "trusted must be boolean or lie in [0, 1]; divide an 8-bit mask by 255"
            )
        mask = batch.without_bad(mask)
        weight = problem.lambda1(self.lambda1 if lambda1 is None else lambda1)
        solver = SplitBregman(problem.operator, self.backend, self.checkpoint)
        if init is None:
            # Filling divides by weights, and those of a saturated sigmoid overflow its gradient.
            known = mask.masked_fill(mask < 1e-12, 0)
            start = problem.operator.estimate(batch.f, known.detach() if self.blend else known)
        else:
            start = problem.checked_init(init)
        state = solver.start(start)
        state = solver.advance(state, batch.f, mask, weight, self.iterations, blend=self.blend)
        return problem.for_caller(state.image)
