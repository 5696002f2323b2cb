"""One set of small test problems, for every method to be tried on.

`problem(name)` gives a damaged picture with its truth; `NAMES` lists them all.
"""

from dataclasses import dataclass

import numpy as np
import torch
from scipy.signal import convolve2d
from torch import Tensor

#: No symmetry and an even size: a correlation, or a centre that is off by one, shows.
ASYMMETRIC_KERNEL = torch.tensor([[0, 1, 0, 0], [1, 3, 2, 0], [0, 5, 12, 4], [0, 0, 1, 3]]) / 32

# name: (channels, kind of impulse, its fraction, Gaussian σ, blur)
_RECIPES = {
    "random": (1, "random", 0.2, 0.0, None),
    "mixed": (1, "random", 0.2, 0.03, None),
    "salt_pepper": (1, "salt_pepper", 0.4, 0.0, None),
    "bright": (1, "bright", 0.1, 0.01, None),
    "dark": (1, "dark", 0.1, 0.01, None),
    "colour": (3, "random", 0.15, 0.02, None),
    "blurred": (1, "random", 0.15, 0.005, ASYMMETRIC_KERNEL),
}
NAMES = tuple(_RECIPES)
UNBLURRED = tuple(name for name in NAMES if _RECIPES[name][-1] is None)


@dataclass(frozen=True)
class Problem:
    """Images are `[B, C, H, W]`, and `clean` lies in [0.1, 0.9]."""

    clean: Tensor
    f: Tensor
    hit: Tensor  #: where the impulses are
    noise: str
    fraction: float
    sigma: float
    kernel: Tensor | None


def problem(name, size=(24, 28), batch=1, *, device="cpu", dtype=torch.float32, seed=0):
    """The problem `name`. It is made by NumPy and SciPy alone, and is the same on every device."""
    channels, noise, fraction, sigma, kernel = _RECIPES[name]
    random = np.random.default_rng(seed)
    clean = seen = scene(size, batch, channels, dtype=torch.float64, seed=seed).numpy()
    if kernel is not None:  # the blur sees a larger scene, as a camera's does
        rows, columns = kernel.shape[0] - 1, kernel.shape[1] - 1
        wide = (size[0] + rows, size[1] + columns)
        whole = scene(wide, batch, channels, dtype=torch.float64, seed=seed).numpy()
        seen = np.array([[convolve2d(plane, kernel, "valid") for plane in x] for x in whole])
        clean = whole[..., rows // 2 :, columns // 2 :][..., : size[0], : size[1]]
    hit, value = random.random(seen.shape) < fraction, random.random(seen.shape)
    impulse = {
        "random": value,
        "salt_pepper": value.round(),
        "bright": seen + 0.3 + 0.3 * value,
        "dark": seen - 0.3 - 0.3 * value,
    }[noise]
    f = np.where(hit, impulse, seen + sigma * random.standard_normal(seen.shape))
    clean, f = (torch.tensor(x, dtype=dtype, device=device) for x in (clean, f))
    kernel = None if kernel is None else kernel.to(f)
    return Problem(clean, f, torch.tensor(hit, device=device), noise, fraction, sigma, kernel)


def scene(size=(24, 28), batch=1, channels=1, *, device="cpu", dtype=torch.float32, seed=0):
    """`[batch, channels, *size]`: a disc and a bar on a ramp, different in every sample."""
    random = np.random.default_rng([seed, 1])
    y, x = np.meshgrid(np.linspace(0, 1, size[0]), np.linspace(0, 1, size[1]), indexing="ij")
    images = np.empty((batch, channels, *size))
    for image in images:
        row, column, edge = random.uniform(0.3, 0.7, 3)
        disc, bar = np.hypot(y - row, x - column) < 0.3, (x < edge) & (y > 0.75)
        for plane in image:
            ramp, high, low = random.uniform(0.6, 1, 3)
            plane[:] = 0.3 + 0.1 * ramp * (x + y) + 0.4 * high * disc - 0.2 * low * bar
    return torch.tensor(images, dtype=dtype, device=device)


def psnr(image, clean):
    """In dB, over the whole batch, for a range of 1."""
    return -10 * (image.detach().double() - clean.double()).square().mean().log10().item()
