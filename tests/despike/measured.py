"""Small measurements for the tests, drawn without the simulators that the weights came from."""

import numpy as np
import torch

Y, X = np.mgrid[:96, :96]


def tensor(array):
    return torch.tensor(np.asarray(array), dtype=torch.float32)[..., None, :, :]


def flat_field(seed=0, shape=(96, 96)):
    return tensor(np.random.default_rng(seed).poisson(2000, shape))


def star_light(fwhm, seed=0):
    """Sixteen stars on a grid, of 500 to 30,000 counts, on a sky of 150."""
    rng, light = np.random.default_rng(seed), np.full(Y.shape, 150.0)
    centres = 12 + 24 * np.mgrid[:4, :4].reshape(2, -1).T + rng.uniform(-0.5, 0.5, (16, 2))
    for (y, x), height in zip(centres, np.geomspace(500, 30000, 16), strict=True):
        light += height * 0.5 ** (4 * ((Y - y) ** 2 + (X - x) ** 2) / fwhm**2)
    return light


def counted(light, seed=0):
    return tensor(np.random.default_rng(seed).poisson(light))


def scattered(share, seed=0, shape=(1, 96, 96)):
    return torch.rand(shape, generator=torch.Generator().manual_seed(seed)) < share


def spiked_stars(seed=0):
    return counted(star_light(3, seed), seed) + 50000 * scattered(0.004, seed)


def left_over(clean, damaged, restored):
    """The share of the defects' error that remains."""
    hit = damaged != clean
    return float((restored - clean)[hit].abs().sum() / (damaged - clean)[hit].abs().sum())
