"""Defects beyond the textbook's impulses, by name."""

from collections.abc import Callable
from typing import Literal, get_args

import numpy as np
import torch
from torch import Generator, Tensor

from torch_blindinpaint.noise import marks
from torch_blindinpaint.noise.draws import numpy_generator, per_sample
from torch_blindinpaint.noise.marks import Marks, Planes, Rng
from torch_blindinpaint.noise.pixels import NoiseKind

DefectKind = Literal[
    "near_extremes", "bit_errors", "blobs", "dust", "hairs", "scratches", "dead_lines",
    "noisy_lines", "dropouts",
]  # fmt: skip
#: The kinds of impulses and defects that have no shape.
SINGLE_PIXELS = (*get_args(NoiseKind), "near_extremes", "bit_errors")


def defects(
    image: Tensor,
    kind: DefectKind,
    fraction: float | Tensor,
    *,
    per_channel: bool = False,
    generator: Generator | None = None,
) -> tuple[Tensor, Tensor]:
    """Damage about `fraction` of a `[..., C, H, W]` image; return it and where it was hit.

    `"near_extremes"` is salt and pepper that stops short of black and white, and `"bit_errors"`
    flips bits of the 8-bit values. The other kinds have a shape, whose size and colour vary from
    sample to sample. With `per_channel`, each channel gets defects of its own.

    Examples:
        >>> clean = torch.full((3, 200, 200), 0.5)
        >>> seeded = torch.Generator().manual_seed(0)
        >>> noisy, hit = defects(clean, "dropouts", 0.05, generator=seeded)
        >>> round(hit.float().mean().item(), 2), bool((noisy == clean)[~hit].all())
        (0.05, True)
    """
    if kind not in get_args(DefectKind):
        raise ValueError(f"kind must be one of {get_args(DefectKind)}, got {kind!r}")
    level = per_sample("fraction", fraction, image, "lie in [0, 1]; for 25% pass 0.25", 1)
    rng, channels = numpy_generator(image, generator), 1 if per_channel else image.shape[-3]
    groups = image.detach().float().nan_to_num().reshape(-1, channels, *image.shape[-2:])
    shares = level.expand(*image.shape[:-2], 1, 1).flatten()[::channels].tolist()
    layers = np.zeros((2, *groups.shape), np.float32)
    for k, (planes, share) in enumerate(zip(groups.numpy(force=True), shares, strict=True)):
        layers[0, k], layers[1, k] = _PAINTERS[kind](planes, share, rng)
    opacity, paint = torch.from_numpy(layers).view(2, *image.shape).to(image)
    return torch.where(opacity == 1, paint, image.lerp(paint, opacity)), opacity > 0


def _near_extremes(image: Planes, fraction: float, rng: Rng) -> Marks:
    hit = rng.random(image.shape[1:], np.float32) < fraction
    salt = rng.random(image.shape[1:], np.float32) < rng.choice([0.5, 0.5, 0.5, rng.random()])
    short = rng.uniform(0.01, 0.14)
    shortfall = short * rng.random(image.shape, np.float32) if rng.random() < 0.75 else short
    return Marks(hit.astype(np.float32), np.abs(salt - shortfall).astype(np.float32))


def _bit_errors(image: Planes, fraction: float, rng: Rng) -> Marks:
    chance = 1 - (1 - fraction) ** (1 / 8)
    flips = np.packbits(rng.random((*image.shape[1:], 8), np.float32) < chance, -1)[..., 0]
    values = (255 * image).round().clip(0, 255).astype(np.uint8) ^ flips
    return Marks((flips > 0).astype(np.float32), values / np.float32(255))


_PAINTERS: dict[str, Callable[[Planes, float, Rng], Marks]] = {
    "near_extremes": _near_extremes,
    "bit_errors": _bit_errors,
    "blobs": marks.blobs,
    "dust": marks.dust,
    "hairs": marks.hairs,
    "scratches": marks.scratches,
    "dead_lines": marks.dead_lines,
    "noisy_lines": marks.noisy_lines,
    "dropouts": marks.dropouts,
}
