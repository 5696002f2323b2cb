"""Scans for the tests, with marks that are drawn here and not by the package's simulators."""

import numpy as np
import torch
from scipy import ndimage
from skimage import data, draw


def scan(side=192, grain=3, seed=0):
    """A soft colour picture with grain, as `[H, W, 3]` from 0 to 255."""
    scene = ndimage.gaussian_filter(data.coffee()[100:, 150:] * 0.7, (2.5, 2.5, 0))
    scene = np.pad(scene, ((0, side), (0, side), (0, 0)), "symmetric")[:side, :side]
    return scene + 10 + grain * np.random.default_rng(seed).standard_normal((side, side, 1))


def with_dust(clean, count=30, light=True, zoom=1, seed=0):
    """Soft specks and one hair, in 8 bits, and where they are plain to see."""
    rng, side = np.random.default_rng(seed), len(clean)
    cover = np.zeros((side, side))
    for place in rng.uniform(4, side - 4, (count, 2)):
        cover[draw.disk(place, zoom * rng.uniform(1, 1.8), shape=cover.shape)] = rng.uniform(
            0.4, 0.9
        )
    for t in np.linspace(0, 1, 90 * zoom):
        place = side / 3 + zoom * np.array([40 * t, 9 * np.sin(7 * t)])
        cover[draw.disk(place, zoom * 0.75, shape=cover.shape)] = 0.6
    cover = ndimage.gaussian_filter(cover, 0.5 * zoom)[..., None]
    dusty = clean + cover * (250 * light - clean)
    return as_bytes(dusty), np.abs(dusty - clean).max(-1) > 20


def as_bytes(image):
    return image.round().clip(0, 255).astype(np.uint8)


def as_tensor(image):
    return torch.tensor(np.atleast_3d(image) / 255, dtype=torch.float32).permute(2, 0, 1)[None]


def left(restored, dusty, clean, where):
    """The share of the marks' squared error that is still there."""
    return np.square(restored - clean)[where].sum() / np.square(dusty - clean)[where].sum()
