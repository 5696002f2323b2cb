"""How a clean crop becomes a training sample."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from torch_blindinpaint import noise
from torch_blindinpaint.io import read_kernel
from torch_blindinpaint.ops.blur import blur

#: A fixed level, or the two ends of a range from which each sample draws its own.
Level = float | tuple[float, float]
_FRACTIONS = ("random", "salt_pepper", "bright", "dark")


class Sample(NamedTuple):
    """One `[C, H, W]` example, or a batch of them."""

    noisy: Tensor
    clean: Tensor
    hit: Tensor  #: where the impulses fell
    sigma: Tensor  #: the level of the Gaussian noise


@dataclass
class Damage:
    """Blur, then Gaussian noise, then impulses. Each level is a number or a range `[low, high]`.

    Args:
        random: The share of values that random-valued impulses replace.
        salt_pepper: The same for salt and pepper.
        bright: The same for hot pixels.
        dark: The same for dead pixels.
        sigma: The Gaussian noise's standard deviation, for images in [0, 1].
        blur: A kernel, written as for `blindinpaint restore --kernel`.
        eight_bit: The share of samples that are clipped and rounded as an 8-bit file would be.
        holes: The share of samples that lose rectangles and lines, which are set to NaN.
        weight: How often this damage is drawn, relative to the others in a list.
    """

    random: Level = 0.0
    salt_pepper: Level = 0.0
    bright: Level = 0.0
    dark: Level = 0.0
    sigma: Level = 0.0
    blur: str | None = None
    eight_bit: float = 0.0
    holes: float = 0.0
    weight: float = 1.0

    def __post_init__(self) -> None:
        for name in (*_FRACTIONS, "sigma", "eight_bit", "holes"):
            low, high = np.broadcast_to(getattr(self, name), 2)
            if not 0 <= low <= high <= 1:
                raise ValueError(
                    f"{name} must lie in [0, 1], a range with its low end first, got "
                    f"{getattr(self, name)}; write 25% as 0.25, and σ = 10 of 255 as 0.039"
                )
        if not self.weight > 0:
            raise ValueError(f"weight must be positive, got {self.weight}")
        self._kernel = None if self.blur is None else torch.tensor(read_kernel(self.blur))

    def __call__(self, clean: Tensor, rng: np.random.Generator) -> Sample:
        """Damage a `[C, H, W]` image."""
        generator = torch.Generator().manual_seed(int(rng.integers(2**62)))
        eight_bit, sigma = rng.random() < self.eight_bit, _draw(self.sigma, rng)
        clean = _rounded(clean) if eight_bit else clean
        noisy = clean if self._kernel is None else blur(clean, self._kernel)
        noisy = noise.gaussian(noisy, sigma, generator=generator)
        hit = torch.zeros_like(noisy, dtype=torch.bool)
        for kind in _FRACTIONS:
            if fraction := _draw(getattr(self, kind), rng):
                noisy, struck = noise.impulses(noisy, kind, fraction, generator=generator)  # type: ignore[arg-type]
                hit |= struck
        noisy = _rounded(noisy) if eight_bit else noisy
        if rng.random() < self.holes:
            missing = _holes(clean.shape[-2], clean.shape[-1], rng)
            noisy, hit = noisy.masked_fill(missing, torch.nan), hit | missing
        return Sample(noisy, clean, hit, torch.tensor(sigma))


def _draw(level: Level, rng: np.random.Generator) -> float:
    return float(level if isinstance(level, int | float) else rng.uniform(*level))


def _rounded(image: Tensor) -> Tensor:
    return (image * 255).round().clamp(0, 255) / 255


def _holes(height: int, width: int, rng: np.random.Generator) -> Tensor:
    """Scattered pixels, small rectangles, and now and then a dead row or column."""
    missing = torch.from_numpy(rng.random((height, width)) < 0.3 * rng.random() ** 3)
    for _ in range(rng.integers(1, 6)):
        y, x = rng.integers(height), rng.integers(width)
        missing[y : y + rng.integers(1, 8), x : x + rng.integers(1, 8)] = True
    if rng.random() < 0.3:
        missing[rng.integers(height)] = True
    if rng.random() < 0.3:
        missing[:, rng.integers(width)] = True
    return missing
