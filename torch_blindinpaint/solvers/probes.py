"""Fixed random tensors with which an operator is measured.

Every sample gets the same numbers, on every device, and no generator is advanced.
"""

import math

import torch
from torch import Tensor


def white_noise(like: Tensor, seed: int) -> Tensor:
    """Uniform numbers in (−1, 1), in both parts if `like` is complex."""
    if like.is_complex():
        return torch.complex(white_noise(like.real, seed), white_noise(like.real, seed + 1000))
    bits = torch.arange(math.prod(like.shape[1:]), device=like.device)
    for salt in (0x3C6EF372, seed, 0x2545F491):
        bits = (bits + salt) & 0xFFFFFFFF
        bits = ((bits ^ (bits >> 15)) * 0x2C1B3C6D) & 0xFFFFFFFF
    numbers = bits.to(like.dtype) / 2**31 - 1
    return numbers.view(like.shape[1:]).expand_as(like).contiguous()


def pink_noise(like: Tensor, dims: int, seed: int) -> Tensor:
    """Noise with a natural scene's spectrum: a large mean, and equal power in each octave."""
    axes, grid = tuple(range(-dims, 0)), like.shape[-dims:]
    squares = like.real.new_zeros(())
    for length in grid:
        frequency = torch.fft.fftfreq(length, dtype=squares.dtype, device=like.device)
        squares = squares[..., None] + frequency**2
    amplitude = squares.clamp(min=(0.1 / max(grid)) ** 2) ** (-dims / 4)
    phases = torch.fft.fftn(white_noise(like, seed), dim=axes).sgn()
    noise = torch.fft.ifftn(amplitude * phases, dim=axes)
    return noise if like.is_complex() else noise.real.contiguous()
