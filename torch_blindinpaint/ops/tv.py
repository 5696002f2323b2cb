"""Total variation: forward differences with Neumann borders, their adjoint, and shrinkage.

The differences run along the last `dims` axes of a real or complex `[..., C, *grid]` tensor. A
gradient field is `[..., dims, C, *grid]`, with the differences along the last axis first. Its
length at a pixel is taken over all directions and channels: isotropic, channel-coupled TV.
"""

from functools import reduce

import torch
import torch.nn.functional as F
from torch import Tensor

from torch_blindinpaint.ops.per_sample import squared


def gradient(u: Tensor, dims: int = 2) -> Tensor:
    """∇u, with zero differences across the far border of each axis."""
    parts = [_padded(_rest(u, k) - _most(u, k), k, 0, 1) for k in range(dims)]
    return torch.stack(parts, dim=-dims - 2)


def gradient_adjoint(field: Tensor, dims: int = 2) -> Tensor:
    """∇ᵀ, which is minus the divergence."""
    parts = (_padded(_most(field.select(-dims - 2, k), k), k, 1, 1) for k in range(dims))
    return reduce(torch.add, (_most(part, k) - _rest(part, k) for k, part in enumerate(parts)))


def neighbour_sum(u: Tensor) -> Tensor:
    """The sum over each pixel's four neighbours in a picture, of those that exist."""
    padded = F.pad(u, (1, 1, 1, 1))
    sideways = padded[..., 1:-1, :-2] + padded[..., 1:-1, 2:]
    return sideways + padded[..., :-2, 1:-1] + padded[..., 2:, 1:-1]


def project(field: Tensor, radius: float | Tensor, dims: int = 2) -> Tensor:
    """Shorten each pixel's vector to at most `radius`. `field − project(field)` is shrinkage."""
    # Clamping before the root keeps the gradient finite where the field is zero.
    return field * (radius * _squared_length(field, dims).clamp(min=radius * radius).rsqrt())


def total_variation(u: Tensor, weight: float | Tensor = 1.0, dims: int = 2) -> Tensor:
    """Σ weight·|∇u| for each image; `weight` broadcasts against `[..., 1, *grid]`."""
    squares = _squared_length(gradient(u, dims), dims).squeeze(-dims - 2)
    flat = squares == 0
    length = squares.masked_fill(flat, 1).sqrt().masked_fill(flat, 0)
    return (weight * length).sum(tuple(range(-dims - 1, 0)))


def _squared_length(field: Tensor, dims: int) -> Tensor:
    return squared(field).sum((-dims - 2, -dims - 1), keepdim=True)


def _most(x: Tensor, k: int) -> Tensor:
    """All but the last entry along the `k`th axis from the end, counted from 0."""
    return _cut(x, k, slice(None, -1))


def _rest(x: Tensor, k: int) -> Tensor:
    """All but the first entry along that axis."""
    return _cut(x, k, slice(1, None))


def _cut(x: Tensor, k: int, part: slice) -> Tensor:
    return x[(slice(None),) * (x.ndim - 1 - k) + (part,)]


def _padded(x: Tensor, k: int, before: int, after: int) -> Tensor:
    return F.pad(x, (0, 0) * k + (before, after))
