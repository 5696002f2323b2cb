"""Night skies as pictures show them: stars and galaxies, stretched until the brightest saturate."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from torch_blindinpaint.noise.marks import Planes, Rng


def draw_sky(photograph: Planes, rng: Rng) -> Planes:
    """A star field without its noise. A blurred trace of the photograph may stand for a nebula."""
    channels, shape = len(photograph), photograph.shape[1:]
    width = np.exp(rng.uniform(np.log(0.55), np.log(2.2)))  # 1.3 to 5 pixels at half height
    count = round(photograph[0].size * 10 ** rng.uniform(-3.5, -1.3) / width)
    light = _sources(channels, shape, count, width * rng.uniform(0.9, 1.25, 2), rng)
    light += rng.uniform(0, 0.6) * ndimage.gaussian_filter(light, (0, 2 * width, 2 * width))
    for _ in range(rng.integers(3)):  # galaxies
        light += _sources(channels, shape, int(rng.integers(1, 8)), rng.uniform(1, 3.5, 2), rng)
    light = light ** rng.choice([1, 1, rng.uniform(0.45, 1)])
    nebula = max(0, rng.uniform(-0.6, 0.6)) * ndimage.uniform_filter(photograph, (0, 5, 5))
    sky = 0.35 * rng.random() ** 2 * rng.uniform(0.7, 1.3, (channels, 1, 1))
    if rng.random() < 0.4:  # the grain that resampling and compression leave
        grain = rng.standard_normal((rng.choice([1, channels]), *shape))
        softness = rng.uniform(0.5, 1)
        sky = sky + rng.uniform(0, 0.08) * ndimage.gaussian_filter(grain, (0, softness, softness))
    picture = (sky + nebula + light).clip(0, 1).astype(np.float32)
    return 1 - picture if rng.random() < 0.12 else picture


def _sources(
    channels: int, shape: tuple[int, ...], count: int, widths: NDArray[np.float64], rng: Rng
) -> NDArray[Any]:
    """Gaussian spots at any place within a pixel. Faint ones are the most common."""
    peaks = 10 ** rng.uniform(-1.7, -0.4) * (1 + rng.pareto(rng.uniform(0.7, 1.5), count))
    tints = np.exp(rng.uniform(0, 0.5) * rng.normal(size=(channels, count)))
    down, across = (
        np.exp(-(((np.arange(length) - rng.uniform(0, length, (count, 1))) / width) ** 2) / 2)
        for length, width in zip(shape, widths, strict=True)
    )
    return (down.T * (peaks.clip(max=40) * tints)[:, None]) @ across
