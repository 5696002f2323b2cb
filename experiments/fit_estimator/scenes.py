"""Clean pictures, signals and volumes, roughly in [0, 1]."""

import math

import numpy as np
import torch
import torch.nn.functional as F
from numpy.random import Generator
from scipy.ndimage import gaussian_filter
from torch import Tensor

from torch_blindinpaint.training import Variety
from torch_blindinpaint.training.simulators.pictures.graphics import draw_graphic

VARIETY = Variety(
    flip=1, zoom=0.4, tone=0.2, graphics=0.08, lookalikes=0.1, busy=0.4, crisp=0.2, textures=0.07
)


def log_uniform(rng: Generator, low: float, high: float) -> float:
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def picture(photographs: list[np.ndarray], side: int, channels: int, rng: Generator) -> Tensor:
    """`[channels, side, side]`: mostly part of a photograph, and sometimes a night sky."""
    if rng.random() < 0.04:
        return _sky(side, channels, rng)
    photograph = photographs[rng.integers(len(photographs))]
    if channels == 1:
        photograph = photograph.mean(0, keepdims=True)
    crop = VARIETY.crop(photograph, side, rng).float().clamp(0, 1)
    if rng.random() < 0.12:  # dim, washed out or blank
        contrast = log_uniform(rng, 0.1, 0.7) * (rng.random() < 0.85)
        crop = contrast * crop + (1 - contrast) * rng.random() ** 2
    return crop


def drawing(photographs: list[np.ndarray], side: int, channels: int, rng: Generator) -> Tensor:
    """`[channels, side, side]`: text or a chart, whose dots and strokes look like impulses."""
    return torch.tensor(draw_graphic(picture(photographs, side, channels, rng).numpy(), rng)[0])


def signal(photographs: list[np.ndarray], length: int, channels: int, rng: Generator) -> Tensor:
    """`[channels, length]`: rows of a photograph, a random walk, waves, steps or peaks."""
    kind, shape, time = rng.random(), (channels, length), np.arange(length)
    if kind < 0.5:
        side = int(rng.integers(64, 200))
        values = picture(photographs, side, channels, rng).flatten(1)[:, :length].numpy()
    elif kind < 0.62:
        values = rng.standard_t(rng.choice([3, 30]), shape).cumsum(1)
    elif kind < 0.76:
        periods = [log_uniform(rng, 12, 2 * length) for _ in range(rng.integers(1, 5))]
        values = sum(
            period**0.7 * np.sin(math.tau * (time / period + rng.random((channels, 1))))
            for period in periods
        )
    elif kind < 0.9:
        jumps = rng.random(length) < log_uniform(rng, 2 / length, 0.08)
        values = (jumps * rng.standard_normal(shape)).cumsum(1) + 1e-3 * time / length
    else:
        peaks = (rng.random(shape) < log_uniform(rng, 0.005, 0.04)) * rng.exponential(1, shape)
        values = gaussian_filter(peaks, (0, log_uniform(rng, 1.5, 8))) + 0.02 * time / length
    return _stretched(values)


def volume(photographs: list[np.ndarray], side: int, rng: Generator) -> Tensor:
    """`[1, side, side, side]`: a moving photograph, smooth clouds, or solids with soft edges."""
    kind = rng.random()
    if kind < 0.25:
        scene = picture(photographs, 3 * side, 1, rng)[None]
        moves = torch.eye(2, 3).repeat(side, 1, 1) / 3
        moves[:, :, 2] = torch.linspace(-1, 1, side)[:, None] * torch.rand(2) / 3
        grid = F.affine_grid(moves, [side, 1, side, side], align_corners=False)
        return F.grid_sample(scene.expand(side, -1, -1, -1), grid, align_corners=False).movedim(
            0, 1
        )

    def clouds(width: float) -> np.ndarray:
        field = gaussian_filter(rng.standard_normal((side,) * 3), width)
        return (field - field.mean()) / field.std()

    values = clouds(log_uniform(rng, 1.2, 8))
    if kind > 0.45:
        solids = sum(rng.random() * (values > rng.normal()) for _ in range(rng.integers(1, 4)))
        values = gaussian_filter(solids, rng.uniform(0, 1.5))
        values = values + log_uniform(rng, 0.001, 0.04) * clouds(log_uniform(rng, 0.5, 3))
    return _stretched(values[None])


def _sky(side: int, channels: int, rng: Generator) -> Tensor:
    """Stars and galaxies on a dark, grainy ground."""
    sky, blur = rng.uniform(0.01, 0.12), rng.uniform(0.7, 1.6)
    for width, share in (blur, log_uniform(rng, 5e-4, 0.03)), (3 * blur, 5e-4):
        fluxes = (rng.random((side, side)) < share) * rng.pareto(1.0, (side, side))
        sky = sky + 0.5 * width**2 * gaussian_filter(fluxes, width)
    grain = gaussian_filter(rng.standard_normal((channels, side, side)), (0, 0.6, 0.6))
    tinted = sky * rng.uniform(0.7, 1, (channels, 1, 1)) + rng.uniform(0, 0.04) * grain
    return torch.tensor(tinted, dtype=torch.float32).clamp(0, 1)


def _stretched(values: np.ndarray) -> Tensor:
    return torch.tensor((values - values.min()) / (np.ptp(values) + 1e-9), dtype=torch.float32)
