"""Blind inpainting as deepinv's own kinds of object. Pictures are `[B, C, H, W]` in [0, 1].

Examples:
    >>> physics = deepinv.physics.Denoising(RandomValuedNoise(0.2))
    >>> y = physics(torch.full((1, 1, 32, 32), 0.5))
    >>> BlindInpaintingReconstructor(method="tv")(y, physics).shape
    torch.Size([1, 1, 32, 32])
"""

import inspect
from typing import Any, get_args

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from torch_blindinpaint.layers.aop import AOP
from torch_blindinpaint.noise import NoiseKind, corrupt
from torch_blindinpaint.ops.blur import margins
from torch_blindinpaint.pipeline.api import restore
from torch_blindinpaint.pipeline.options import Options
from torch_blindinpaint.solvers.operators.functions import applied
from torch_blindinpaint.solvers.probes import white_noise

try:
    import deepinv
    from deepinv.utils import TensorList
except ModuleNotFoundError as error:
    raise ModuleNotFoundError("these classes need the [deepinv] extra: deepinv") from error

__all__ = ["BlindInpaintingDenoiser", "BlindInpaintingReconstructor", "RandomValuedNoise"]


class RandomValuedNoise(deepinv.physics.NoiseModel):
    """Add Gaussian noise of level `sigma`, then replace a `fraction` of the values by uniform ones.

    Each level is a number or has one value per sample. As with deepinv's own noise models, a level
    passed to a call stays in force.

    Examples:
        >>> RandomValuedNoise(0.2, sigma=0.01)(torch.rand(2, 1, 16, 16)).shape
        torch.Size([2, 1, 16, 16])
    """

    def __init__(
        self,
        fraction: float | Tensor = 0.25,
        sigma: float | Tensor = 0.0,
        rng: torch.Generator | None = None,
    ) -> None:
        super().__init__(noise_model=self.forward, rng=rng)
        self.register_buffer("fraction", torch.as_tensor(fraction))
        self.register_buffer("sigma", torch.as_tensor(sigma))

    def forward(
        self,
        x: Tensor,
        fraction: float | Tensor | None = None,
        sigma: float | Tensor | None = None,
        seed: int | None = None,
        **physics_parameters: Any,
    ) -> Tensor:
        """The noisy `x`. deepinv also hands over the parameters that are meant for the physics."""
        self.update_parameters(fraction=fraction, sigma=sigma)
        self.rng_manual_seed(seed)
        return corrupt(
            x, "random", self.fraction.flatten(), self.sigma.flatten(), generator=self.rng
        )

    def __mul__(self, other: deepinv.physics.NoiseModel) -> deepinv.physics.NoiseModel:
        """`other`, and then this noise. The inherited product would drop deepinv's own models."""
        return deepinv.physics.NoiseModel(lambda x: self(other(x)), rng=self.rng)


def _solve(layer: Any, y: Tensor, **facts: Any) -> Tensor:
    """Run a layer with those of the `facts` that it takes. H must not go unheeded."""
    takes = inspect.signature(layer.solve).parameters
    if facts.get("kernel") is not None and "kernel" not in takes:
        raise ValueError(f"{type(layer).__name__} does not deblur; use an AOP layer, or no layer")
    if "operator" in facts and "operator" not in takes:
        raise ValueError(
            f"{type(layer).__name__} does not invert {type(facts['operator']).__name__}; "
            "use an AOP layer, or no layer"
        )
    if "measured" not in takes and facts["measured"] is not None:
        facts["known_bad"] = ~facts["measured"]
    return layer.solve(y, **{name: fact for name, fact in facts.items() if name in takes}).image


class _Restorer(nn.Module):
    """What the denoiser and the reconstructor share: a layer, or else the options of `restore`."""

    def __init__(
        self,
        layer: nn.Module | None = None,
        *,
        method: str = "auto",
        noise: str = "auto",
        outlier_fraction: float | None = None,
    ) -> None:
        super().__init__()
        if layer is not None and not callable(getattr(layer, "solve", None)):
            raise TypeError(f"layer must have a `solve` method, as AOP has; got {layer!r}")
        if layer is not None and (method, noise, outlier_fraction) != ("auto", "auto", None):
            raise ValueError("a layer has its own settings; give it or the other options, not both")
        Options(method, noise, None, outlier_fraction)  # Checks them.
        self.layer, self.method = layer, method
        self.noise, self.outlier_fraction = noise, outlier_fraction

    def _restore(
        self,
        y: Tensor,
        sigma: Tensor | None = None,
        kernel: Tensor | None = None,
        measured: Tensor | None = None,
    ) -> Tensor:
        """`sigma` is `[B]`, `kernel` is `[B or 1, C or 1, kh, kw]`, and `measured` is like `y`."""
        if y.ndim != 4:
            raise ValueError(f"images must be [B, C, H, W], got shape {tuple(y.shape)}")
        if self.layer is not None:
            return _solve(self.layer, y, sigma=sigma, kernel=kernel, measured=measured)
        if measured is not None:
            y = y.masked_fill(~measured, torch.nan)
        restored = torch.empty_like(y)
        for b, sample in enumerate(y):
            level = None if sigma is None else float(sigma[b])
            kernels = None if kernel is None else kernel.detach().expand(len(y), -1, -1, -1)[b]
            restored[b] = self._restore_sample(sample, level, kernels)
        return restored

    def _restore_sample(self, y: Tensor, sigma: float | None, kernels: Tensor | None) -> Tensor:
        def run(planes: Tensor, kernel: Tensor | None) -> Tensor:
            return restore(planes, self.method, self.noise, sigma, self.outlier_fraction, kernel)

        # `restore` has one kernel for all channels, and takes the last of two or four for alpha.
        each = [None] * len(y) if kernels is None else list(kernels.expand(len(y), -1, -1))
        if len(y) not in (2, 4) and (kernels is None or (kernels == kernels[0]).all()):
            return run(y, each[0])
        return torch.stack([run(plane, kernel) for plane, kernel in zip(y, each, strict=True)])


class BlindInpaintingDenoiser(_Restorer, deepinv.models.Denoiser):
    """A deepinv `Denoiser` for impulses mixed with Gaussian noise.

    Args:
        layer: The layer to apply. It is differentiable and keeps its own settings; it is told
            `sigma` if its `solve` takes that. Without one, `restore` estimates whatever it is not
            told, and no gradient passes through.
        method: As for `restore`, like `noise` and `outlier_fraction`.

    Examples:
        >>> BlindInpaintingDenoiser(method="tv")(torch.rand(2, 3, 16, 16), sigma=0.05).shape
        torch.Size([2, 3, 16, 16])
    """

    def forward(self, x: Tensor, sigma: float | Tensor | None = None) -> Tensor:
        """`sigma` is the Gaussian part's level: a number, one for each sample, or `None`."""
        if sigma is None:
            return self._restore(x)
        levels = torch.as_tensor(sigma, device=x.device).flatten()
        if len(levels) not in (1, len(x)):
            raise ValueError(f"sigma must be a number or {len(x)} values, got {len(levels)}")
        return self._restore(x, levels.expand(len(x)))


class BlindInpaintingReconstructor(_Restorer, deepinv.models.Reconstructor):
    """A deepinv `Reconstructor` for any linear physics.

    H and the missing values come from the physics; the outliers are found blindly, and a layer's
    `outlier_fraction` is a share of the values that were measured. The arguments are those of
    `BlindInpaintingDenoiser`. Pictures under `Denoising`, `Inpainting`, `Blur` or `BlurFFT` suit
    any layer. Other physics need an `AOP` or a `PenalizedAOP`; without a layer, `AOP()` runs.

    Examples:
        >>> from deepinv.physics import Denoising
        >>> physics = Denoising(RandomValuedNoise(0.2))
        >>> BlindInpaintingReconstructor()(physics(torch.rand(2, 1, 16, 16)), physics).shape
        torch.Size([2, 1, 16, 16])
    """

    def forward(self, y: Tensor, physics: deepinv.physics.Physics, **hints: Any) -> Tensor:
        """The estimate of `x`. `hints` from deepinv's trainer, such as `x_gt`, are unused."""
        if not isinstance(y, Tensor):
            return self._invert_stack(y, physics)
        if y.ndim == 4 and y.is_floating_point():
            if isinstance(physics, deepinv.physics.Denoising):
                return self._restore(y)
            if isinstance(physics, deepinv.physics.Inpainting):
                return self._inpaint(y, physics)
            if isinstance(physics, deepinv.physics.Blur | deepinv.physics.BlurFFT):
                return self._deblur(y, physics)
        return self._invert(y, physics)

    def _inpaint(self, y: Tensor, physics: Any) -> Tensor:
        """A soft mask dims the values that it lets through, so they are divided by it."""
        mask = physics.mask.expand_as(y)
        measured = mask != 0
        y = y / mask.masked_fill(~measured, 1)
        if self.layer is None or not mask.is_floating_point():
            return self._restore(y, measured=measured)
        # The division magnifies the noise, and the weights undo that.
        return _solve(self.layer, y, measured=measured, weights=mask**2)

    def _deblur(self, y: Tensor, physics: Any) -> Tensor:
        if physics.filter is None or physics.filter.ndim != 4:
            raise ValueError("the physics needs a filter of shape [B or 1, C or 1, kh, kw]")
        kernel, seen = physics.filter, None
        if isinstance(physics, deepinv.physics.Blur) and physics.padding == "valid":
            # This blur crops the image. The border that it took is inpainted.
            seen = F.pad(torch.ones_like(y, dtype=torch.bool), margins(kernel))
            y = F.pad(y, margins(kernel))
        gain = kernel.sum((-2, -1), keepdim=True)
        return self._restore(y, kernel=kernel / gain, measured=seen) / gain

    def _invert_stack(self, parts: Any, physics: Any) -> Tensor:
        """Stacked physics measure a list of tensors, which become one vector."""
        _require_linear(physics)
        shapes = [part.shape[1:] for part in parts]

        def join(parts: Any) -> Tensor:
            return torch.cat([part.flatten(1) for part in parts], 1)

        def adjoint(y: Tensor, **hints: Any) -> Tensor:
            pieces = zip(y.split([shape.numel() for shape in shapes], 1), shapes, strict=True)
            return physics.A_adjoint(TensorList([x.unflatten(1, shape) for x, shape in pieces]))

        joined = deepinv.physics.LinearPhysics(lambda x, **hints: join(physics.A(x)), adjoint)
        return self._invert(join(parts), joined)

    def _invert(self, y: Tensor, physics: Any) -> Tensor:
        _require_linear(physics)
        with torch.no_grad():
            image = applied(physics.A_adjoint, torch.zeros_like(y))
            # deepinv keeps zeros where nothing is measured, as on the missing lines of k-space.
            one, other = (physics.A(white_noise(image, seed)) for seed in (0, 1))
            measured = (one != 0) | (other != 0)
        if self.layer is not None:
            return _solve(self.layer, y, operator=physics, measured=measured)
        if self.method not in ("auto", "tv"):
            raise ValueError(f"method={self.method!r} does not invert {type(physics).__name__}")
        noise: Any = self.noise if self.noise in get_args(NoiseKind) else "random"
        fraction = 0.0 if self.noise == "none" else self.outlier_fraction
        dims = min(max(image.ndim - 2, 1), 3)
        layer = AOP(outlier_fraction=fraction, noise=noise, operator=physics, dims=dims)
        with torch.no_grad():
            return layer(y, measured=measured)


def _require_linear(physics: Any) -> None:
    if not isinstance(physics, deepinv.physics.LinearPhysics):
        raise TypeError(f"physics must be a LinearPhysics, got {type(physics).__name__}")
