"""Split Bregman for a blurred real picture. Its u-step is a division in the Fourier domain.

Divided by λ1·μ, the problem is `min ½ Σ weight (Hu − f)² + radius·TV(u)`, with `radius = 1/μ`. A
second split, `z = Hu`, with the Bregman variable `c` and the penalty ρ, lets the mask act pixel by
pixel. That leaves only convolutions in the u-step:

    z = t + share·(f − t),    share = weight / (weight + ρ)
    (ρ HᵀH + ∇ᵀ∇) u = ρ Hᵀ(z − c) + ∇ᵀ(d − b)

As in `gauss_seidel`, the state is each split's sum: `v = d + b` and `t = z + c`.

The unknown is the whole scene that the blurred image saw: the image plus the kernel's reach on
each side. It lies in the top left corner of a periodic canvas. The data and TV have no weight
outside it, so nothing wraps around, and the minimiser is that of the non-periodic problem.
"""

from collections.abc import Callable

import torch
import torch.nn.functional as F
from torch import Tensor

from torch_blindinpaint.backends.choice import Backend, use_numba
from torch_blindinpaint.backends.operators import as_arrays, define_operator
from torch_blindinpaint.backends.twins import RELAXATION
from torch_blindinpaint.ops.blur import fast_length, margins
from torch_blindinpaint.ops.loops import Tensors, repeat
from torch_blindinpaint.ops.padding import pad_symmetric
from torch_blindinpaint.ops.tracing import is_exporting_to_onnx, needs_grad
from torch_blindinpaint.ops.tv import gradient, project
from torch_blindinpaint.solvers.alternation import State
from torch_blindinpaint.solvers.bregman.objective import Objective
from torch_blindinpaint.solvers.operators.pictures import PictureBlur

#: μ, the penalty on `d = ∇u`.
PENALTY = 10.0
# ρ grows slowly with the data's weight. All three constants were fitted for the fewest
# iterations, on disk, Gaussian and motion blurs with λ1 from 1e-5 to 2e-2.
_DATA_PENALTY_SCALE, _DATA_PENALTY_POWER = 4.0, 0.25


def iterate(
    f: Tensor,
    weight: Tensor,
    kernel: Tensor,
    rho: Tensor,
    v: Tensor,
    t: Tensor,
    radius: float | Tensor,
    iterations: int,
    backend: Backend = "torch",
    checkpoint: bool = False,
) -> Tensors:
    """Advance `(v, t)` by at least one iteration, and return `(u, Hu, v, t)` on the canvas."""
    inputs = f, weight, kernel, rho, v, t
    number, radii = (1.0, radius[:, 0]) if isinstance(radius, Tensor) else (radius, None)
    if use_numba(f, backend) and not needs_grad(*inputs, f if radii is None else radii):
        return tuple(_iterate_on_cpu(*inputs, number, iterations, radii))

    f, share, penalised = _on_canvas(f, weight, kernel, rho, t)
    solve = _linear_solver(kernel, rho, t)

    def step(_u: Tensor, _blurred: Tensor, v: Tensor, t: Tensor) -> Tensors:
        b = project(v * penalised, radius)  # d = v − b
        pull = share * (f - t)  # z = t + pull, and c = −pull
        u, blurred = solve(t.add(pull, alpha=2), _periodic_gradient_adjoint(v.sub(b, alpha=2)))
        v = torch.lerp(v, b + _periodic_gradient(u), RELAXATION)
        return u, blurred, v, torch.lerp(t, blurred - pull, RELAXATION)

    return repeat(step, (t, t, v, t), iterations, checkpoint)


def start(operator: PictureBlur, image: Tensor) -> State:
    """The state that holds a first guess, with `v = ∇u` and `t = Hu`."""
    if image.numel() == 0:
        return State(image, image, image, (gradient(image),))
    if is_exporting_to_onnx():
        raise NotImplementedError(
            "deblurring by the FFT cannot be exported to ONNX, which lacks complex arithmetic; "
            'build the layer with blur="conv2d"'
        )
    u = _to_canvas(image, operator.kernel)
    size = u.shape[-2:]
    blurred = torch.fft.irfft2(torch.fft.rfft2(u) * torch.fft.rfft2(operator.kernel, size), size)
    return _from_canvas((u, blurred, _periodic_gradient(u), blurred), operator.kernel, image)


def advance(
    operator: PictureBlur,
    state: State,
    objective: Objective,
    iterations: int,
    backend: Backend,
    checkpoint: bool,
) -> State:
    """Choose ρ, and run the iterations."""
    f, kernel, (v, t) = objective.f, operator.kernel, state.carry
    full = objective.full_weight(PENALTY)
    rho = _DATA_PENALTY_SCALE * full**_DATA_PENALTY_POWER
    weight = objective.data_weight(full, rho)
    radius: float | Tensor = 1 / PENALTY
    if objective.relative is not None:
        radius = _to_canvas(objective.relative, kernel).unsqueeze(1) / PENALTY
    canvas = iterate(f, weight, kernel, rho, v, t, radius, iterations, backend, checkpoint)
    return _from_canvas(canvas, kernel, f)


def _to_canvas(image: Tensor, kernel: Tensor) -> Tensor:
    """Mirror an image outwards until it fills the canvas."""
    left, right, top, bottom = margins(kernel)
    height, width = image.shape[-2] + top + bottom, image.shape[-1] + left + right
    right, bottom = right + fast_length(width) - width, bottom + fast_length(height) - height
    return pad_symmetric(image, (left, right, top, bottom))


def _from_canvas(canvas: Tensors, kernel: Tensor, like: Tensor) -> State:
    """Cut out the image, its blurred version as `f` sees it, and the scene."""
    (u, blurred, v, t), (height, width) = canvas, like.shape[-2:]
    left, right, top, bottom = margins(kernel)
    rows, columns = top + bottom, left + right
    return State(
        u[..., top : top + height, left : left + width],
        blurred[..., rows : rows + height, columns : columns + width],
        u[..., : rows + height, : columns + width],
        (v, t),
    )


def _iterate_fused(
    f: Tensor,
    weight: Tensor,
    kernel: Tensor,
    rho: Tensor,
    v: Tensor,
    t: Tensor,
    radius: float,
    iterations: int,
    radii: Tensor | None = None,
) -> list[Tensor]:
    """`iterate` in place on copies of the state, with all but the FFTs in three kernels.

    `radii`, a `[B or 1, 1, H, W]` map, replaces `radius`.
    """
    from torch_blindinpaint.backends.numba.bregman.deblur_steps import (
        add_solution,
        split_data,
        split_gradient,
    )

    f, share, penalised = _on_canvas(f, weight, kernel, rho, t)
    solve = _linear_solver(kernel, rho, t)
    v, t = (state.clone(memory_format=torch.contiguous_format) for state in (v, t))
    target, source, scratch = torch.empty_like(t), torch.empty_like(t), t.new_empty(3, t.shape[-1])
    data_arrays = as_arrays(*(x.expand_as(t).reshape(-1) for x in (t, f, share, target)))
    gradient_arrays = as_arrays(v, penalised.squeeze(1), source, scratch)
    limit = radius if radii is None else as_arrays(radii.expand_as(t[:, :1]))[0]
    for _ in range(iterations):
        split_data(*data_arrays, RELAXATION)
        split_gradient(*gradient_arrays, limit, RELAXATION)
        u, blurred = solve(target, source)
        add_solution(*as_arrays(v, t, u, blurred), RELAXATION)
    return [u.contiguous(), blurred.contiguous(), v, t]


def _empty_results(*arguments: Tensor) -> list[Tensor]:
    v, t = arguments[4:6]
    return [like.new_empty(like.shape) for like in (t, t, v, t)]


_iterate_on_cpu = define_operator("deblur", _iterate_fused, _empty_results)


def _on_canvas(
    f: Tensor, weight: Tensor, kernel: Tensor, rho: Tensor, canvas: Tensor
) -> tuple[Tensor, Tensor, Tensor]:
    """The data, their share in the step in `z`, and the differences that TV counts."""
    rows, columns = kernel.shape[-2] - 1, kernel.shape[-1] - 1
    height, width = f.shape[-2] + rows, f.shape[-1] + columns
    placement = (columns, canvas.shape[-1] - width, rows, canvas.shape[-2] - height)
    share = F.pad(weight / (weight + rho), placement)
    return F.pad(f, placement), share, _penalised_differences(canvas, height, width)


def _linear_solver(
    kernel: Tensor, rho: Tensor, canvas: Tensor
) -> Callable[[Tensor, Tensor], tuple[Tensor, Tensor]]:
    """`(target, source) -> (u, Hu)`, where `(rho·HᵀH + ∇ᵀ∇) u = rho·Hᵀ target + source`."""
    size = canvas.shape[-2:]
    transfer = torch.fft.rfft2(kernel, size)
    inverse = 1 / (rho * (transfer.real**2 + transfer.imag**2) + _laplacian_spectrum(canvas))
    # Complex already, or each product with a spectrum would convert it again.
    from_source = torch.complex(inverse, torch.zeros_like(inverse))
    from_target = rho * inverse * transfer.conj_physical()  # an operator may ignore a lazy one

    def solve(target: Tensor, source: Tensor) -> tuple[Tensor, Tensor]:
        spectrum = from_target * torch.fft.rfft2(target)
        spectrum = spectrum.addcmul(from_source, torch.fft.rfft2(source))
        return torch.fft.irfft2(spectrum, size), torch.fft.irfft2(transfer * spectrum, size)

    return solve


def _periodic_gradient(u: Tensor) -> Tensor:
    return torch.stack((u.roll(-1, -1) - u, u.roll(-1, -2) - u), dim=-4)


def _periodic_gradient_adjoint(field: Tensor) -> Tensor:
    across, down = field.unbind(-4)
    return across.roll(1, -1) - across + down.roll(1, -2) - down


def _laplacian_spectrum(canvas: Tensor) -> Tensor:
    height, width = canvas.shape[-2:]
    down = torch.arange(height, dtype=canvas.dtype, device=canvas.device) / height
    across = torch.arange(width // 2 + 1, dtype=canvas.dtype, device=canvas.device) / width
    return 4 * (torch.sin(torch.pi * down)[:, None] ** 2 + torch.sin(torch.pi * across) ** 2)


def _penalised_differences(canvas: Tensor, height: int, width: int) -> Tensor:
    """`[2, 1, ...]`: 1 for the differences between two pixels of the scene, else 0."""
    y = torch.arange(canvas.shape[-2], device=canvas.device)[:, None]
    x = torch.arange(canvas.shape[-1], device=canvas.device)
    inside = torch.stack(((y < height) & (x < width - 1), (y < height - 1) & (x < width)))
    return inside.unsqueeze(1).to(canvas.dtype)
