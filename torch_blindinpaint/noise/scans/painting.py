"""Lay marks, hot pixels and grain over one `[C, H, W]` picture in [0, 1]."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from torch_blindinpaint.noise.marks import Planes, Rng
from torch_blindinpaint.noise.scans.shapes import SHAPES, Sheet, log_uniform

_HOT_COLOURS = np.array(
    [(1, 0, 0), (1, 0, 0), (0, 0, 1), (0, 0, 1), (0, 1, 0), (0, 1, 0), (1, 1, 1), (1, 0, 1)]
)
_HOT_SIDE = 9


def blurred(planes: NDArray, sigma: float) -> Planes:
    """Under a Gaussian blur along the last two axes."""
    from scipy.ndimage import gaussian_filter

    return gaussian_filter(planes, sigma, axes=(-2, -1), truncate=3)


def with_marks(
    picture: Planes, kinds: Sequence[str], light: bool, amount: float, scale: float, rng: Rng
) -> Planes:
    """Marks of one tone and sharpness, as on one scan: light on a negative, dark on a slide."""
    sheet = Sheet(picture.shape[1], picture.shape[2], scale, amount, rng)
    for kind in kinds:
        SHAPES[kind](sheet, rng)
    opacity = blurred(sheet.opacity(), scale * log_uniform(rng, 0.2, 0.85))
    if light and "cracks" in kinds and rng.random() < 0.4:  # a raised edge casts a shadow
        shadow = np.roll(opacity, rng.integers(-2, 3, 2) * round(scale), (0, 1))
        picture = picture * (1 - rng.uniform(0.1, 0.5) * shadow)
    tone = 1 - 0.25 * rng.random() ** 2 if light else 0.2 * rng.random() ** 2
    tint = rng.normal(0, 0.12 if rng.random() < 0.15 else 0.02, (len(picture), 1, 1))
    paint = (tone + tint * (np.ptp(picture, axis=0).max() > 0)).clip(0, 1).astype(np.float32)
    reach = np.maximum(paint, picture) if light else np.minimum(paint, picture)
    return picture + opacity * (reach - picture)


def with_hot_pixels(picture: Planes, amount: float, scale: float, rng: Rng) -> Planes:
    """Hot photosites, which demosaicing spreads into dots, crosses and dashes of one colour."""
    channels, height, width = picture.shape
    count = int(amount * log_uniform(rng, 1.5, 40) * height * width / 128**2 + rng.random())
    side = 2 * round(_HOT_SIDE * scale / 2) + 1
    y, x = np.ogrid[-(side // 2) : side // 2 + 1, -(side // 2) : side // 2 + 1]
    glow = np.zeros((3, height + side, width + side), np.float32)
    size, bleed, ragged = scale * rng.uniform(0.35, 1), rng.uniform(1, 1.7), rng.uniform(0, 0.6)
    for _ in range(count):
        widths = size * rng.lognormal(0, 0.3, 2)
        distance = (y / widths[0]) ** 2 + (x / widths[1]) ** 2
        uneven = rng.lognormal(0, ragged / scale, distance.shape)
        core, halo = (uneven * np.exp(-distance / (2 * spread**2)) for spread in (1, bleed))
        colour = (rng.choice(_HOT_COLOURS) + rng.normal(0, 0.12, 3))[:, None, None]
        # A camera smooths colour more than brightness.
        spot = colour.mean() * core + (colour - colour.mean()) * (halo + core) / 2
        top, left = rng.integers(height), rng.integers(width)
        glow[:, top : top + side, left : left + side] += log_uniform(rng, 0.1, 1.1) * spot
    glow = glow[:, side // 2 : side // 2 + height, side // 2 : side // 2 + width]
    return (picture + (glow if channels == 3 else glow.mean(0))).clip(0, 1)


def grain_for(picture: Planes, sigma: float, size: float, colour: float, rng: Rng) -> Planes:
    """Grain to add: clumps of `size` pixels that fade towards white, partly in `colour`."""
    noise = rng.standard_normal(picture.shape if colour else picture[:1].shape, np.float32)
    noise = blurred(noise, size)
    noise = colour * noise + (1 - colour) * noise.mean(0)
    tone = picture.mean(0).clip(0, 1)
    strength = np.sqrt(np.minimum(1, np.minimum(3 * (1.02 - tone), 0.3 + 6 * tone)))
    return sigma / max(float(noise.std()), 1e-6) * strength * noise


def with_stuck_pixels(picture: Planes, rng: Rng) -> Planes:
    """A few single pixels of any value, which nothing has blurred."""
    picture, count = picture.copy(), int(log_uniform(rng, 1, 12))
    y, x = rng.integers(picture.shape[1:], size=(count, 2)).T
    kind, is_dark = rng.random(), picture[:, y, x].mean(0) < 0.5
    channels = rng.integers(len(picture), size=count) if rng.random() < 0.2 else slice(None)
    picture[channels, y, x] = is_dark if kind < 0.6 else rng.random(count)
    return picture
