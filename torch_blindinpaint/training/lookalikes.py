"""Parts of a scene that look like damage and are not: wires, highlights and frames."""

import numpy as np

from torch_blindinpaint.noise.marks import Planes


def add_lookalike(crop: Planes, rng: np.random.Generator) -> Planes:
    """A copy of the crop with one of the three."""
    add = (_wires, _highlights, _frame, _frame)[rng.integers(4)]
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


def _highlights(crop: Planes, rng: np.random.Generator) -> Planes:
    """Glints and distant lamps: a core that may saturate, in a halo."""
    y, x = np.ogrid[: crop.shape[1], : crop.shape[2]]
    tint = rng.uniform(0.75, 1, (len(crop), 1, 1))
    crop = crop * min(1, rng.uniform(0.15, 1.4))
    for _ in range(rng.integers(1, 9)):
        height, width = rng.uniform(0.55, 1.2) * rng.uniform(1, 1.8, 2)
        squared = ((y - rng.uniform(0, y.size)) / height) ** 2
        squared = squared + ((x - rng.uniform(0, x.size)) / width) ** 2
        crop = crop + tint * rng.uniform(0.2, 1.8) / (1 + squared / 5) ** 3
    return crop


def _frame(crop: Planes, rng: np.random.Generator) -> Planes:
    """A border along some of the edges, as scanners, resizing and layouts leave."""
    crop, tone = crop.copy(), rng.choice([0, 0, 1, rng.random()])
    width, rest = int(rng.choice([1, 1, 1, 2, 3, 8])), rng.choice([0, 0, rng.uniform(0, 0.5)])
    for turns in rng.permutation(4)[: rng.integers(1, 4)]:
        edge = np.rot90(crop, turns, (1, 2))[:, :width]
        edge += (1 - rest) * (tone - edge)
    return crop
