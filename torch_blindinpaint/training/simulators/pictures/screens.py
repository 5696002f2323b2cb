"""Dithers and halftone screens, whose dots are the picture."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image
from scipy import ndimage

from torch_blindinpaint.noise.marks import Planes, Rng

_BAYER = np.array([[0, 2], [3, 1]])


def screened(crop: Planes, rng: Rng) -> Planes:
    """The crop in few tones, by error diffusion, a threshold matrix, a palette or a halftone."""
    is_grey = len(crop) == 1 or rng.random() < 0.3
    tones = (crop.mean(0, keepdims=True) if is_grey else crop) ** np.exp(rng.normal(0, 0.5))
    screen = rng.choice(np.array(2 * [_diffused, _paletted, _halftone] + [_ordered]))
    dots = screen(tones, rng)
    if rng.random() < 0.15:  # magnified, as on a screen or in a scan
        factor = rng.integers(2, 4)
        dots = dots.repeat(factor, 1).repeat(factor, 2)[:, : crop.shape[1], : crop.shape[2]]
    if rng.random() < 0.25:  # printed and scanned
        ink, paper = rng.uniform(0, 0.2, (len(crop), 1, 1)), rng.uniform(0.8, 1, (len(crop), 1, 1))
        softness = max(0, rng.uniform(-0.3, 0.9))
        dots = ink + (paper - ink) * ndimage.gaussian_filter(dots, (0, softness, softness))
    return np.broadcast_to(dots, crop.shape).astype(np.float32)


def _diffused(tones: Planes, rng: Rng) -> NDArray[Any]:
    """Floyd and Steinberg's dither, with one bit for each channel."""
    return np.array([Image.fromarray(x).convert("1") for x in _bytes(tones)], np.float32)


def _ordered(tones: Planes, rng: Rng) -> NDArray[Any]:
    """Bayer's dither, to two or a few levels."""
    matrix = _BAYER
    for _ in range(rng.integers(4)):
        matrix = 4 * np.tile(matrix, (2, 2)) + np.kron(_BAYER, np.ones_like(matrix))
    y, x = (np.arange(length) + rng.integers(len(matrix)) for length in tones.shape[1:])
    thresholds = (matrix[y[:, None] % len(matrix), x % len(matrix)] + 0.5) / matrix.size
    steps = rng.choice([1, 1, 1, 2, 3, 5])
    return np.floor(steps * tones + thresholds) / steps


def _paletted(tones: Planes, rng: Rng) -> NDArray[Any]:
    """Error diffusion to a palette: the picture's own, an even ramp, or that of the web."""
    image = Image.fromarray(
        _bytes(np.broadcast_to(tones, (3, *tones.shape[1:]))).transpose(1, 2, 0)
    )
    count, palette = round(2 ** rng.uniform(1.5, 6)), Image.new("P", (1, 1))
    if rng.random() < 0.5:
        palette = image.quantize(count, Image.Quantize.FASTOCTREE)
    elif len(tones) == 1:
        palette.putpalette(np.linspace(0, 255, min(count, 8)).astype(np.uint8).repeat(3).tobytes())
    else:
        levels = np.linspace(0, 255, rng.choice([2, 3, 4, 6])).astype(np.uint8)
        palette.putpalette(np.stack(np.meshgrid(levels, levels, levels), -1).tobytes())
    pixels = np.asarray(image.quantize(palette=palette).convert("RGB"))
    return pixels.transpose(2, 0, 1)[: len(tones)] / 255


def _halftone(tones: Planes, rng: Rng) -> NDArray[Any]:
    """Dots or lines that grow with the tone. Each ink's screen lies at another angle."""
    y, x = np.indices(tones.shape[1:]) + rng.uniform(0, 20, (2, 1, 1))
    first = rng.choice([0, np.pi / 4, np.pi / 4, rng.uniform(0, np.pi)])
    angles = first + rng.choice([0, np.pi / 6, np.pi / 6]) * np.arange(len(tones))[:, None, None]
    frequency = 2 * np.pi / np.exp(rng.uniform(np.log(2.8), np.log(12)))
    along = np.cos(frequency * (x * np.cos(angles) + y * np.sin(angles)))
    across = np.cos(frequency * (y * np.cos(angles) - x * np.sin(angles)))
    screen = 0.5 + (along / 2 if rng.random() < 0.15 else (along + across) / 4)
    hardness = 1e4 if rng.random() < 0.3 else 10 ** rng.uniform(0.2, 1.2)
    return (0.5 + hardness * (tones - screen)).clip(0, 1)


def _bytes(tones: Planes) -> NDArray[np.uint8]:
    return (255 * tones).round().astype(np.uint8)
