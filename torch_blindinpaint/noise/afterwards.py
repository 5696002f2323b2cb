"""Changes to an image that is damaged already."""

import io
import math
from typing import Literal

import numpy as np
import torch
import torch.nn.functional as F
from numpy.typing import NDArray
from PIL import Image
from torch import Generator, Tensor

from torch_blindinpaint.noise.draws import check_image, numpy_generator
from torch_blindinpaint.noise.marks import Planes


def uneven(damaged: Tensor, clean: Tensor, *, generator: Generator | None = None) -> Tensor:
    """Keep the damage only in a part of each sample, or thin it out from one side to the other.

    Both images are `[..., C, H, W]`. Each pixel of the result comes from one of them.

    Examples:
        >>> uneven(torch.ones(8, 1, 32, 32), torch.zeros(8, 1, 32, 32)).unique()
        tensor([0., 1.])
    """
    check_image(damaged)
    if clean.shape != damaged.shape:
        raise ValueError(f"clean must have shape {tuple(damaged.shape)}, got {tuple(clean.shape)}")
    rng, size = numpy_generator(damaged, generator), damaged.shape[-2:]
    kept = np.empty((*damaged.shape[:-3], 1, *size), bool)
    for sample in kept.reshape(-1, *size):
        sample[:] = rng.random(size) < _coverage(size[0], size[1], rng)
    return torch.where(torch.from_numpy(kept).to(damaged.device), damaged, clean)


def jpeg(image: Tensor, quality: int = 75) -> Tensor:
    """`[..., C, H, W]` after saving as JPEG: in colour if C is 3, and else channel by channel.

    Examples:
        >>> jpeg(torch.rand(2, 3, 16, 16), quality=60).shape
        torch.Size([2, 3, 16, 16])
    """
    check_image(image)
    if not 1 <= quality <= 100:
        raise ValueError(f"quality must lie between 1 and 100, got {quality}")
    values = image.detach().float().nan_to_num().numpy(force=True)
    pictures = values.reshape(-1, 3 if image.shape[-3] == 3 else 1, *image.shape[-2:])
    saved = np.array([through_jpeg(picture, quality) for picture in pictures], np.float32)
    return torch.from_numpy(saved).reshape(image.shape).to(image)


def through_jpeg(picture: Planes, quality: int) -> Planes:
    """One `[1 or 3, H, W]` array in [0, 1], saved and opened again."""
    planes = [Image.fromarray(x) for x in np.rint(255 * picture).clip(0, 255).astype(np.uint8)]
    file = io.BytesIO()
    Image.merge("RGB" if len(planes) == 3 else "L", planes).save(file, "JPEG", quality=int(quality))
    return np.array(Image.open(file).split()) / np.float32(255)


def enlarged(
    image: Tensor, factor: float, mode: Literal["nearest", "bilinear", "bicubic"] = "bilinear"
) -> Tensor:
    """`[..., C, H, W]` with `factor` times as many rows and columns, which smears impulses out.

    Examples:
        >>> enlarged(torch.rand(3, 10, 20), 1.5).shape
        torch.Size([3, 15, 30])
    """
    check_image(image)
    if not 1 <= factor < math.inf:
        raise ValueError(f"factor must be at least 1, got {factor}")
    size = [round(factor * length) for length in image.shape[-2:]]
    planes = F.interpolate(image.reshape(-1, *image.shape[-3:]), size, mode=mode)
    return planes.view(*image.shape[:-2], *size)


def _coverage(height: int, width: int, rng: np.random.Generator) -> NDArray[np.floating]:
    """The chance that a pixel keeps its damage: a rectangle, an ellipse or a ramp."""
    y = np.linspace(0, 1, height)[:, None] - rng.random()
    x = np.linspace(0, 1, width) - rng.random()
    shape = rng.random()
    if shape < 0.35:
        angle = rng.uniform(0, 2 * math.pi)
        return 0.5 + rng.uniform(0.3, 1.5) * (x * math.cos(angle) + y * math.sin(angle))
    y, x = np.abs(y) / rng.uniform(0.15, 0.7), np.abs(x) / rng.uniform(0.15, 0.7)
    if shape < 0.8:
        return (np.maximum(y, x) < 1) * 1.0
    return (1.2 - np.hypot(y, x)) * rng.choice([1, 3, 100])
