"""The paper's two algorithms: a loop over an inpainting step and a mask step."""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Literal, Self, get_args

from torch import Tensor, nn

from torch_blindinpaint.backends.choice import Backend
from torch_blindinpaint.detectors.noise_levels.measure import send_weights_to
from torch_blindinpaint.layers.base import RestoringLayer
from torch_blindinpaint.layers.context import Context, Setup
from torch_blindinpaint.layers.denoiser_step import DenoiserStep
from torch_blindinpaint.layers.estimation.start import find_start
from torch_blindinpaint.layers.inpaint import Blur, KernelLike, TVInpaint, TVLayer
from torch_blindinpaint.layers.inputs import check_count
from torch_blindinpaint.layers.mask import OutlierMask, check_tie_break
from torch_blindinpaint.layers.parameters import Setting, check_learn, number_setting
from torch_blindinpaint.layers.schedule import (
    PerRound,
    Schedule,
    check_length,
    level_name_of,
    missing_settings,
)
from torch_blindinpaint.layers.secants import Estimator, add_secant_slopes, hold_for_secants
from torch_blindinpaint.layers.steps import built_in, shared_option
from torch_blindinpaint.noise import NoiseKind, check_kind
from torch_blindinpaint.solvers.bregman import SplitBregman
from torch_blindinpaint.solvers.masks import MaskRule, tie_breaker
from torch_blindinpaint.solvers.result import Restoration

#: An inpainting step, `(f, trusted, u) -> u`, or a mask step, `(residual) -> trusted`.
Step = Callable[..., Tensor]

_UNUSED_LAMBDA1 = (
    "lambda1 weighs TV, which your inpaint step replaces, so it cannot be learned; "
    "give the step a parameter of its own"
)
_TOL_NEEDS_ONE_VALUE = (
    "tol compares the energies of two rounds, so each setting must be the same in every round; "
    "leave tol out to use one value per outer iteration"
)


class AOP(TVLayer, RestoringLayer):
    """Adaptive outlier pursuit, the paper's Algorithm 2.

    Minimise `½ Σ Λ |Hu − f|² + λ1 TV(u)` over the image `u` and over binary masks Λ with at most L
    zeros, by turns. Each channel of a pixel is trusted or not on its own.

    A setting that is not given is estimated for each sample, on its device and in any units.
    `solve(f).settings` holds the values that were used.

    The two steps are the child modules `inpaint`, a `TVInpaint`, and `mask`, an `OutlierMask`.
    Either can be replaced, hooked or frozen. H belongs to the layer, since both steps use it.

    Args:
        lambda1: The weight of the TV term, or one for each outer iteration. It is in the
            data's units.
        outlier_fraction: L as a share of a sample's values, or one for each outer iteration. With
            shape `[1, C]`, a share of each channel.
        noise: Picks the first mask: ACWMF for `"random"`, AMF for `"salt_pepper"`, a 5×5 median
            for `"bright"` and `"dark"`. The last two flag residuals of one sign only. `"auto"`
            estimates each picture's kind along with the settings; it is `"random"` if both are
            given, and for any other data.
        kernel: H, as a convolution kernel centred at `k // 2`. `None` is the identity.
        outer_iterations: The rounds of inpainting and masking; with `tol`, their limit.
        inner_iterations: Split Bregman iterations in each round. The default is 10 for real
            pictures, and 20 if the FFT deblurs them; 15 for signals, volumes and complex data; and
            50 under any other kernel or an operator.
        tol: Stop a sample once a round lowers its energy by at most this much. It needs settings
            that are the same in every round. With your own inpainting step, it bounds the change
            `½ Σ |Hu − Hu′|²` between two rounds instead.
        learn: Which of `"lambda1"`, `"outlier_fraction"` and `"kernel"` become parameters. `True`
            names the first two. Of a setting that is estimated, a factor is learned.
        backend: `"auto"`, `"torch"` (the reference), `"numba"` or `"triton"`.
        estimator: The gradient for λ1 and L. `"secant"` costs two more solves for each and finds
            the best values; `"straight_through"` is biased. The gradient for the image, the kernel,
            the weights and a map of λ1 or λ2 is always straight-through.
        checkpoint: On the reference path, recompute iterations in the backward pass to save memory.
        tie_break: τ of the paper's section 4: adds τ times a fixed uniform number to the cost of
            trusting each pixel, so that no two costs are equal.
        seed: The seed of those numbers.
        inpaint: The inpainting step: a `TVInpaint` with its own λ1, or any `(f, trusted, u) -> u`
            in place of TV, such as a `DenoiserStep`.
        mask: The mask step: an `OutlierMask` with its own L or λ2, or any `(residual) -> trusted`.
        operator: Any linear H, in place of a kernel: `(forward, adjoint)`, or an object with `A`
            and `A_adjoint`. `f` is then `[B, ...]` in any shape, and `u` is shaped like
            `adjoint(f)`. A module's parameters train with the layer.
        dims: The number of axes along which TV and the kernel act: 1 for `[..., C, L]`, 2 for
            `[..., C, H, W]` or 3 for `[..., C, D, H, W]`.
        blur: How the kernel is applied: by the `"fft"`, or by `"conv2d"` in every iteration, which
            is slower but exports to ONNX.

    Examples:
        >>> import torch
        >>> f = torch.full((1, 16, 16), 0.5)
        >>> f[0, 3, 4] = 1.0
        >>> AOP().solve(f, outlier_count=1).outliers.nonzero()
        tensor([[0, 3, 4]])
    """

    #: The setting of the `OutlierMask` that the constructor builds.
    level_name: ClassVar[str] = "outlier_fraction"
    stored_options: ClassVar[tuple[str, ...]] = (
        "noise", "outer_iterations", "inner_iterations", "tol", "learn", "estimator", "checkpoint",
        "tie_break", "seed", "dims", "blur",
    )  # fmt: skip
    settings_serve_aop = True

    inner_iterations = shared_option("iterations", None, "inpaint")
    checkpoint = shared_option("checkpoint", False, "inpaint")
    blur = shared_option("blur", "fft", "inpaint")
    dims = shared_option("dims", 2, "inpaint", "mask")
    backend = shared_option("backend", "auto", "inpaint", "mask")
    noise = shared_option("noise", "random", "mask")
    tie_break = shared_option("tie_break", 0.0, "mask")
    seed = shared_option("seed", 0, "mask")

    def __init__(
        self,
        lambda1: float | Sequence[float] | None = None,
        outlier_fraction: float | Sequence[float] | None = None,
        noise: NoiseKind | Literal["auto"] = "auto",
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
        inpaint: Step | None = None,
        mask: Step | None = None,
        operator: Any = None,
        dims: int = 2,
        blur: Blur = "fft",
    ) -> None:
        check_count("outer_iterations", outer_iterations)
        if inner_iterations is not None:
            check_count("inner_iterations", inner_iterations)
        if noise != "auto":
            check_kind(noise)
        check_tie_break(tie_break)
        if tol is not None and not tol >= 0:
            raise ValueError(f"tol must be None or an energy of at least 0, got {tol}")
        if estimator not in get_args(Estimator):
            raise ValueError(f"estimator must be one of {get_args(Estimator)}, got {estimator!r}")
        names = check_learn(learn, ("lambda1", self.level_name, "kernel"))
        tv = built_in(inpaint, TVInpaint)
        dims = tv.dims if tv is not None and dims == 2 else dims
        super().__init__(kernel, backend, operator, dims, blur, learn_kernel="kernel" in names)
        self.outer_iterations, self.tol, self.estimator = outer_iterations, tol, estimator
        self.inner_iterations, self.checkpoint = inner_iterations, checkpoint
        self.noise, self.tie_break, self.seed = noise, tie_break, seed

        self.inpaint: Step = self._inpaint_step(inpaint, lambda1, "lambda1" in names, learn is True)
        is_learned = self.level_name in names
        self.mask: Step = self._mask_step(mask, outlier_fraction, is_learned, learn is True)
        self.order_parameters()
        self._check_rounds()

    def forward(
        self,
        f: Tensor,
        *,
        known_bad: Tensor | None = None,
        ignore: Tensor | None = None,
        **options: Any,
    ) -> Tensor:
        """The restored image: `solve(f, ...).image`, without the last mask and the energies."""
        setup = self._set_up(f, report=False, known_bad=known_bad, ignore=ignore, **options)
        return setup.problem.for_caller(self._alternate(setup).image)

    def solve(
        self,
        f: Tensor,
        *,
        lambda1: PerRound | None = None,
        outlier_fraction: PerRound | None = None,
        outlier_count: PerRound | None = None,
        lambda2: PerRound | None = None,
        kernel: Tensor | None = None,
        known_bad: Tensor | None = None,
        ignore: Tensor | None = None,
        measured: Tensor | None = None,
        weights: Tensor | None = None,
        operator: Any = None,
        init: Tensor | None = None,
    ) -> Restoration:
        """Restore `f`, and return the mask, the energies and the settings that were used too.

        The settings, `kernel` and `operator` replace the layer's own for this call, and receive
        gradients. A setting is a number, a tensor with a value for each sample, or a list of such
        tensors with one for each round. Masks and weights are broadcast against `f`.

        Args:
            f: The data, real or complex `[..., C, H, W]`.
            lambda1: λ1. It may also be a map, `[..., 1, H, W]`.
            outlier_fraction: L, as a share of the measured values.
            outlier_count: L as a number of values, in place of the fraction.
            lambda2: The price of an outlier, in place of L. It may also be a map like `f`.
            kernel: The blur, or one for each sample.
            known_bad: Values that are outliers on top of L, as NaN and infinite ones always are.
            ignore: Values without data. They are never read, flagged or changed.
            measured: The values that hold data. The others are outliers on top of L.
            weights: w in `½ Σ Λ w |Hu − f|²`, such as 1/σ² for unequal noise. Outliers are ranked
                by `w |Hu − f|²`. A value of weight 0 counts as not measured.
            operator: Any linear H.
            init: A first guess in place of the layer's, shaped like the result.
        """
        setup = self._set_up(
            f, report=True, lambda1=lambda1, outlier_fraction=outlier_fraction,
            outlier_count=outlier_count, lambda2=lambda2, kernel=kernel, known_bad=known_bad,
            ignore=ignore, measured=measured, weights=weights, operator=operator, init=init,
        )  # fmt: skip
        return setup.problem.restoration(self._alternate(setup))

    def _alternate(self, setup: Setup) -> Restoration:
        """Algorithm 2. `now` holds u and Λ, and starts with the first guess."""
        now, inpaint, mask = Context(setup), self.inpaint, self.mask
        now.set_mask(mask(now.residual(), **now.options_for(mask)))
        for k in range(self.outer_iterations):
            now.set_image(inpaint(now.f, now.trusted, now.u, **now.options_for(inpaint)))
            if k == self.outer_iterations - 1 and not setup.report:
                break  # the last mask would not change the image
            now.set_mask(mask(now.residual(), **now.options_for(mask)))
            if now.has_converged():
                break
        return add_secant_slopes(now.result(), setup, self._alternate)

    def _set_up(
        self,
        f: Tensor,
        *,
        report: bool,
        lambda1: PerRound | None = None,
        outlier_fraction: PerRound | None = None,
        outlier_count: PerRound | None = None,
        lambda2: PerRound | None = None,
        init: Tensor | None = None,
        **data: Any,
    ) -> Setup:
        """All that comes before the loop: the problem, the first guess and the settings."""
        self._check_rounds()
        tv, own_mask = built_in(self.inpaint, TVInpaint), built_in(self.mask, OutlierMask)
        problem = self._pose(f, **data)
        problem.find_units(problem.batch.f.detach(), problem.batch.bad)
        own = self.named_settings()
        levels = {
            "outlier_fraction": outlier_fraction, "outlier_count": outlier_count, "lambda2": lambda2
        }  # fmt: skip
        missing = missing_settings(own, lambda1, levels)
        is_penalized = level_name_of(own, levels) == "lambda2"
        problem, noise, start, guess, estimates = find_start(
            problem, missing, is_penalized, self.noise, self.backend, init
        )
        schedule = Schedule.of(problem, own, lambda1, levels, self.outer_iterations, estimates)
        if tv is None and lambda1 is not None and any(x.requires_grad for x in schedule.lambda1):
            raise ValueError(_UNUSED_LAMBDA1)
        if own_mask is None and schedule.levels:
            raise ValueError(f"your mask step replaces the one that takes {schedule.level_name}")
        if self.tol is not None and schedule.varies:
            raise ValueError(_TOL_NEEDS_ONE_VALUE)

        jitter = tie_breaker(problem.batch.f, self.tie_break, self.seed)
        setup = Setup(
            problem, start, guess, schedule,
            SplitBregman(problem.operator, self.backend, self.checkpoint),
            MaskRule(noise, problem.batch.bad, jitter, self.backend, problem.span(guess)),
            self.outer_iterations, self.inner_iterations or problem.operator.inner_iterations,
            self.tol, report or self.tol is not None, tv is not None, own_mask is not None,
        )  # fmt: skip
        return hold_for_secants(setup) if self.estimator == "secant" else setup

    @property
    def outlier_fraction(self) -> Tensor | None:
        """The current L as a share of a sample's values, if the mask step has such a number."""
        return self._value_of("outlier_fraction")

    @property
    def lambda2(self) -> Tensor | None:
        """The current price of an outlier, if the mask step has such a number."""
        return self._value_of("lambda2")

    def named_settings(self) -> dict[str, Setting]:
        """The layer's settings, with those of its two steps."""
        tv, mask = built_in(self.inpaint, TVInpaint), built_in(self.mask, OutlierMask)
        steps = (step.named_settings() for step in (tv, mask) if step is not None)
        return super().named_settings() | {name: x for step in steps for name, x in step.items()}

    def order_parameters(self) -> None:
        """Put λ1, the kernel, L and all others in this order, on which optimiser states rely."""
        names = ["settings", "mask", "operator"]
        names.insert(3 if built_in(self.inpaint, TVInpaint) is None else 0, "inpaint")
        for name in names:
            if name in self._modules:
                self._modules[name] = self._modules.pop(name)

    def __setattr__(self, name: str, value: Any) -> None:
        if name in ("inpaint", "mask"):
            if not callable(value):
                form = "(f, trusted, u) -> u" if name == "inpaint" else "(residual) -> trusted"
                raise TypeError(f"{name} must be a callable {form}, got {value!r}")
            if not isinstance(value, nn.Module):
                self._modules.pop(name, None)
        super().__setattr__(name, value)

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        """The estimator's weights are shared by all layers, and follow any of them to a device."""
        super()._apply(fn, recurse)
        for setting in self.named_settings().values():
            if setting.is_estimated:
                send_weights_to(setting.get_buffer("placeholder").device)
        return self

    def _assign(self, name: str, value: Any) -> None:
        for step in (built_in(self.inpaint, TVInpaint), built_in(self.mask, OutlierMask)):
            if step is not None and name in step.settings:
                return setattr(step, name, value)
        return super()._assign(name, value)

    def _own_model(self) -> tuple[Tensor | None, Any]:
        """H may also have come with a `TVInpaint`."""
        tv = built_in(self.inpaint, TVInpaint)
        if tv is None or ("kernel" not in tv.settings and tv.operator is None):
            return super()._own_model()
        if "kernel" in self.settings or self.operator is not None:
            raise ValueError(
                "give the kernel or the operator to the layer or to its step, not both"
            )
        return tv.kernel, tv.operator

    def _inpaint_step(self, step: Step | None, lambda1: Any, learn: bool, learn_all: bool) -> Step:
        if step is None:
            return TVInpaint(
                lambda1, self.inner_iterations, backend=self.backend, checkpoint=self.checkpoint,
                learn=("lambda1",) if learn else (), dims=self.dims, blur=self.blur,
            )  # fmt: skip
        if (tv := built_in(step, TVInpaint)) is not None:
            has_count = self.inner_iterations is not None and tv.iterations is not None
            if lambda1 is not None or has_count or (learn and "lambda1" not in tv.learn):
                raise ValueError(
                    "your TVInpaint has its own settings: pass lambda1, iterations and learn to it"
                )
        elif (learn and not learn_all) or isinstance(lambda1, nn.Parameter):
            raise ValueError(_UNUSED_LAMBDA1)
        elif lambda1 is not None:  # only the reported energy uses it
            self.settings["lambda1"] = number_setting("lambda1", lambda1, False, for_aop=True)
        return step

    def _mask_step(self, step: Step | None, level: Any, learn: bool, learn_all: bool) -> Step:
        name = self.level_name
        if step is None:
            noise = "random" if self.noise == "auto" else self.noise
            return OutlierMask.with_setting(
                name, level, learn=learn, noise=noise, tie_break=self.tie_break,
                seed=self.seed, backend=self.backend, dims=self.dims,
            )  # fmt: skip
        mask = built_in(step, OutlierMask)
        cannot_learn = not learn_all if mask is None else not mask.learn
        if level is not None or (learn and cannot_learn):
            raise ValueError(f"your mask step has its own settings: pass {name} and learn to it")
        return step

    def _check_rounds(self) -> None:
        """Raise if the values for each round do not suit the other options."""
        for name, setting in self.named_settings().items():
            check_length(name, setting.rounds, self.outer_iterations)
            if self.tol is not None and setting.rounds > 1:
                raise ValueError(_TOL_NEEDS_ONE_VALUE)
        if isinstance(self.inpaint, DenoiserStep):
            self.inpaint.check_rounds(self.outer_iterations)


class PenalizedAOP(AOP):
    """The paper's Algorithm 1: each outlier costs λ2, instead of their number being limited.

    Minimise `½ Σ Λ |Hu − f|² + λ1 TV(u) + λ2 Σ (1 − Λ)`. A pixel is distrusted when its residual
    exceeds `√(2 λ2)`. This is `AOP` with the mask step `OutlierMask(lambda2=lambda2)`, so `lambda2`
    takes the place of `outlier_fraction`, and all else is the same.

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
        lambda1: float | Sequence[float] | None = None,
        lambda2: float | Sequence[float] | None = None,
        noise: NoiseKind | Literal["auto"] = "auto",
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
        inpaint: Step | None = None,
        mask: Step | None = None,
        operator: Any = None,
        dims: int = 2,
        blur: Blur = "fft",
    ) -> None:
        super().__init__(
            lambda1, lambda2, noise, kernel, outer_iterations, inner_iterations, tol, learn,
            backend, estimator=estimator, checkpoint=checkpoint, tie_break=tie_break, seed=seed,
            inpaint=inpaint, mask=mask, operator=operator, dims=dims, blur=blur,
        )  # fmt: skip
