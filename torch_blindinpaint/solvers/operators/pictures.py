"""The fast path: real pictures in [0, 1], as they are or blurred.

For these two operators the step in `u` need not be linearised, and fused kernels run the
iterations. The paper's filters give the first guess.
"""

import torch
from torch import Tensor

from torch_blindinpaint.backends import reference
from torch_blindinpaint.backends.choice import Backend, use_numba, use_triton
from torch_blindinpaint.backends.numba import fused
from torch_blindinpaint.backends.triton import gpu
from torch_blindinpaint.detectors.first_guess import first_guess
from torch_blindinpaint.noise import NoiseKind
from torch_blindinpaint.ops.fill import fill_holes
from torch_blindinpaint.ops.tracing import is_exporting_to_onnx, needs_grad
from torch_blindinpaint.ops.tv import gradient
from torch_blindinpaint.solvers import deblur
from torch_blindinpaint.solvers.alternation import State
from torch_blindinpaint.solvers.objective import Objective, Segments
from torch_blindinpaint.solvers.operators.base import Operator
from torch_blindinpaint.solvers.operators.sampled import Convolution

_NEIGHBOURS = 4.0
# A network may predict a λ1 so small that its reciprocal, or a gradient, overflows float32.
_MIN_LAMBDA1 = 1e-10


def picture_operator(kernel: Tensor | None) -> Operator:
    """The blur by a `[B or 1, C or 1, kh, kw]` kernel; without one, the identity."""
    return PictureIdentity() if kernel is None else PictureBlur(kernel)


class Picture(Operator):
    """What the two share. Images and data are both `[B, C, H, W]`."""

    dims = 2

    def span(self, fitted: Tensor) -> float:
        return 1.0

    def estimate(self, f: Tensor, weight: Tensor) -> Tensor:
        return fill_holes(f, weight)

    def first_guess(
        self, f: Tensor, bad: Tensor | None, noise: NoiseKind, backend: Backend
    ) -> tuple[State, Tensor]:
        guess = first_guess(f, bad, noise, backend)
        # Where the filter kept a pixel, the first `u` is `f` itself and passes gradients on.
        guess = torch.where(guess == f, f, guess) if needs_grad(f) else guess
        return self.start(guess), guess

    def _on_grid(self, data: Tensor) -> Tensor:
        return data

    def _as_data(self, image: Tensor) -> Tensor:
        return image


class PictureIdentity(Picture):
    """H = I. The step in `u` is a Gauss–Seidel sweep; see `backends.reference`."""

    inner_iterations = 10

    def forward(self, scene: Tensor) -> Tensor:
        return scene

    def adjoint(self, data: Tensor) -> Tensor:
        return data

    def fit(self, image: Tensor, f: Tensor, trusted: Tensor) -> Tensor:
        return trusted * f + (1 - trusted) * image

    def start(self, image: Tensor) -> State:
        return State(image, image, image, (gradient(image),))

    def iterate(
        self, state: State, objective: Objective, count: int, backend: Backend, run: Segments
    ) -> State:
        f, relative, u, v = objective.f, objective.relative, state.image, state.carry[0]
        weight = objective.weight(_full_weight(objective, reference.PENALTY), _NEIGHBOURS)
        radius = _radius(relative, reference.PENALTY)
        if f.shape[-2] * f.shape[-1] == 1:  # no neighbours, and so no TV
            u = torch.where(weight > 0, f, u)
        elif not isinstance(radius, Tensor) and use_numba(f, backend):
            u, v = fused.iterate(f, weight, u, v, radius, count)
        elif not isinstance(radius, Tensor) and use_triton(backend, f, weight, u, v):
            u, v = gpu.iterate(f, weight, u, v, radius, count)
        else:
            u, v = run(
                lambda x, n: reference.iterate(f, weight, x[0], x[1], radius, n), (u, v), count
            )
        return State(u, u, u, (v,))


class PictureBlur(Picture, Convolution):
    """A blur. The step in `u` is a division in the Fourier domain; see `deblur`."""

    inner_iterations = 20  # deblurring takes a smaller λ1, at which the solver needs more

    def __init__(self, kernel: Tensor) -> None:
        self.kernel = kernel

    def start(self, image: Tensor) -> State:
        if image.numel() == 0:
            return State(image, image, image, (gradient(image),))
        if is_exporting_to_onnx():
            raise NotImplementedError(
                "deblurring cannot be exported to ONNX, which lacks complex arithmetic; "
                "leave out the kernel, or use torch.export"
            )
        return self._from_canvas(deblur.start(image, self.kernel), image)

    def iterate(
        self, state: State, objective: Objective, count: int, backend: Backend, run: Segments
    ) -> State:
        f, relative, kernel = objective.f, objective.relative, self.kernel
        full = _full_weight(objective, deblur.PENALTY)
        rho = deblur.data_penalty(full)
        weight = objective.weight(full, rho)
        relative = None if relative is None else deblur.to_canvas(relative, kernel)
        radius = _radius(relative, deblur.PENALTY)
        canvas = run(
            lambda x, n: deblur.iterate(f, weight, kernel, rho, x[-2], x[-1], radius, n, backend),
            state.carry,
            count,
        )
        return self._from_canvas(canvas, f)

    def _from_canvas(self, canvas: tuple[Tensor, ...], like: Tensor) -> State:
        u, blurred, v, t = canvas
        return State(*deblur.crop(u, blurred, self.kernel, like.shape[-2], like.shape[-1]), (v, t))


def _full_weight(objective: Objective, penalty: float) -> Tensor:
    """Dividing the objective by λ1·μ leaves this weight on the data, and `_radius` on the TV."""
    return 1 / (objective.lambda1.clamp(min=_MIN_LAMBDA1) * penalty)


def _radius(relative: Tensor | None, penalty: float) -> float | Tensor:
    return 1 / penalty if relative is None else relative.unsqueeze(1) / penalty
