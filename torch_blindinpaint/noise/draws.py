"""What the simulators share: checks, and where their random numbers come from."""

import numpy as np
import torch
from torch import Generator, Tensor

from torch_blindinpaint.ops.tracing import is_readable

#: A fixed level, or the two ends of a range from which each sample draws its own.
Level = float | tuple[float, float]


def check_image(image: Tensor) -> None:
    """Raise unless `image` is a float `[..., C, H, W]` tensor."""
    if not isinstance(image, Tensor):
        raise TypeError(f"image must be a Tensor, got {type(image).__name__}")
    if not image.is_floating_point() or image.ndim < 3:
        raise ValueError(
            f"image must be a float tensor [..., C, H, W] in [0, 1], got {image.dtype} of shape "
            f"{tuple(image.shape)}"
        )


def source(image: Tensor, generator: Generator | None) -> torch.device:
    """Draw where the generator lives, so that one seed gives the same noise on every device."""
    return image.device if generator is None else generator.device


def per_sample(name: str, level: float | Tensor, image: Tensor, rule: str, most: float) -> Tensor:
    """A level that broadcasts against the image; raises unless it lies in [0, `most`]."""
    check_image(image)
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


def numpy_generator(image: Tensor, generator: Generator | None) -> np.random.Generator:
    """A generator for what is drawn on the host, seeded from torch's."""
    seed = torch.randint(2**62, (), generator=generator, device=source(image, generator))
    return np.random.default_rng(int(seed))
