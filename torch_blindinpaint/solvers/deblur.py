"""Split Bregman under blur: `min ½ Σ weight (Hu − f)² + radius·TV(u)`.

The unknown is the whole scene that the blurred image saw: the image plus the kernel's reach on
each side. The splits are `d = ∇u` and `z = Hu`, so that the mask acts pixel by pixel, and the step
in `u` is a division in the Fourier domain. For that the scene lies in the top left corner of a
periodic canvas. Data and TV have no weight outside it, so nothing wraps around, and the minimiser
is that of the non-periodic problem. As `v = d + b` stands for the first split (see `reference`),
`t` stands for `z` and its Bregman variable.
"""

from collections.abc import Callable

import torch
import torch.nn.functional as F
from torch import Tensor

from torch_blindinpaint.backends.choice import Backend, use_numba
from torch_blindinpaint.backends.operators import as_arrays, define_operator
from torch_blindinpaint.backends.reference import RELAXATION
from torch_blindinpaint.ops.blur import fast_length, margins
from torch_blindinpaint.ops.padding import pad_symmetric
from torch_blindinpaint.ops.tracing import needs_grad
from torch_blindinpaint.ops.tv import project

#: μ, the penalty on `d = ∇u`.
PENALTY = 10.0
# The penalty on `z = Hu` grows slowly with the data's weight. All three were fitted for the fewest
# iterations, on disk, Gaussian and motion blurs with λ1 from 1e-5 to 2e-2.
_DATA_PENALTY_SCALE, _DATA_PENALTY_POWER = 4.0, 0.25


def data_penalty(full_weight: Tensor) -> Tensor:
    """The penalty on `z = Hu`, as a multiple of that on `d`, given a trusted pixel's weight."""
    return _DATA_PENALTY_SCALE * full_weight**_DATA_PENALTY_POWER


def to_canvas(image: Tensor, kernel: Tensor) -> Tensor:
    """Mirror an image outwards until it fills the canvas."""
    left, right, top, bottom = margins(kernel)
    height, width = image.shape[-2] + top + bottom, image.shape[-1] + left + right
    right, bottom = right + fast_length(width) - width, bottom + fast_length(height) - height
    return pad_symmetric(image, (left, right, top, bottom))


def start(image: Tensor, kernel: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """`(u, Hu, v, t)` on the canvas, from a first guess at the image."""
    u = to_canvas(image, kernel)
    size = u.shape[-2:]
    blurred = torch.fft.irfft2(torch.fft.rfft2(u) * torch.fft.rfft2(kernel, size), size)
    return u, blurred, _periodic_gradient(u), blurred


def crop(
    u: Tensor, blurred: Tensor, kernel: Tensor, height: int, width: int
) -> tuple[Tensor, Tensor, Tensor]:
    """From the canvas: the image, its blurred version as `f` sees it, and the scene."""
    left, right, top, bottom = margins(kernel)
    rows, columns = top + bottom, left + right
    return (
        u[..., top : top + height, left : left + width],
        blurred[..., rows : rows + height, columns : columns + width],
        u[..., : rows + height, : columns + width],
    )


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
) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """Advance `(v, t)` by at least one iteration, and return `(u, Hu, v, t)`."""
    inputs = f, weight, kernel, rho, v, t
    if not isinstance(radius, Tensor) and use_numba(f, backend) and not needs_grad(*inputs):
        u, blurred, v, t = _iterate_on_cpu(*inputs, radius, iterations)
        return u, blurred, v, t

    f, share, penalised = _on_canvas(f, weight, kernel, rho, t)
    solve = _linear_solver(kernel, rho, t)
    for _ in range(iterations):
        b = project(v * penalised, radius)  # d = v − b
        pull = share * (f - t)  # z = t + pull, and its Bregman variable is −pull
        u, blurred = solve(t.add(pull, alpha=2), _periodic_gradient_adjoint(v.sub(b, alpha=2)))
        v = torch.lerp(v, b + _periodic_gradient(u), RELAXATION)
        t = torch.lerp(t, blurred - pull, RELAXATION)
    return u, blurred, v, t


def _iterate_fused(
    f: Tensor,
    weight: Tensor,
    kernel: Tensor,
    rho: Tensor,
    v: Tensor,
    t: Tensor,
    radius: float,
    iterations: int,
) -> list[Tensor]:
    """`iterate` in place on copies of the state, with all but the FFTs in three kernels."""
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
    for _ in range(iterations):
        split_data(*data_arrays, RELAXATION)
        split_gradient(*gradient_arrays, radius, RELAXATION)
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
