"""An inpainting step whose prior is the image's own local spectrum.

Each half-overlapping patch `v` of an estimate is windowed, and gives a smoothed power spectrum `P`.
A few conjugate-gradient steps from `v` then lower

    Σ_pixels weight · (v − f)² + Σ_frequencies |v̂|² / P,

where the weight is the inverse variance of a pixel's error. So a patch continues its own edges,
stripes and smoothness through the distrusted pixels, more exactly than a small network can.

Patches are `[C, size, size, count]`. The transform is Hartley's along each axis, at half-integer
frequencies: it is real and its own inverse, and flipping an axis negates the frequency.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from torch_blindinpaint.backends.choice import Backend, fits_triton, is_fusable
from torch_blindinpaint.backends.operators import as_arrays, define_operator
from torch_blindinpaint.backends.triton import spectral as gpu
from torch_blindinpaint.backends.triton.checks import kernel_or_reference
from torch_blindinpaint.ops.loops import Tensors, repeat
from torch_blindinpaint.ops.padding import pad_symmetric
from torch_blindinpaint.ops.tracing import needs_grad

_LEAST_VARIANCE, _LEAST_MISFIT = 2e-8, 1e-6
_PATCH = (0, 1, 2)
_LEAST_FUSED = 16  # the CPU kernel reads a patch's rows as vectors of this length


class Prior(NamedTuple):
    """Positive numbers, as tensors without dimensions, for images in [0, 1]."""

    sharpness: Tensor  #: how much of the raw spectrum is added to the smoothed one
    floor: Tensor  #: the least power
    noise: Tensor  #: a sound pixel's variance, over the mean of `(f − u)²` at the trusted ones
    doubt: Tensor  #: what is added to that, over the odds that the pixel is bad
    damping: Tensor  #: the prior's share in the diagonal preconditioner


def spectral_correction(
    u: Tensor, f: Tensor, trusted: Tensor, prior: Prior, size: int, steps: int, backend: Backend
) -> Tensor:
    """What to add to `u`. Images and the soft mask are `[B, C, H, W]`, and 8 divides `size`."""
    fits_gpu = u.dtype == torch.float32 and u.shape[1] <= gpu.MAX_CHANNELS and size <= gpu.MAX_SIZE
    if fits_gpu and fits_triton(backend, u, f, trusted, *prior):
        return _on_gpu(u, f, trusted.to(u.dtype), torch.stack(prior), size, steps)
    half, (height, width) = size // 2, u.shape[2:]
    below, right = (half * ((n + half - 1) // half + 1) - n for n in (height, width))
    margins = half, right, half, below
    images = pad_symmetric(u, margins), F.pad(f - u, margins), F.pad(trusted, margins)
    basis, window = _basis_and_window(size, u)
    fits_kernel = u.dtype == torch.float32 and size >= _LEAST_FUSED
    if fits_kernel and is_fusable(u, backend) and not needs_grad(*images, *prior):
        from torch_blindinpaint.backends.numba.spectral_patches import correct

        numbers = *map(float, prior), _LEAST_VARIANCE, _LEAST_MISFIT
        change = torch.from_numpy(correct(as_arrays(*images, basis, window), numbers, steps))
    else:
        window = window[..., None]  # twice over, those of overlapping patches add up to 1
        solved = _conjugate_gradients(*_equations(*images, basis, window, prior), steps)
        change = _overlapped(window * solved, images[0].shape)
    return change.narrow(2, half, height).narrow(3, half, width)


def _basis_and_window(size: int, like: Tensor) -> tuple[Tensor, Tensor]:
    places = torch.arange(size, dtype=like.dtype, device=like.device) - (size - 1) / 2
    angles, taper = 2 * math.pi / size * places[:, None] * places, (math.pi / size * places).cos()
    return (angles.cos() + angles.sin()) / math.sqrt(size), taper[:, None] * taper


def _equations(
    u: Tensor, residual: Tensor, trusted: Tensor, basis: Tensor, window: Tensor, prior: Prior
) -> tuple[Callable[[Tensor], Tensor], Tensor, Tensor]:
    """The matrix and right-hand side for the corrections, and a diagonal preconditioner."""
    half, square = len(basis) // 2, window * window

    def transform(x: Tensor) -> Tensor:
        return basis @ (basis @ x).transpose(1, 2)  # spectra stay transposed

    def whitened(x: Tensor) -> Tensor:
        return transform(_joined(torch.addcmul(same * x, opposite, x.flip(1, 2))))

    def times_matrix(x: Tensor) -> Tensor:
        return torch.addcmul(whitened(_split(transform(x))), weight, x)

    u = _patches(u, half)
    u = _split(transform(window * (u - (square * u).sum((1, 2), keepdim=True) / half**2)))
    inverse = 1 / _power(u, prior)
    same = (inverse.flip(1) + inverse) / 2
    opposite = same - inverse
    residual, trusted = window * _patches(residual, half), _patches(trusted, half)
    noise = (trusted * residual * residual).sum(_PATCH) / ((trusted * square).sum(_PATCH) + 1)
    variance = prior.noise * noise + _LEAST_VARIANCE
    weight = trusted / (trusted * variance + prior.doubt * (1 - trusted))
    descent = weight * residual - whitened(u)
    return times_matrix, descent, 1 / (weight + prior.damping * inverse.mean(_PATCH))


def _conjugate_gradients(
    times_matrix: Callable[[Tensor], Tensor], descent: Tensor, scale: Tensor, steps: int
) -> Tensor:
    """Each patch has its own step lengths, so no patch or sample affects another."""

    def step(change: Tensor, descent: Tensor, direction: Tensor, misfit: Tensor) -> Tensors:
        curved = times_matrix(direction)
        length = misfit / ((direction * curved).sum(_PATCH) + _LEAST_MISFIT)
        descent = torch.addcmul(descent, -length, curved)
        del curved
        scaled = scale * descent
        left = (scaled * descent).sum(_PATCH)
        turned = torch.addcmul(scaled, left / (misfit + _LEAST_MISFIT), direction)
        return torch.addcmul(change, length, direction), descent, turned, left

    misfit = (scale * descent * descent).sum(_PATCH)
    return repeat(step, (torch.zeros_like(descent), descent, scale * descent, misfit), steps)[0]


def _power(spectrum: Tensor, prior: Prior) -> Tensor:
    """The Fourier power at each frequency, smoothed over its 3×3 neighbours."""
    even, odd = spectrum.flip(1) + spectrum.flip(2), spectrum - spectrum.flip(1, 2)
    raw = smooth = (even * even + odd * odd) / 4
    for dim in (1, 2):
        smooth = smooth + smooth.roll(1, dim) + smooth.roll(-1, dim)
    return smooth / 9 + prior.sharpness * raw + prior.floor


def _split(x: Tensor) -> Tensor:
    """Each channel less the channels' mean, then that mean. They get a spectrum each."""
    if len(x) == 1:
        return x
    mean = x.mean(0, keepdim=True)
    return torch.cat((x - mean, mean * len(x) ** 0.5))


def _joined(x: Tensor) -> Tensor:
    """The adjoint of `_split`, and its inverse."""
    if len(x) == 1:
        return x
    rest, mean = x[:-1], x[-1:]
    return rest + (mean / len(rest) ** 0.5 - rest.mean(0, keepdim=True))


def _patches(image: Tensor, half: int) -> Tensor:
    count, channels, height, width = image.shape
    blocks = image.reshape(count, channels, height // half, half, width // half, half)
    blocks = blocks.permute(1, 3, 5, 0, 2, 4).contiguous()
    blocks = torch.cat((blocks[..., :-1, :], blocks[..., 1:, :]), 1)
    return torch.cat((blocks[..., :-1], blocks[..., 1:]), 2).flatten(3)


def _overlapped(patches: Tensor, shape: torch.Size) -> Tensor:
    """The adjoint of `_patches`."""
    half = patches.shape[1] // 2
    blocks = patches.unflatten(3, (shape[0], shape[2] // half - 1, shape[3] // half - 1))
    blocks = F.pad(blocks[:, :, :half], (0, 1)) + F.pad(blocks[:, :, half:], (1, 0))
    blocks = F.pad(blocks[:, :half], (0, 0, 0, 1)) + F.pad(blocks[:, half:], (0, 0, 1, 0))
    return blocks.permute(3, 0, 4, 1, 5, 2).reshape(shape)


def _launched(
    u: Tensor, f: Tensor, trusted: Tensor, prior: Tensor, size: int, steps: int
) -> Tensor:
    tensors = [u, f, trusted, prior, *_basis_and_window(size, u)]
    return gpu.correct(tensors, (_LEAST_VARIANCE, _LEAST_MISFIT), steps)


def _unfused(u: Tensor, f: Tensor, trusted: Tensor, prior: Tensor, size: int, steps: int) -> Tensor:
    return spectral_correction(u, f, trusted, Prior(*prior.unbind()), size, steps, "torch")


def _checked(u: Tensor, f: Tensor, trusted: Tensor, prior: Tensor, size: int, steps: int) -> Tensor:
    def trial(rand: Callable[..., Tensor]) -> tuple[Any, ...]:
        image, noise, mask = rand(3, 1, u.shape[1], size // 2 + 1, size // 2 - 1)
        numbers = image.new_tensor((0.06, 1e-3, 0.45, 1e-3, 0.03))
        return image, image + noise / 4, mask, numbers, size, steps

    variant = "spectral steps", u.shape[1], size, steps
    run = kernel_or_reference(variant, u, _launched, _unfused, trial)
    return run(u, f, trusted, prior, size, steps).contiguous()


_on_gpu = define_operator("spectral_correction_gpu", _checked, lambda u, *_: u.new_empty(u.shape))
