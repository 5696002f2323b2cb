"""Textures as fine as a pixel, such as grass, gravel and fur, which are no noise.

They differ from noise by their correlation, their skew and their uneven strength, and they
end where an object does.
"""

import numpy as np
from numpy.typing import NDArray

from torch_blindinpaint.noise.marks import Planes


def add_texture(crop: Planes, rng: np.random.Generator) -> Planes:
    """A copy of the crop with a texture on a part of it, or on all. Channels share the texture."""
    shape = crop.shape[1:]
    grains = _field(shape, rng.uniform(0.15, 0.7, 2), rng)
    grains += rng.uniform(0, 0.6) * _field(shape, rng.uniform(0.7, 2.5, 2), rng)
    grains += rng.normal(0, 0.12) * (grains * grains - grains.var())
    strength = np.exp(rng.uniform(0.1, 0.45) * _field(shape, rng.uniform(1.5, 8, 2), rng))
    region = (4 * (_field(shape, rng.uniform(8, 30, 2), rng) + rng.uniform(-0.5, 2.5))).clip(0, 1)
    texture = rng.uniform(0.015, 0.08) * region * strength * grains
    tint = rng.uniform(0.8, 1.2, (len(crop), 1, 1))
    return (crop + tint * texture).clip(0, 1).astype(np.float32)


def _field(
    shape: tuple[int, ...], widths: NDArray[np.float64], rng: np.random.Generator
) -> NDArray[np.float64]:
    """Noise of unit variance, under a Gaussian blur with these `widths` along two slanted axes."""
    down, across = np.fft.fftfreq(shape[0])[:, None], np.fft.fftfreq(shape[1])
    turned = (across + 1j * down) * np.exp(1j * rng.uniform(0, np.pi))
    gain = np.exp(-2 * np.pi**2 * ((widths[0] * turned.real) ** 2 + (widths[1] * turned.imag) ** 2))
    blurred = np.fft.ifft2(gain * np.fft.fft2(rng.standard_normal(shape))).real
    return blurred / np.sqrt(np.mean(gain * gain))
