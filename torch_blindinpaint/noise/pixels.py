"""Noise that strikes each pixel independently of its neighbours."""

from typing import Literal, get_args

import torch
from torch import Generator, Tensor

from torch_blindinpaint.noise.draws import per_sample, source

NoiseKind = Literal["random", "salt_pepper", "bright", "dark"]


def check_kind(noise: str) -> None:
    """Raise unless `noise` names a kind of impulse noise."""
    if noise not in get_args(NoiseKind):
        raise ValueError(f"noise must be one of {get_args(NoiseKind)}, got {noise!r}")


def gaussian(image: Tensor, sigma: float | Tensor, *, generator: Generator | None = None) -> Tensor:
    """Add white Gaussian noise, without clipping."""
    level = per_sample("sigma", sigma, image, "be at least 0 and finite", torch.inf)
    noise = torch.randn(image.shape, generator=generator, device=source(image, generator))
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
    level = per_sample("fraction", fraction, image, "lie in [0, 1]; for 25% pass 0.25", 1)
    planes = image.shape if per_channel else (*image.shape[:-3], 1, *image.shape[-2:])
    device = source(image, generator)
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


def shot(image: Tensor, sigma: float | Tensor, *, generator: Generator | None = None) -> Tensor:
    """Add photon noise, which grows with the signal: `sigma` is its level at white."""
    level = per_sample("sigma", sigma, image, "be at least 0 and finite", torch.inf)
    step = level.clamp(min=1e-4) ** 2  # the value of one photon
    mean = (image.detach().float().nan_to_num().clamp(min=0) / step).to(source(image, generator))
    noise = (torch.poisson(mean, generator) - mean).to(image.device)
    return (image + step * noise * (level > 0)).to(image.dtype)


def heavy_tailed(
    image: Tensor, sigma: float | Tensor, *, generator: Generator | None = None
) -> Tensor:
    """Add noise of standard deviation `sigma` from Student's law with three degrees of freedom."""
    level = per_sample("sigma", sigma, image, "be at least 0 and finite", torch.inf)
    draws = torch.randn((4, *image.shape), generator=generator, device=source(image, generator))
    noise = draws[0] * draws[1:].square().sum(0).clamp(min=1e-6).rsqrt()
    return (image + level * noise.to(image.device)).to(image.dtype)
