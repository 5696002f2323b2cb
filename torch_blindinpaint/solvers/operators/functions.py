"""A user's own operator, of which nothing is known but its two functions."""

import math
from collections.abc import Callable
from itertools import combinations

import torch
from torch import Tensor

from torch_blindinpaint.ops.blur import full_precision
from torch_blindinpaint.ops.per_sample import against, rms, total
from torch_blindinpaint.ops.tracing import has_values
from torch_blindinpaint.solvers.operators.base import Operator
from torch_blindinpaint.solvers.probes import white_noise

Map = Callable[[Tensor], Tensor]

# Power iteration approaches the norm from below, and the iteration is unstable above it.
_POWER_ITERATIONS, _SAFETY = 20, 1.05
# How far the two functions may be from an exact pair. Projectors that interpolate along the rays
# one way and on the detector the other way are off by a few percent, and converge.
_TOLERANCE, _PROBES = 0.1, 3
# Seen in torch 2.10 and 2.11. The adjoint of deepinv's tomography is such a product.
_VJP_IS_ZERO_IN_INFERENCE_MODE = torch.__version__ < "2.14"


class Functions(Operator):
    """H as two functions, between `[B, *image_shape]` and `[B, *data_shape]`.

    The last `dims` axes of an image are its grid, and all others are its channels. The gains are
    measured anew for each `f`, since H may be learned or changed, and they carry its gradients.
    """

    def __init__(
        self, forward: Map, adjoint: Map, f: Tensor, data_shape: tuple[int, ...], dims: int
    ) -> None:
        self._forward, self._adjoint, self.dims = forward, adjoint, dims
        self._data_shape, self._folded = data_shape, f.shape[1:]
        image = _called("adjoint", adjoint, f.detach(), data_shape)
        if image.ndim <= dims or image.shape[0] != f.shape[0]:
            raise ValueError(
                f"the adjoint must return {f.shape[0]} samples with at least dims={dims} "
                f"axes each, got shape {tuple(image.shape)}; for vectors pass dims=1"
            )
        self.image_shape = tuple(image.shape[1:])
        self._scene = math.prod(self.image_shape[:-dims]), *self.image_shape[-dims:]
        probe = white_noise(image, 0).view(f.shape[0], *self._scene)
        self._probe = probe
        self._check_adjoint(probe)
        self.norm, self.gain = self._gains(probe)

    def forward(self, scene: Tensor) -> Tensor:
        data = _called("forward", self._forward, scene, self.image_shape)
        if data.shape != (expected := (scene.shape[0], *self._data_shape)):
            raise ValueError(
                f"the operator maps images of shape {self.image_shape} to shape "
                f"{tuple(data.shape)}, but f has shape {expected}"
            )
        return data.reshape(scene.shape[0], *self._folded)

    def adjoint(self, data: Tensor) -> Tensor:
        image = _called("adjoint", self._adjoint, data, self._data_shape)
        return image.reshape(data.shape[0], *self._scene)

    @torch.no_grad()
    def seen_values(self) -> Tensor:
        """Where the data depend on the image. deepinv keeps zeros for what it does not measure."""
        first, second = (self.forward(white_noise(self._probe, seed)) != 0 for seed in (0, 1))
        return first | second

    @torch.no_grad()
    def only_hides(self, seen: Tensor) -> Tensor | None:
        """`[B]`: whether H just zeroes the values that are not `seen`; `None` if it cannot."""
        if self.image_shape != self._data_shape:
            return None
        change = self.forward(self._probe) - self._probe.reshape(seen.shape) * seen
        return rms(change) < 1e-3

    def _gains(self, probe: Tensor) -> tuple[Tensor, Tensor]:
        """The largest gain by power iteration, and the gain for the probe."""
        sizes = math.sqrt(math.prod(self._folded) / math.prod(self._scene))
        typical = sizes * rms(self.forward(probe)) / rms(probe)
        scene = probe + 0.5  # for most operators the largest gain is that of a smooth image
        for _ in range(_POWER_ITERATIONS):
            data = self.forward(scene / against(rms(scene), scene))
            scene = self.adjoint(data / against(rms(data), data))
        return torch.maximum(_SAFETY * rms(scene) / sizes, typical), typical

    @torch.no_grad()
    def _check_adjoint(self, probe: Tensor) -> None:
        """Raise unless `HᵀH` is close to symmetric, and ⟨x, HᵀHx⟩ is close to ‖Hx‖².

        The first shows a wrong pattern, and the second an inverse or a wrong factor. Only data that
        H can produce are tried, since an inexact pair differs most on others. The answer is read
        even on a GPU, where one wait is little beside hundreds of calls of the operator.
        """
        if not has_values(probe) or (probe.is_cuda and torch.cuda.is_current_stream_capturing()):
            return
        scenes = [white_noise(probe, seed) for seed in range(_PROBES)]
        data = [self.forward(x) for x in scenes]
        if (data[0] == 0).flatten(1).all(1).any():
            raise ValueError("the operator maps every image to zero, so the data say nothing of it")
        size = against(rms(data[0]), probe)  # keeps the products within float32's range
        backs = [self.adjoint(y / against(size, y)) / size for y in data]

        def product(x: Tensor, y: Tensor) -> Tensor:
            return total(x.conj() * y).real

        ratio = product(scenes[0], backs[0]) / math.prod(self._folded)
        usual = rms(probe) * rms(backs[0]) * math.sqrt(math.prod(self._scene))
        pairs = combinations(zip(scenes, backs, strict=True), 2)
        skew = torch.stack([product(x, to_y) - product(y, to_x) for (x, to_x), (y, to_y) in pairs])
        if (is_off := (ratio - 1).abs() > _TOLERANCE).any():
            fault = f"⟨x, HᵀHx⟩ is {ratio[is_off][0]:.3g} times ‖Hx‖² for a test image"
        elif (skew.square().mean(0).sqrt() > _TOLERANCE * usual).any():
            fault = "HᵀH is not symmetric"
        else:
            return
        raise ValueError(
            f"the operator's second function is not the adjoint of its first: {fault}. H must be "
            "linear, and Hᵀ its conjugate transpose, not its inverse; torch.func.vjp of H gives it"
        )


def applied(function: Map, x: Tensor) -> Tensor:
    """`function(x)`, outside inference mode where that would silence an adjoint by autograd."""
    if _VJP_IS_ZERO_IN_INFERENCE_MODE and torch.is_inference_mode_enabled():
        with torch.inference_mode(False), torch.no_grad():
            return function(x.clone())
    return function(x)


def _called(name: str, function: Map, x: Tensor, shape: tuple[int, ...]) -> Tensor:
    try:
        with full_precision(x):
            result = applied(function, x.reshape(x.shape[0], *shape).contiguous())
    except RuntimeError as error:
        if "Half" not in str(error) and "BFloat16" not in str(error):
            raise
        raise TypeError(
            f"the operator's {name} must take {x.dtype}, as half precision is too coarse for the "
            "solver; convert the operator's tensors with .float()"
        ) from error
    if not isinstance(result, Tensor):
        raise TypeError(f"the operator's {name} must return a tensor, got {type(result).__name__}")
    return result.to(torch.promote_types(result.dtype, torch.float32))
