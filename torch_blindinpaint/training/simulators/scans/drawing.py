"""What the drawn details of a scene share. Pictures are `[3, H, W]` in [0, 1]."""

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from torch_blindinpaint.noise.scans.sheet import Planes, Points, Rng


def grid(picture: Planes) -> tuple[Planes, Planes]:
    """The rows as a column, and the columns as a row."""
    height, width = picture.shape[1:]
    return np.arange(height, dtype=np.float32)[:, None], np.arange(width, dtype=np.float32)[None]


def anywhere(picture: Planes, rng: Rng) -> complex:
    return complex(rng.uniform(0, picture.shape[2]), rng.uniform(0, picture.shape[1]))


def oval(centre: complex, across: float, down: float, turn: complex = 1) -> Points:
    """The closed outline of an ellipse."""
    angles = np.linspace(0, 2 * np.pi, 21)
    return centre + turn * (across * np.cos(angles) + 1j * down * np.sin(angles))


def colour(red: float, green: float, blue: float) -> Planes:
    return np.array([red, green, blue], np.float32)[:, None, None]


def clouds(picture: Planes, period: float, rng: Rng) -> Planes:
    """`[H, W]` smooth noise of about unit size, which changes over `period` pixels."""
    height, width = picture.shape[1:]
    knots = rng.standard_normal((2 + int(height / period), 2 + int(width / period)), np.float32)
    return np.asarray(Image.fromarray(knots).resize((width, height), Image.Resampling.BICUBIC))


def blank_sky(picture: Planes, rng: Rng) -> Planes:
    """A blue, overcast or evening sky of the picture's size, with a gradient and faint clouds."""
    hue = colour(0.55, 0.75, 1) ** rng.uniform(-0.5, 1.5) if rng.random() < 0.7 else 1
    rows = grid(picture)[0] / picture.shape[1]
    shade = 1 + rng.normal(0, 0.12) * rows + 0.1 * rng.random() ** 2 * clouds(picture, 60, rng)
    return (rng.uniform(0.45, 1) * hue / np.max(hue) * shade * colour(1, 1, 1)).clip(0, 1)


def inked(picture: Planes, cover: NDArray, rng: Rng) -> Planes:
    """With ink where `cover` is 1. It is mostly light on a dark ground, and dark on a light one."""
    cover = cover.astype(np.float32)
    is_light = rng.random() > (picture.mean(0) * cover).sum() / (cover.sum() + 1e-3)
    ink = colour(*rng.random(3)) if rng.random() < 0.2 else float(is_light)
    if rng.random() < 0.25:  # engraved: one wall is lit, and the other in shadow
        wall = np.roll(cover, rng.integers(-1, 2, 2), (0, 1))
        picture = picture + rng.uniform(0.2, 0.6) * wall * (1 - ink - picture)
    return picture + min(1, rng.uniform(0.25, 1.2)) * cover * (ink - picture)
