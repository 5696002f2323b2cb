"""Lights that look like marks and must stay: glints, lamps and stars."""

import numpy as np

from torch_blindinpaint.noise.scans.painting import blurred
from torch_blindinpaint.noise.scans.sheet import (
    Planes,
    Rng,
    Sheet,
    log_uniform,
    path_through,
    scatter,
)
from torch_blindinpaint.training.simulators.scans.drawing import (
    anywhere,
    clouds,
    colour,
    grid,
    oval,
)


def glints(picture: Planes, rng: Rng) -> Planes:
    """Sparkles and thin highlights, which lie on the scene's own ridges and edges."""
    grey = blurred(picture.mean(0), 0.7)
    ridges = (grey - blurred(grey, 2)).clip(min=0)
    ridges = (ridges / max(float(ridges.max()), 0.04)) ** rng.uniform(2, 5)
    if rng.random() < 0.6:
        lit = rng.random(grey.shape) < log_uniform(rng, 0.02, 0.3) * ridges
        ridges = 3 * blurred(lit * rng.random(grey.shape, np.float32), rng.uniform(0.5, 0.9))
    return picture + rng.uniform(0.3, 1.2) * colour(*rng.uniform(0.85, 1, 3)) * ridges


def lamps(picture: Planes, rng: Rng) -> Planes:
    """The scene at dusk, with street lamps, strings of lights and lit windows, each in its glow."""
    height, width = picture.shape[1:]
    picture = picture * log_uniform(rng, 0.1, 0.9) * colour(*rng.uniform(0.6, 1, 3))
    for _ in range(rng.integers(1, 4)):
        bulbs, posts = Sheet(height, width, rng), Sheet(height, width, rng)
        radius, count, layout = log_uniform(rng, 0.7, 5), int(rng.integers(2, 16)), rng.random()
        centre, sizes = anywhere(picture, rng), radius * rng.lognormal(0, 0.15, count)
        if layout < 0.45:  # along a street or a cable, receding
            angles = rng.normal(0, 0.5) + rng.normal(0, 0.06) * np.arange(count)
            places = path_through(centre, angles, radius * rng.uniform(4, 14))
            sizes *= np.linspace(1, rng.uniform(0.4, 1), count)
        elif layout < 0.7:  # windows
            cells = rng.integers(-4, 5, 2 * count).astype(float).view(complex)
            places = centre + radius * rng.uniform(3, 6) * cells
        else:
            places = centre + 60 * scatter(count, rng)
        has_posts, stretch = rng.random() < 0.4, rng.uniform(0.7, 1.7)
        for place, size in zip(places, sizes, strict=True):
            window = place + size * np.array([-1 - 1j, 1 - 1j, 1 + 1j, -1 + 1j])
            outline = window if 0.45 <= layout < 0.7 else oval(place, stretch * size, size)
            bulbs.blot(outline, rng.uniform(0.5, 1))
            if has_posts:
                posts.stroke(place + np.array([0, 25j * size]), 0.5 * size, 1.0)
        lit = blurred(bulbs.opacity(), 0.6)
        glow = log_uniform(rng, 0.25, 1.5) * blurred(lit, min(4, 1 + radius))
        hue = colour(1, 0.75, 0.4) ** rng.uniform(-0.5, 1.5)
        hue = colour(*rng.uniform(0.1, 1, 3)) if rng.random() < 0.2 else hue
        picture = picture + 0.7 * posts.opacity() * (0.4 * rng.random() ** 2 - picture)
        picture = picture + hue / hue.max() * (log_uniform(rng, 0.6, 3) * lit + glow)
    return picture


def night_sky(picture: Planes, rng: Rng) -> Planes:
    """Stars and galaxies, or the trails of stars, often behind the picture as a dark foreground."""
    height, width = picture.shape[1:]
    hue = colour(0.6, 0.75, 1) if rng.random() < 0.5 else colour(*rng.uniform(0.6, 1, 3))
    haze = rng.random() * (0.2 * clouds(picture, 70, rng) + 0.08 * clouds(picture, 14, rng))
    sky = log_uniform(rng, 0.02, 0.6) * hue * (1 + haze)
    sky = sky + (_trails if rng.random() < 0.22 else _stars)(picture, rng)
    skyline = rng.uniform(0.5, 2.2) * height + np.cumsum(rng.normal(0, 1.5, width))
    above = (skyline.astype(np.float32) - grid(picture)[0]).clip(0, 1)
    return above * sky + (1 - above) * rng.uniform(0.05, 0.5) * picture


def _stars(picture: Planes, rng: Rng) -> Planes:
    """Many are faint and a few bright. All are round, under one blur, and each has its tint."""
    height, width = picture.shape[1:]
    count = int(log_uniform(rng, 0.001, 0.06) * height * width)
    flux = log_uniform(rng, 0.06, 0.6) * rng.pareto(rng.uniform(0.9, 1.6), count).clip(max=150)
    warmth = rng.normal(0, rng.uniform(0.03, 0.3), count) * np.array([[1], [0], [-1]])
    points = np.zeros(picture.shape, np.float32)
    points[:, rng.integers(height, size=count), rng.integers(width, size=count)] = flux * np.exp(
        warmth
    )
    stars = blurred(points, log_uniform(rng, 0.45, 1.3))
    stars += rng.uniform(0, 0.5) * blurred(stars, 2)
    if rng.random() < 0.45:
        galaxies = Sheet(height, width, rng, scale=2)
        for place in galaxies.places(10, 120):
            size, turn = 0.5 * rng.lognormal(0.3, 0.6), np.exp(2j * np.pi * rng.random())
            flat, power = rng.uniform(0.3, 1), log_uniform(rng, 0.15, 1)
            for share in (1, 0.6, 0.3):
                galaxies.blot(
                    oval(place, share * size, share * size * flat, turn), 0.3 * power / share
                )
        warmth = 0.2 * clouds(picture, 9, rng) * colour(1, 0, -1)
        stars += 1.3 * blurred(galaxies.opacity(), rng.uniform(0.6, 1.2)) * (1 + warmth)
    return stars if rng.random() < 0.5 else np.tanh(stars)


def _trails(picture: Planes, rng: Rng) -> Planes:
    """Parallel, of one length, and each evenly bright."""
    sheet = Sheet(picture.shape[1], picture.shape[2], rng)
    trail = np.exp(1j * rng.uniform(0.08, 1.5)) * log_uniform(rng, 25, 250) * np.array([-0.5, 0.5])
    for place in sheet.places(2, 25):
        brightness = log_uniform(rng, 0.15, 1)
        sheet.stroke(place + trail, 1 + brightness, brightness**2)
    trails = blurred(sheet.opacity(), rng.uniform(0.4, 0.8))
    return np.stack([(np.roll(trails, rng.integers(2), 0) + trails) / 2 for _ in range(3)])
