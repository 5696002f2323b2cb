"""How a clean crop becomes a training sample."""

import copy
import math
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple, get_args

import numpy as np
import torch
from torch import Tensor

from torch_blindinpaint import noise
from torch_blindinpaint.io import read_kernel
from torch_blindinpaint.noise.draws import Level
from torch_blindinpaint.noise.kinds import SINGLE_PIXELS
from torch_blindinpaint.ops.blur import blur

_IMPULSES, _DEFECTS = get_args(noise.NoiseKind), get_args(noise.DefectKind)
_NOISES = {"sigma": noise.gaussian, "shot": noise.shot, "heavy_tailed": noise.heavy_tailed}
_SHARES = ("eight_bit", "holes", "whole_pixels", "per_channel", "uneven")


class Sample(NamedTuple):
    """One `[C, H, W]` example, or a batch of them.

    Attributes:
        noisy: The damaged image.
        clean: The image before the damage.
        hit: Where the impulses fell, as booleans like the images.
        sigma: The level of the Gaussian noise, one for each example.

    Examples:
        >>> rng = np.random.default_rng(0)
        >>> noisy, clean, hit, sigma = Damage(sigma=0.25)(torch.rand(1, 8, 8), rng)
        >>> noisy.shape, sigma
        (torch.Size([1, 8, 8]), tensor(0.2500))
    """

    noisy: Tensor
    clean: Tensor
    hit: Tensor
    sigma: Tensor


@dataclass
class Damage:
    """Blur, then noise, then impulses and defects. A level is a number or a range `[low, high]`.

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
        near_extremes: The share of values with this kind of `noise.defects`, like the next eight.
        missing: The share of pixels that are set to NaN, as known bad ones.
        shot: The level of photon noise at white.
        heavy_tailed: The standard deviation of heavy-tailed noise.
        whole_pixels: The share of samples whose single-pixel impulses hit all channels at once.
        per_channel: The share of samples whose shaped defects hit each channel apart.
        uneven: The share of samples whose impulses and defects cover only a part, or thin out.
        enlarged: The factor by which the damaged image is enlarged, and the clean one with it.
        jpeg: The quality, 1 to 100, at which the result is saved. 0 does not save it.

    Examples:
        >>> damage = Damage(random=(0.1, 0.3), scratches=0.02, sigma=5 / 255)
        >>> damage(torch.rand(3, 32, 32), np.random.default_rng(0)).hit.shape
        torch.Size([3, 32, 32])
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
    _: KW_ONLY
    near_extremes: Level = 0.0
    bit_errors: Level = 0.0
    blobs: Level = 0.0
    dust: Level = 0.0
    hairs: Level = 0.0
    scratches: Level = 0.0
    dead_lines: Level = 0.0
    noisy_lines: Level = 0.0
    dropouts: Level = 0.0
    missing: Level = 0.0
    shot: Level = 0.0
    heavy_tailed: Level = 0.0
    whole_pixels: float = 0.0
    per_channel: float = 0.0
    uneven: float = 0.0
    enlarged: Level = 1.0
    jpeg: Level = 0.0

    def __post_init__(self) -> None:
        for name in (*_IMPULSES, *_DEFECTS, *_NOISES, *_SHARES, "missing"):
            low, high = np.broadcast_to(getattr(self, name), 2)
            if not 0 <= low <= high <= 1:
                raise ValueError(
                    f"{name} must lie in [0, 1], a range with its low end first, got "
                    f"{getattr(self, name)}; write 25% as 0.25, and σ = 10 of 255 as 0.039"
                )
        for name, least, most in (("enlarged", 1, 8), ("jpeg", 0, 100)):
            low, high = np.broadcast_to(getattr(self, name), 2)
            if not least <= low <= high <= most:
                raise ValueError(f"{name} must lie in [{least}, {most}], got {getattr(self, name)}")
        if not self.weight > 0:
            raise ValueError(f"weight must be positive, got {self.weight}")
        self._kernel = None if self.blur is None else torch.tensor(read_kernel(self.blur))

    def for_drawing(self) -> "Damage":
        """The same for a drawing, where thin lines and dots are part of the picture."""
        damage = copy.copy(self)
        damage.hairs = damage.scratches = damage.dead_lines = damage.dropouts = 0.0
        damage.blobs = damage.dust = 0.0
        return damage

    def __call__(self, clean: Tensor, rng: np.random.Generator) -> Sample:
        """Damage a `[C, H, W]` image."""
        generator = torch.Generator().manual_seed(int(rng.integers(2**62)))
        eight_bit = rng.random() < self.eight_bit
        levels = {name: _draw(getattr(self, name), rng) for name in _NOISES}
        height, width = clean.shape[-2:]
        factor = _draw(self.enlarged, rng)
        clean = clean[..., : math.ceil(height / factor), : math.ceil(width / factor)]
        clean = _rounded(clean) if eight_bit else clean
        sound = clean if self._kernel is None else blur(clean, self._kernel)
        for name, level in levels.items():
            if level or name == "sigma":
                sound = _NOISES[name](sound, level, generator=generator)
        noisy, hit = self._strike(sound, rng, generator)
        if factor > 1:
            mode: Any = str(rng.choice(["nearest", "bilinear", "bicubic"]))
            images = noise.enlarged(torch.stack((noisy, sound, clean)), factor, mode)
            noisy, sound, clean = images[..., :height, :width].clamp(0, 1)
            hit = (noisy - sound).abs() > 0.02
        if quality := _draw(self.jpeg, rng):
            noisy = noise.jpeg(noisy, math.ceil(quality))
        noisy = _rounded(noisy) if eight_bit else noisy
        if rng.random() < self.holes:
            noisy = noisy.masked_fill(_holes(height, width, rng), torch.nan)
        if share := _draw(self.missing, rng):
            noisy = noisy.masked_fill(torch.tensor(rng.random((height, width)) < share), torch.nan)
        lost = noisy.isnan() & ~clean.isnan()
        return Sample(noisy, clean, hit | lost, torch.tensor(levels["sigma"]))

    def _strike(
        self, sound: Tensor, rng: np.random.Generator, generator: torch.Generator
    ) -> tuple[Tensor, Tensor]:
        """The image with its impulses and defects, and where they are."""
        noisy, hit = sound, torch.zeros_like(sound, dtype=torch.bool)
        whole, apart = _happens(self.whole_pixels, rng), _happens(self.per_channel, rng)
        for kind in (*_IMPULSES, *_DEFECTS):
            if fraction := _draw(getattr(self, kind), rng):
                strike: Any = noise.impulses if kind in _IMPULSES else noise.defects
                each = not whole if kind in SINGLE_PIXELS else apart
                noisy, struck = strike(noisy, kind, fraction, per_channel=each, generator=generator)
                hit |= struck
        if _happens(self.uneven, rng):
            noisy = noise.uneven(noisy, sound, generator=generator)
            hit &= noisy != sound
        return noisy, hit


def _happens(share: float, rng: np.random.Generator) -> bool:
    """Draws nothing for a share of 0, so that a seed's samples do not depend on unused options."""
    return share > 0 and rng.random() < share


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
