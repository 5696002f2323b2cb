"""Parts of a scene that look like damage and are not: wires, rails, highlights, spots, frames."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from torch_blindinpaint.noise.marks import Planes


def add_lookalike(crop: Planes, rng: np.random.Generator) -> Planes:
    """A copy of the crop with one of the five."""
    add = (_wires, _rails, _rails, _highlights, _highlights, _markings, _frame)[rng.integers(7)]
    return add(crop, rng).clip(0, 1).astype(np.float32)


def _wires(crop: Planes, rng: np.random.Generator) -> Planes:
    """Dark, nearly straight and nearly parallel lines, as soft as a lens leaves them."""
    y, x = np.ogrid[: crop.shape[1], : crop.shape[2]]
    direction, width = rng.uniform(0, np.pi), rng.uniform(0.5, 1.0)
    for _ in range(rng.integers(1, 5)):
        angle = direction + rng.normal(0, 0.08)
        down, across = y - rng.uniform(0, y.size), x - rng.uniform(0, x.size)
        along = across * np.cos(angle) + down * np.sin(angle)
        distance = down * np.cos(angle) - across * np.sin(angle) + rng.normal(0, 1e-3) * along**2
        crop = crop * (1 - rng.uniform(0.25, 0.85) * np.exp(-((distance / width) ** 2) / 2))
    return crop


def _rails(crop: Planes, rng: np.random.Generator) -> NDArray[Any]:
    """Lit rods, frames and edges: parallel, often upright, unevenly bright, and beside a shadow."""
    y, x = np.ogrid[: crop.shape[1], : crop.shape[2]]
    upright = rng.integers(2) * np.pi / 2 + rng.normal(0, 0.02) * rng.integers(2)
    angle = upright if rng.random() < 0.65 else rng.uniform(0, np.pi)
    crop, tint = crop * min(1, rng.uniform(0.3, 1.4)), rng.uniform(0.8, 1, (len(crop), 1, 1))
    for _ in range(rng.integers(1, 5)):
        down, across = y - rng.uniform(0, y.size), x - rng.uniform(0, x.size)
        along = across * np.cos(angle) + down * np.sin(angle)
        distance = down * np.cos(angle) - across * np.sin(angle)
        width, extent = rng.uniform(0.45, 1.1), (rng.uniform(10, 90) - abs(along)).clip(0, 2) / 2
        body = extent * (rng.uniform(1, 4) - abs(distance - rng.normal(0, 1.5))).clip(0, 1)
        crop = crop + body * rng.random() * (rng.uniform(0, 0.5) * tint - crop)
        knots = np.linspace(-90, 90, rng.integers(4, 30))
        sheen = np.interp(along, knots, np.exp(rng.normal(0, rng.uniform(0.05, 0.35), len(knots))))
        glint = extent * sheen * np.exp(-((distance / width) ** 2) / 2)
        crop = crop + rng.uniform(0.2, 0.8) * tint * glint
    return crop


def _highlights(crop: Planes, rng: np.random.Generator) -> NDArray[Any]:
    """Glints and distant lamps: a core that may saturate, in a halo."""
    y, x = np.ogrid[: crop.shape[1], : crop.shape[2]]
    tint = rng.uniform(0.75, 1, (len(crop), 1, 1))
    crop = crop * min(1, rng.uniform(0.15, 1.4))
    size, power, glow = rng.uniform(0.55, 1.2), rng.uniform(0.4, 1.8), np.zeros(crop.shape[1:])
    for top, left in _places(crop, rng):
        height, width = size * rng.uniform(0.9, 1.7, 2)
        halo = 1 + (((y - top) / height) ** 2 + ((x - left) / width) ** 2) / 5
        glow += power * rng.uniform(0.4, 1) / (halo * halo * halo)
    return crop + tint * glow


def _markings(crop: Planes, rng: np.random.Generator) -> NDArray[Any]:
    """Spots, studs and holes of one pigment and direction, which the scene's shading shows on."""
    y, x = np.ogrid[: crop.shape[1], : crop.shape[2]]
    angle, size, stretch = rng.uniform(0, np.pi), rng.uniform(0.9, 3), rng.uniform(1, 2.2)
    cover, softness = np.zeros(crop.shape[1:]), rng.uniform(1.3, 2.5)
    for top, left in _places(crop, rng):
        along = (x - left) * np.cos(angle) + (y - top) * np.sin(angle)
        across = (y - top) * np.cos(angle) - (x - left) * np.sin(angle)
        beyond = np.hypot(along / stretch, across) - size * rng.uniform(0.7, 1.2)
        cover = np.maximum(cover, rng.uniform(0.7, 1) * (0.5 - beyond / softness).clip(0, 1))
    pigment = rng.uniform(0, 0.45, (len(crop), 1, 1)) * rng.random()
    if rng.random() < 0.35:
        return crop + cover * (1 - crop) * (1 - pigment)
    return crop * (1 - cover * (1 - pigment))


def _places(crop: Planes, rng: np.random.Generator) -> NDArray[np.float64]:
    """`[count, 2]`: scattered, in a cluster, or strung along curves."""
    extent, count, layout = np.array(crop.shape[1:]), int(rng.integers(1, 25)), rng.integers(3)
    if layout == 0:
        return extent * rng.random((count, 2))
    if layout == 1:
        return extent * rng.normal(rng.random(2), 0.2, (count, 2))
    angles = rng.uniform(0, np.pi) + rng.normal(0, 0.08) * np.arange(count // 2 + 1)
    path = np.cumsum(rng.uniform(5, 12) * np.stack([np.sin(angles), np.cos(angles)], 1), 0)
    return (path - path.mean(0) + extent * rng.random((2, 1, 2))).reshape(-1, 2)


def _frame(crop: Planes, rng: np.random.Generator) -> Planes:
    """A border along some of the edges, as scanners, resizing and layouts leave."""
    crop, tone = crop.copy(), rng.choice([0, 0, 1, rng.random()])
    width, rest = int(rng.choice([1, 1, 1, 2, 3, 8])), rng.choice([0, 0, rng.uniform(0, 0.5)])
    for turns in rng.permutation(4)[: rng.integers(1, 4)]:
        edge = np.rot90(crop, turns, (1, 2))[:, :width]
        edge += (1 - rest) * (tone - edge)
    return crop
