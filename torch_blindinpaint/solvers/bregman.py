"""TV inpainting, `min ½ Σ Λ (Hu − f)² + λ1 TV(u)`: every back end behind one class."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor
from torch.utils.checkpoint import checkpoint

from torch_blindinpaint.backends import reference
from torch_blindinpaint.backends.choice import Backend, use_numba, use_triton
from torch_blindinpaint.backends.numba import fused
from torch_blindinpaint.backends.triton import gpu
from torch_blindinpaint.ops.blur import margins
from torch_blindinpaint.ops.padding import pad_symmetric
from torch_blindinpaint.ops.tracing import is_exporting_to_onnx, is_transformed
from torch_blindinpaint.ops.tv import gradient, total_variation
from torch_blindinpaint.solvers import deblur
from torch_blindinpaint.solvers.alternation import State

_NEIGHBOURS = 4.0
# A network may predict a λ1 so small that its reciprocal, or a gradient, overflows float32.
_MIN_LAMBDA1 = 1e-10


@dataclass(frozen=True)
class SplitBregman:
    """The solver's settings. It keeps no state: that is a value, which `start` makes.

    Images are finite `[B, C, H, W]` float32 or float64 tensors, `lambda1` is `[B, 1, 1, 1]` or a
    map `[B, 1, H, W]`, and the kernel is `[B or 1, C or 1, kh, kw]`.
    """

    kernel: Tensor | None = None
    backend: Backend = "auto"
    checkpoint: bool = False

    def start(self, image: Tensor) -> State:
        """The state that holds a first guess at the image."""
        if self.kernel is None or image.numel() == 0:
            return State(image, image, image, (gradient(image),))
        if is_exporting_to_onnx():
            raise NotImplementedError(
                "deblurring cannot be exported to ONNX, which lacks complex arithmetic; "
                "leave out the kernel, or use torch.export"
            )
        return _from_canvas(deblur.start(image, self.kernel), self.kernel, image)

    def advance(
        self,
        state: State,
        f: Tensor,
        trusted: Tensor,
        lambda1: Tensor,
        iterations: int,
        *,
        blend: bool = False,
    ) -> State:
        """Run `iterations` more iterations. With `blend`, see `_blended`."""
        if iterations == 0 or f.numel() == 0:
            return state
        # Dividing the objective by λ1·μ leaves `weight` on the data and `radius` on the TV.
        penalty = reference.PENALTY if self.kernel is None else deblur.PENALTY
        radius: float | Tensor = 1 / penalty
        lambda1 = lambda1.clamp(min=_MIN_LAMBDA1)
        if _is_map(lambda1):
            mean = lambda1.mean((-2, -1), keepdim=True)
            relative = lambda1 / mean
            if self.kernel is not None:
                relative = deblur.to_canvas(relative, self.kernel)
            lambda1, radius = mean, relative.unsqueeze(1) / penalty
        full = 1 / (lambda1 * penalty)

        if self.kernel is None:
            weight = _blended(trusted, full, _NEIGHBOURS) if blend else trusted * full
            u, v = self._denoise(f, weight, state.image, state.carry[0], radius, iterations)
            return State(u, u, u, (v,))

        kernel, rho = self.kernel, deblur.data_penalty(full)
        weight = _blended(trusted, full, rho) if blend else trusted * full
        canvas = self._in_segments(
            lambda x, n: deblur.iterate(
                f, weight, kernel, rho, x[-2], x[-1], radius, n, self.backend
            ),
            state.carry,
            iterations,
        )
        return _from_canvas(canvas, kernel, f)

    def energy(self, state: State, f: Tensor, trusted: Tensor, lambda1: Tensor) -> Tensor:
        """The objective, as `[B]`."""
        residual = (state.fitted - f).masked_fill(trusted == 0, 0)
        misfit = (trusted * residual * residual).sum((1, 2, 3)) / 2
        return misfit + self.regularisation(state, lambda1)

    def regularisation(self, state: State, lambda1: Tensor) -> Tensor:
        """λ1·TV(u), as `[B]`."""
        if self.kernel is not None and _is_map(lambda1):
            lambda1 = pad_symmetric(lambda1, margins(self.kernel))
        return total_variation(state.scene, lambda1)

    def _denoise(
        self, f: Tensor, weight: Tensor, u: Tensor, v: Tensor, radius: float | Tensor, count: int
    ) -> tuple[Tensor, ...]:
        if f.shape[-2] * f.shape[-1] == 1:  # no neighbours, and so no TV
            return torch.where(weight > 0, f, u), v
        if not isinstance(radius, Tensor):
            if use_numba(f, self.backend):
                return fused.iterate(f, weight, u, v, radius, count)
            if use_triton(self.backend, f, weight, u, v):
                return gpu.iterate(f, weight, u, v, radius, count)
        return self._in_segments(
            lambda x, n: reference.iterate(f, weight, x[0], x[1], radius, n), (u, v), count
        )

    def _in_segments(
        self,
        run: Callable[[tuple[Tensor, ...], int], tuple[Tensor, ...]],
        carried: tuple[Tensor, ...],
        iterations: int,
    ) -> tuple[Tensor, ...]:
        """Run the iterations; if checkpointing, autograd keeps about √iterations of them."""
        if not self.checkpoint or not torch.is_grad_enabled() or is_transformed():
            return run(carried, iterations)

        def segment(count: int, *tensors: Tensor) -> tuple[Tensor, ...]:
            return run(tensors, count)  # autograd's hooks, such as offloading, miss a tuple

        length = math.isqrt(iterations - 1) + 1
        for done in range(0, iterations, length):
            count = min(length, iterations - done)
            carried = checkpoint(segment, count, *carried, use_reentrant=False)
        return carried


def _blended(trusted: Tensor, full: Tensor, stiffness: float | Tensor) -> Tensor:
    """A data weight that equals `trusted·full` for a binary mask, but has a more telling slope.

    A pixel's update is `(S + w f)/(n + w)`, where `n` is the `stiffness` of its other terms. With
    `w = Λ·full` the slope in Λ is huge at 0 and flat at 1, and a straight-through estimator asks
    for fewer outliers whatever the truth. This `w` makes the update linear in Λ: a blend of the
    trusted and the untrusted update.
    """
    return trusted * full / (1 + (1 - trusted) * (full / stiffness))


def _is_map(lambda1: Tensor) -> bool:
    return lambda1.shape[-2] * lambda1.shape[-1] > 1


def _from_canvas(canvas: tuple[Tensor, ...], kernel: Tensor, like: Tensor) -> State:
    u, blurred, v, t = canvas
    return State(*deblur.crop(u, blurred, kernel, like.shape[-2], like.shape[-1]), (v, t))
