"""The method's first step: TV inpainting with a given mask."""

from collections.abc import Sequence
from typing import Any, ClassVar, Literal, get_args

from torch import Tensor

from torch_blindinpaint.backends.choice import Backend, check_backend
from torch_blindinpaint.layers.base import RestoringLayer
from torch_blindinpaint.layers.context import Context
from torch_blindinpaint.layers.inputs import check_count
from torch_blindinpaint.layers.parameters import (
    TunableLayer,
    check_learn,
    kernel_setting,
    number_setting,
)
from torch_blindinpaint.layers.problem import Problem, check_one_operator, checked_operator
from torch_blindinpaint.ops.along_axes import check_dims
from torch_blindinpaint.ops.tracing import is_readable, needs_grad
from torch_blindinpaint.solvers.bregman import SplitBregman
from torch_blindinpaint.solvers.result import Restoration

KernelLike = Tensor | Sequence[Sequence[float]] | Sequence[Any]
Blur = Literal["fft", "conv2d"]


class TVLayer(TunableLayer):
    """A layer that is built on split Bregman. It holds H, as a kernel or as an operator."""

    operator: Any

    def __init__(
        self,
        kernel: KernelLike | None,
        backend: Backend,
        operator: Any = None,
        dims: int = 2,
        blur: Blur = "fft",
        *,
        learn_kernel: bool = False,
        **settings: Any,
    ) -> None:
        super().__init__()
        check_backend(backend)
        check_dims(dims)
        check_one_operator(kernel, operator)
        if blur not in get_args(Blur):
            raise ValueError(f"blur must be one of {get_args(Blur)}, got {blur!r:.60}")
        self.backend, self.dims, self.blur = backend, dims, blur
        self.settings.update(settings)
        if (setting := kernel_setting(kernel, learn_kernel, dims)) is not None:
            self.settings["kernel"] = setting
        self.operator = operator

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "operator":
            value = checked_operator(value)
            self._modules.pop(name, None)  # a module may give way to an object that is none
        super().__setattr__(name, value)

    @property
    def lambda1(self) -> Tensor | None:
        """The current weight of the TV term, if the layer has such a number."""
        return self._value_of("lambda1")

    @property
    def kernel(self) -> Tensor | None:
        """The current blur kernel."""
        return self._value_of("kernel")

    def _assign(self, name: str, value: Any) -> None:
        if name != "kernel":
            super()._assign(name, value)
        elif (setting := kernel_setting(value, name in self.learn, self.dims)) is not None:
            self._replace(name, setting)
        elif name in self.settings:
            del self.settings[name]

    def _own_model(self) -> tuple[Tensor | None, Any]:
        """The layer's kernel and its operator, of which at least one is `None`."""
        return self.kernel, self.operator

    def _pose(
        self,
        f: Tensor,
        *,
        known_bad: Tensor | None = None,
        ignore: Tensor | None = None,
        measured: Tensor | None = None,
        weights: Tensor | None = None,
        kernel: Any = None,
        operator: Any = None,
    ) -> Problem:
        """The problem of one call. An H that is given with it replaces the layer's own."""
        if kernel is None and operator is None:
            kernel, operator = self._own_model()
        return Problem.of(
            f, known_bad, measured, kernel, checked_operator(operator), self.dims,
            ignore=ignore, weights=weights, by_conv2d=self.blur == "conv2d",
        )  # fmt: skip


class TVInpaint(TVLayer, RestoringLayer):
    """Minimise `½ Σ Λ w |Hu − f|² + λ1 TV(u)` over `u`, by unrolled split Bregman iterations.

    TV is isotropic and couples the channels. Under blur, the scene beyond the image's borders is
    solved for too, as untrusted pixels. The iterations are in `solvers/bregman/`.

    Args:
        lambda1: The weight of the TV term. As a step of `AOP`, it takes the forms that `AOP` does.
        iterations: How many iterations to unroll. `None` is as many as `AOP` gives to a round.
        kernel: H, as a convolution kernel centred at `k // 2`. `None` is the identity.
        backend: `"auto"`, `"torch"` (the reference), `"numba"` or `"triton"`.
        learn: Which of `"lambda1"` and `"kernel"` become parameters. `True` names the first.
        blend: Read a soft Λ as a blend of the trusted and the untrusted update, not as a weight.
            A binary Λ gives the same image either way. Set this behind a mask with a
            straight-through gradient, which is biased without it. In `AOP`, behind an
            `OutlierMask`, that is done for you.
        checkpoint: On the reference path, recompute iterations in the backward pass to save memory.
        operator: Any linear H, in place of a kernel, as for `AOP`.
        dims: The number of axes along which TV and the kernel act.
        blur: How the kernel is applied: `"fft"` or `"conv2d"`, as for `AOP`.

    Examples:
        >>> import torch
        >>> f = torch.full((1, 8, 8), 0.5)
        >>> f[0, 3, 3] = 1.0
        >>> round(TVInpaint()(f, f < 1)[0, 3, 3].item(), 4)
        0.5
    """

    stored_options: ClassVar[tuple[str, ...]] = (
        "iterations", "learn", "blend", "checkpoint", "dims", "blur",
    )  # fmt: skip
    settings_serve_aop = True

    def __init__(
        self,
        lambda1: float | Sequence[float] | None = 0.02,
        iterations: int | None = 50,
        kernel: KernelLike | None = None,
        backend: Backend = "auto",
        *,
        learn: Sequence[str] | bool = (),
        blend: bool = False,
        checkpoint: bool = False,
        operator: Any = None,
        dims: int = 2,
        blur: Blur = "fft",
    ) -> None:
        names = check_learn(learn, ("lambda1", "kernel"))
        setting = number_setting("lambda1", lambda1, "lambda1" in names, for_aop=True)
        super().__init__(
            kernel, backend, operator, dims, blur, learn_kernel="kernel" in names, lambda1=setting
        )
        if iterations is not None:
            check_count("iterations", iterations)
        self.iterations, self.blend, self.checkpoint = iterations, blend, checkpoint

    def forward(  # type: ignore[override]
        self,
        f: Tensor,
        trusted: Tensor | None = None,
        init: Tensor | None = None,
        *,
        lambda1: float | Tensor | None = None,
        kernel: Tensor | None = None,
        operator: Any = None,
        context: Context | None = None,
        **options: Any,
    ) -> Tensor:
        """The restored image: `solve(f, trusted, ...).image`, without the cost of the energy.

        `AOP` passes its `context`, which holds H, the weights and this round's λ1. The iterations
        then go on from where the last round left them.
        """
        if context is None or trusted is None or init is None:
            problem = self._pose(f, kernel=kernel, operator=operator, **options)
            return problem.for_caller(self._minimise(problem, trusted, init, lambda1, False).image)
        problem, setup = context.problem, context.setup
        weight = context.lambda1
        if lambda1 is not None or weight is None:
            weight = problem.lambda1(self._for_call("lambda1", lambda1))
        state = setup.solver.advance(
            context.state_with(init), problem.as_data(f), problem.as_data(trusted), weight,
            self.iterations or setup.iterations, weights=problem.weights,
            blend=self.blend or (setup.has_binary_mask and needs_grad(trusted)),
        )  # fmt: skip
        return context.store_state(state)

    def solve(
        self,
        f: Tensor,
        trusted: Tensor | None = None,
        init: Tensor | None = None,
        *,
        lambda1: float | Tensor | None = None,
        kernel: Tensor | None = None,
        operator: Any = None,
        known_bad: Tensor | None = None,
        ignore: Tensor | None = None,
        weights: Tensor | None = None,
    ) -> Restoration:
        """Restore `f`, a real or complex `[..., C, H, W]` tensor, and return the energy too.

        `trusted` is Λ: boolean or in [0, 1], and broadcast against `f`. It defaults to all pixels,
        and never includes NaN or infinite ones. The iterations start from `init`, if it is given.
        The other options are those of `AOP.solve`.
        """
        problem = self._pose(
            f, known_bad=known_bad, ignore=ignore, weights=weights, kernel=kernel, operator=operator
        )
        return problem.restoration(self._minimise(problem, trusted, init, lambda1, True))

    def _minimise(
        self, problem: Problem, trusted: Any, init: Any, lambda1: Any, report: bool
    ) -> Restoration:
        batch, operator = problem.batch, problem.operator
        mask = batch.per_pixel("trusted", batch.f.real.new_ones(()) if trusted is None else trusted)
        if is_readable(mask) and not ((mask >= 0) & (mask <= 1 + 1e-3)).all():
            raise ValueError(
                "trusted must be boolean or lie in [0, 1]; divide an 8-bit mask by 255"
            )
        mask = batch.without_bad(mask)
        problem.find_units(batch.f, mask < 0.01)
        weight = problem.lambda1(self._for_call("lambda1", lambda1))
        solver = SplitBregman(operator, self.backend, self.checkpoint)
        if init is None:
            # Filling divides by weights, and those of a saturated sigmoid overflow its gradient.
            known = mask.masked_fill(mask < 1e-12, 0)
            start = operator.estimate(batch.f, known.detach() if self.blend else known)
        else:
            start = problem.checked_init(init)
        state = solver.advance(
            solver.start(start), batch.f, mask, weight,
            self.iterations or operator.inner_iterations, weights=problem.weights, blend=self.blend,
        )  # fmt: skip
        if not report:
            return Restoration.without_energy(state.image, mask)
        energy = solver.energy(state, batch.f, mask, weight, problem.weights)
        used = {"lambda1": problem.reported("lambda1", weight)}
        return Restoration(state.image, mask, energy[None], used)
