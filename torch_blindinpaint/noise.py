"""Noise simulators for float `[..., C, H, W]` images in [0, 1].

A level is a number, or a tensor with one value for each sample. The input is never modified.

>>> clean = torch.full((2, 1, 64, 64), 0.5)
>>> noisy = salt_pepper(clean, torch.tensor([0.0, 1.0]), generator=torch.Generator().manual_seed(0))
>>> (noisy != clean).float().mean((1, 2, 3))
tensor([0., 1.])
"""

from typing import Literal, get_args

import torch
from torch import Generator, Tensor

from torch_blindinpaint.ops.tracing import is_readable

__all__ = ["NoiseKind", "corrupt", "gaussian", "impulses", "random_valued", "salt_pepper"]

NoiseKind = Literal["random", "salt_pepper", "bright", "dark"]


def check_kind(noise: str) -> None:
    """Raise unless `noise` names a kind of impulse noise."""
    if noise not in get_args(NoiseKind):
        raise ValueError(f"noise must be one of {get_args(NoiseKind)}, got {noise!r}")


def gaussian(image: Tensor, sigma: float | Tensor, *, generator: Generator | None = None) -> Tensor:
    """Add white Gaussian noise, without clipping."""
    level = _per_sample("sigma", sigma, image, "be at least 0 and finite", torch.inf)
    noise = torch.randn(image.shape, generator=generator, device=_source(image, generator))
    return (image + level * noise.to(image.device)).to(image.dtype)


def impulses(
    image: Tensor,
    noise: NoiseKind,
    fraction: float | Tensor,
    *,
    per_channel: bool = True,
    generator: Generator | None = None,
) -> tuple[Tensor, Tensor]:
    """Replace each value with probability `fraction`; return the image and where it was hit.

    A `"random"` impulse is uniform in [0, 1], and `"salt_pepper"` is 0 or 1. `"bright"` and
    `"dark"` go half-way or more from the pixel's value to 1 and to 0. Unless `per_channel`, all
    the channels of a pixel are hit together.
    """
    check_kind(noise)
    level = _per_sample("fraction", fraction, image, "lie in [0, 1]; for 25% pass 0.25", 1)
    planes = image.shape if per_channel else (*image.shape[:-3], 1, *image.shape[-2:])
    device = _source(image, generator)
    hit = torch.rand(planes, generator=generator, device=device).to(image.device) < level
    shape = planes if noise == "salt_pepper" else image.shape
    value = torch.rand(shape, generator=generator, device=device).to(image.device)
    if noise == "salt_pepper":
        value = value.round()
    elif noise != "random":
        value = image + (float(noise == "bright") - image) * (1 + value) / 2
    return torch.where(hit, value.to(image.dtype), image), hit.expand(image.shape)


def salt_pepper(
    image: Tensor, fraction: float | Tensor, *, generator: Generator | None = None
) -> Tensor:
    """Set each value to 0 or 1 with probability `fraction`."""
    return impulses(image, "salt_pepper", fraction, generator=generator)[0]


def random_valued(
    image: Tensor, fraction: float | Tensor, *, generator: Generator | None = None
) -> Tensor:
    """Replace each value by a uniform one with probability `fraction`."""
    return impulses(image, "random", fraction, generator=generator)[0]


def corrupt(
    image: Tensor,
    noise: NoiseKind = "random",
    fraction: float | Tensor = 0.25,
    sigma: float | Tensor = 0.0,
    *,
    generator: Generator | None = None,
) -> Tensor:
    """The paper's noise model: Gaussian noise, not clipped, and then impulses."""
    noisy = gaussian(image, sigma, generator=generator)
    return impulses(noisy, noise, fraction, generator=generator)[0]


def _source(image: Tensor, generator: Generator | None) -> torch.device:
    """Draw where the generator lives, so that one seed gives the same noise on every device."""
    return image.device if generator is None else generator.device


def _per_sample(name: str, level: float | Tensor, image: Tensor, rule: str, most: float) -> Tensor:
    if not isinstance(image, Tensor):
        raise TypeError(f"image must be a Tensor, got {type(image).__name__}")
    if not image.is_floating_point() or image.ndim < 3:
        raise ValueError(
            f"image must be a float tensor [..., C, H, W] in [0, 1], got {image.dtype} of shape "
            f"{tuple(image.shape)}"
        )
    values = torch.as_tensor(level)
    if values.numel() != 1 and values.shape != image.shape[:-3]:
        raise ValueError(
            f"{name} must be a number or have one value per sample, shape "
            f"{tuple(image.shape[:-3])}; got shape {tuple(values.shape)}"
        )
    if is_readable(values) and not ((values >= 0) & (values <= most) & values.isfinite()).all():
        raise ValueError(f"{name} must {rule}. Got {level}")
    values = values.to(image.device)
    return values.reshape(()) if values.numel() == 1 else values[..., None, None, None]
