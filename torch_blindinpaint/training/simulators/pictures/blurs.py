"""Random blur kernels: defocus, Gaussian blur and camera shake."""

import torch
import torch.nn.functional as F
from torch import Tensor

from torch_blindinpaint.ops.blur import blur


def random_kernel(size: int) -> Tensor:
    """A `[size, size]` kernel of sum 1, from torch's global generator. `size` is odd."""
    kind, extent, shape, angle = torch.rand(4).tolist()
    steps = torch.arange(size) - size // 2
    y, x = torch.meshgrid(steps, steps, indexing="ij")
    if kind < 0.3:
        radius, edge = 1 + extent * size / 4, 0.01 if shape < 0.5 else 1.0
        kernel = ((radius - torch.hypot(1.0 * x, 1.0 * y)) / edge + 0.5).clamp(0, 1)
    elif kind < 0.52:
        turn, width = torch.tensor(angle * torch.pi), 0.5 + extent * size / 8
        along, across = x * turn.cos() + y * turn.sin(), y * turn.cos() - x * turn.sin()
        kernel = (-(along**2 + (across / min(1, 0.4 + shape)) ** 2) / (2 * width**2)).exp()
    elif kind < 0.58:
        kernel = (torch.maximum(x.abs(), y.abs()) <= 1 + int(extent * size / 5)).float()
    else:
        kernel = _shake(size, 0.3 + 0.7 * extent, 0.0 if shape < 0.25 else shape)
    return kernel / kernel.sum()


def _shake(size: int, extent: float, unrest: float) -> Tensor:
    """The time that a wandering camera spends at each offset."""
    velocity = torch.randn(2) + unrest * 0.3 * torch.randn(200, 2).cumsum(0)
    path = velocity.cumsum(0)
    path = path - (path.amin(0) + path.amax(0)) / 2
    places = (size // 2 * (1 + extent * path / path.abs().max())).round().long()
    kernel = F.one_hot(places[:, 0] * size + places[:, 1], size * size).sum(0).view(size, size)
    side = 0.3 * float(torch.randn(()).clamp(0, 1.5))  # half of the lenses are soft, too
    taps = torch.tensor([side, 1, side])
    return blur(kernel[None].float(), taps[:, None] * taps)[0]
