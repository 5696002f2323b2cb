"""Common blur kernels, as float32 tensors that sum to 1: `[kh, kw]`, unless `dims` is given."""

import math

import torch
from torch import Tensor

from torch_blindinpaint.ops.along_axes import check_dims


def disk(radius: float, *, dims: int = 2) -> Tensor:
    """Defocus blur: equal weight on every pixel whose centre lies within `radius`.

    With `dims=1` it is a box, and with `dims=3` a ball.

    Examples:
        >>> disk(1).count_nonzero()
        tensor(5)
    """
    _require_positive("radius", radius)
    return _normalised((_squared_distance(math.floor(radius), dims) <= radius * radius).float())


def gaussian(sigma: float, *, dims: int = 2) -> Tensor:
    """Gaussian blur with a standard deviation of `sigma` pixels, cut off at three of them.

    Examples:
        >>> gaussian(1.0).shape, gaussian(1.0, dims=1).shape
        (torch.Size([7, 7]), torch.Size([7]))
    """
    _require_positive("sigma", sigma)
    distance = _squared_distance(math.ceil(3 * sigma), dims)
    return _normalised(torch.exp(-distance / max(2 * sigma * sigma, 1e-30)))


def motion(length: float, angle: float = 0.0, *, fade: float = 0.0) -> Tensor:
    """A straight streak of `length` pixels, `angle` degrees anticlockwise from the x axis.

    With `fade` in (0, 1] the streak loses that share of its weight from one end to the other, as
    under an accelerating camera, and the kernel is asymmetric.

    Examples:
        >>> round(motion(9, angle=30).sum().item(), 4)
        1.0
    """
    _require_positive("length", length)
    if not math.isfinite(angle) or not 0 <= fade <= 1:
        raise ValueError(f"angle must be finite and fade in [0, 1], got {angle} and {fade}")
    reach = max(length - 1, 0) / 2
    y, x = _grid(math.ceil(reach))
    cos, sin = math.cos(math.radians(angle)), math.sin(math.radians(angle))
    along, across = x * cos - y * sin, x * sin + y * cos
    distance = torch.hypot((along.abs() - reach).clamp(min=0), across)
    strength = 1 - fade * (along / length + 0.5).clamp(0, 1)
    return _normalised((1 - distance).clamp(min=0) * strength)


def _grid(radius: int) -> tuple[Tensor, Tensor]:
    steps = torch.arange(-radius, radius + 1, dtype=torch.float32)
    return steps[:, None], steps[None, :]


def _squared_distance(radius: int, dims: int) -> Tensor:
    check_dims(dims)
    squares = distance = torch.arange(-radius, radius + 1, dtype=torch.float32).square()
    for _ in range(dims - 1):
        distance = distance[..., None] + squares
    return distance


def _normalised(kernel: Tensor) -> Tensor:
    return kernel / kernel.sum()


def _require_positive(name: str, value: float) -> None:
    if not 0 < value < math.inf:
        raise ValueError(f"{name} must be a positive number of pixels, got {value}")
