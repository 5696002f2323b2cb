"""8-bit pictures and detector frames for the tests of `restore`, damaged by NumPy alone."""

from functools import cache

import numpy as np
from skimage import data


@cache
def photograph(colour=False, side=128):
    whole = data.astronaut()[30:, 130:] if colour else data.camera()[60:, 150:]
    picture = whole[:side, :side].copy()
    picture.flags.writeable = False
    return picture


def damaged(clean, noise="random", fraction=0.2, sigma=0, seed=0, whole_pixels=False):
    rng = np.random.default_rng(seed)
    shape = (*clean.shape[:2], 1) if whole_pixels else clean.shape
    impulses = {
        "random": rng.integers(0, 256, clean.shape),
        "salt_pepper": 255 * rng.integers(0, 2, shape),
        "bright": 255,
        "dark": 0,
    }[noise]
    noisy = clean + sigma * rng.standard_normal(clean.shape)
    return np.where(rng.random(shape) < fraction, impulses, noisy).round().clip(0, 255).astype("u1")


def psnr(image, clean):
    error = np.mean((np.asarray(image, float) - clean) ** 2)
    return 10 * np.log10(255**2 / max(error, 1e-10))


def exposure(signal, hot=0.01, heights=(5000, 50000), seed=0):
    """A 16-bit frame with photon noise and hot pixels, and where those are."""
    rng = np.random.default_rng(seed)
    spots = rng.random(signal.shape) < hot
    frame = rng.poisson(signal) + spots * rng.uniform(*heights, signal.shape)
    return frame.clip(0, 65535).astype(np.uint16), spots
