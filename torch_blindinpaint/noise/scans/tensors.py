"""The simulators of scans, for tensors."""

import math
from collections.abc import Callable, Sequence
from typing import Literal, get_args

import numpy as np
import torch
from torch import Generator, Tensor

from torch_blindinpaint.noise.draws import check_image, numpy_generator, per_sample
from torch_blindinpaint.noise.scans.painting import grain_for, with_hot_pixels, with_marks
from torch_blindinpaint.noise.scans.sheet import Planes

MarkKind = Literal["dust", "dirt", "hairs", "scratches", "dashes", "cracks", "hot_pixels"]

_VISIBLE = 0.5 / 255


def scan_marks(
    image: Tensor,
    kinds: MarkKind | Sequence[MarkKind] = ("dust", "hairs"),
    amount: float | Tensor = 1.0,
    *,
    light: bool = True,
    scale: float = 1.0,
    generator: Generator | None = None,
) -> tuple[Tensor, Tensor]:
    """Lay soft, translucent marks over a `[..., C, H, W]` image; return it and where they lie.

    These are the marks that `Retouch` is trained on. Their number, tone and sharpness vary from
    sample to sample.

    Args:
        image: In [0, 1].
        kinds: One `MarkKind`, or several.
        amount: A factor on the number of marks, or one for each sample.
        light: Light marks, as on a negative or a cracked print; or dark ones, as on a slide.
        scale: A factor on their size. 1 suits a picture of a megapixel, and 4 a scanner's file.
        generator: The source of the random numbers.

    Examples:
        >>> clean, seeded = torch.full((3, 200, 200), 0.5), torch.Generator().manual_seed(0)
        >>> dirty, hit = scan_marks(clean, ("dust", "scratches"), generator=seeded)
        >>> bool((dirty > clean)[hit].all()), bool((dirty == clean)[~hit].all())
        (True, True)
    """
    names = [kinds] if isinstance(kinds, str) else list(kinds)
    if not set(names) <= set(get_args(MarkKind)):
        raise ValueError(f"kinds must be among {get_args(MarkKind)}, got {kinds!r}")
    if not 0.25 <= scale < math.inf:
        raise ValueError(f"scale must be at least 0.25, got {scale}")
    check_image(image)
    rng, shapes = numpy_generator(image, generator), [x for x in names if x != "hot_pixels"]

    def change(picture: Planes, count: float) -> Planes:
        marked = with_marks(picture, shapes, light, count, scale, rng)
        hot = "hot_pixels" in names
        return (with_hot_pixels(marked, count, scale, rng) if hot else marked) - picture

    added = _for_each(change, image, "amount", amount)
    hit = added.abs() > _VISIBLE
    return torch.where(hit, image + added, image), hit


def grain(
    image: Tensor, sigma: float | Tensor, *, size: float = 0.6, generator: Generator | None = None
) -> Tensor:
    """Add film grain to a `[..., C, H, W]` image: `sigma` in the midtones, and less at the ends.

    `size` is the width in pixels of the Gaussian blur that makes its clumps.

    Examples:
        >>> round(grain(torch.full((3, 99, 99), 0.5), 0.05).std().item(), 3)
        0.05
    """
    if not 0 <= size < math.inf:
        raise ValueError(f"size must be at least 0, got {size}")
    check_image(image)
    rng = numpy_generator(image, generator)
    return image + _for_each(lambda x, s: grain_for(x, s, size, 0.4, rng), image, "sigma", sigma)


def _for_each(
    change: Callable[[Planes, float], Planes], image: Tensor, name: str, level: float | Tensor
) -> Tensor:
    levels = per_sample(name, level, image, "be at least 0 and finite", math.inf)
    numbers = levels.expand(*image.shape[:-3], 1, 1, 1).flatten().tolist()
    pictures = image.detach().float().nan_to_num().reshape(-1, *image.shape[-3:]).numpy(force=True)
    changes = np.zeros_like(pictures)
    for k, number in enumerate(numbers):
        changes[k] = change(pictures[k], number)
    return torch.from_numpy(changes).view(image.shape).to(image)
