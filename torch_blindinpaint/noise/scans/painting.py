"""Lay marks, hot pixels and grain over one `[C, H, W]` picture in [0, 1]."""

import math
from collections.abc import Sequence

import numpy as np
import torch
import torch.nn.functional as F
from numpy.typing import NDArray

from torch_blindinpaint.noise.scans.shapes import SHAPES
from torch_blindinpaint.noise.scans.sheet import Planes, Rng, Sheet, log_uniform

_HOT_COLOURS = np.array(
    [(1, 0, 0), (1, 0, 0), (0, 0, 1), (0, 0, 1), (0, 1, 0), (0, 1, 0), (1, 1, 1), (1, 0, 1)]
)
_HOT_SIDE = 9


def blurred(planes: NDArray, sigma: float) -> Planes:
    """Under a Gaussian blur along the last two axes. It is several times as fast as SciPy's."""
    reach = max(1, math.ceil(2.5 * sigma))
    bell = np.exp(-((np.arange(-reach, reach + 1) / max(sigma, 0.01)) ** 2) / 2)
    taps = torch.tensor(bell / bell.sum(), dtype=torch.float32)
    x = torch.from_numpy(np.array(planes, np.float32, order="C")).view(1, -1, *planes.shape[-2:])
    x = F.pad(x, (reach,) * 4, mode="replicate")
    for dim in (-2, -1):
        first, *others = x.unfold(dim, planes.shape[dim], 1).movedim(-1, dim).unbind(dim - 1)
        x = first * taps[0]
        for shifted, tap in zip(others, taps[1:].tolist(), strict=True):
            x.add_(shifted, alpha=tap)
    return x.numpy().reshape(planes.shape)


def with_marks(
    picture: Planes, kinds: Sequence[str], light: bool, amount: float, scale: float, rng: Rng
) -> Planes:
    """Marks of one tone and sharpness, as on one scan: light on a print, dark on a slide."""
    boldness = log_uniform(rng, 1.3, 4) if rng.random() < 0.4 else 1
    sheet = Sheet(picture.shape[1], picture.shape[2], rng, scale, amount, boldness)
    for kind in kinds:
        SHAPES[kind](sheet, rng)
    opacity = sheet.opacity()
    if rng.random() < 0.3:  # mottled
        mottle = blurred(rng.standard_normal(opacity.shape, np.float32), 0.5 * scale**0.5)
        opacity = opacity * (1 - rng.uniform(0.05, 0.25) / mottle.std().clip(1e-6) * abs(mottle))
    # The finer a scan, the sharper its marks can be for their size.
    softness = log_uniform(rng, 0.2, 0.85) * scale ** rng.uniform(0.4, 1)
    opacity = blurred(opacity, softness).clip(0, 1)
    if rng.random() < 0.4:  # the lens blurs light, and the file holds a power of that
        opacity = 1 - (1 - opacity) ** rng.uniform(0.55, 1)
    if light and "cracks" in kinds and rng.random() < 0.4:  # a raised edge casts a shadow
        shadow = np.roll(opacity, rng.integers(-2, 3, 2) * round(scale), (0, 1))
        picture = picture * (1 - rng.uniform(0.1, 0.5) * shadow)
    tint = rng.normal(0, 0.12 if rng.random() < 0.15 else 0.02, (len(picture), 1, 1))
    if (picture[0] == picture[-1]).all():
        tint = 0 * tint
    if light:
        tone = 1 - 0.25 * rng.random() ** 2 + tint
        reach = np.maximum(tone.clip(0, 1).astype(np.float32), picture)
    else:  # the scanner's black, which is not far above the picture's darkest
        tone = 0.2 * rng.random() ** 2 * min(1, 3 * float(picture.mean())) + tint / 2
        reach = np.minimum(tone.clip(0, 1).astype(np.float32), picture)
    room = reach - picture
    if rng.random() < 0.3:  # all channels move alike until each is clipped, which tints the rim
        step = rng.uniform(0.9, 1.5) * opacity * np.abs(room).max(0)
        return picture + room.clip(-step, step)
    return picture + opacity * room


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
