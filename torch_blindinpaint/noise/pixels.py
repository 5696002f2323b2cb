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
    """Add white Gaussian noise to `[..., C, H, W]`, without clipping.

    Examples:
        >>> round(gaussian(torch.zeros(3, 99, 99), 0.1).std().item(), 2)
        0.1
    """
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

    Both are `[..., C, H, W]`, like the input. A `"random"` impulse is uniform in [0, 1], and
    `"salt_pepper"` is 0 or 1. `"bright"` and `"dark"` go half-way or more from the pixel's value
    to 1 and to 0. Unless `per_channel`, all the channels of a pixel are hit together.

    Examples:
        >>> noisy, hit = impulses(torch.full((3, 99, 99), 0.5), "bright", 0.2)
        >>> round(hit.float().mean().item(), 1), bool(noisy[hit].min() >= 0.75)
        (0.2, True)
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
    """Set each value of `[..., C, H, W]` to 0 or 1 with probability `fraction`.

    Examples:
        >>> salt_pepper(torch.full((1, 32, 32), 0.5), 0.5).unique()
        tensor([0.0000, 0.5000, 1.0000])
    """
    return impulses(image, "salt_pepper", fraction, generator=generator)[0]


def random_valued(
    image: Tensor, fraction: float | Tensor, *, generator: Generator | None = None
) -> Tensor:
    """Replace each value of `[..., C, H, W]` by a uniform one with probability `fraction`.

    Examples:
        >>> round((random_valued(torch.zeros(3, 99, 99), 0.3) > 0).float().mean().item(), 1)
        0.3
    """
    return impulses(image, "random", fraction, generator=generator)[0]


def corrupt(
    image: Tensor,
    noise: NoiseKind = "random",
    fraction: float | Tensor = 0.25,
    sigma: float | Tensor = 0.0,
    *,
    generator: Generator | None = None,
) -> Tensor:
    """The paper's noise model, on `[..., C, H, W]`: Gaussian noise, not clipped, and then impulses.

    Examples:
        >>> corrupt(torch.rand(8, 3, 32, 32), "salt_pepper", 0.3, sigma=10 / 255).shape
        torch.Size([8, 3, 32, 32])
    """
    noisy = gaussian(image, sigma, generator=generator)
    return impulses(noisy, noise, fraction, generator=generator)[0]


def shot(image: Tensor, sigma: float | Tensor, *, generator: Generator | None = None) -> Tensor:
    """Add photon noise to `[..., C, H, W]`. It grows with the signal, to `sigma` at white.

    Examples:
        >>> round(shot(torch.full((3, 99, 99), 0.25), 0.1).std().item(), 2)
        0.05
    """
    level = per_sample("sigma", sigma, image, "be at least 0 and finite", torch.inf)
    step = level.clamp(min=1e-4) ** 2  # the value of one photon
    mean = (image.detach().float().nan_to_num().clamp(min=0) / step).to(source(image, generator))
    noise = (torch.poisson(mean, generator) - mean).to(image.device)
    return (image + step * noise * (level > 0)).to(image.dtype)


def heavy_tailed(
    image: Tensor, sigma: float | Tensor, *, generator: Generator | None = None
) -> Tensor:
    """Add noise of standard deviation `sigma` to `[..., C, H, W]`.

    It follows Student's law with three degrees of freedom.

    Examples:
        >>> bool(heavy_tailed(torch.zeros(3, 99, 99), 0.1).max() > 0.6)
        True
    """
    level = per_sample("sigma", sigma, image, "be at least 0 and finite", torch.inf)
    draws = torch.randn((4, *image.shape), generator=generator, device=source(image, generator))
    noise = draws[0] * draws[1:].square().sum(0).clamp(min=1e-6).rsqrt()
    return (image + level * noise.to(image.device)).to(image.dtype)
