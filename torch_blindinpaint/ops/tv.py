"""Total variation: forward differences with Neumann borders, their adjoint, and shrinkage.

A gradient field is `[..., 2, C, H, W]`, horizontal differences first. Its length at a pixel is
taken over both directions and all channels: isotropic, channel-coupled TV.
"""

import torch
import torch.nn.functional as F
from torch import Tensor


def gradient(u: Tensor) -> Tensor:
    """∇u, with zero differences across the right and bottom borders."""
    across = F.pad(u[..., :, 1:] - u[..., :, :-1], (0, 1))
    down = F.pad(u[..., 1:, :] - u[..., :-1, :], (0, 0, 0, 1))
    return torch.stack((across, down), dim=-4)


def gradient_adjoint(field: Tensor) -> Tensor:
    """∇ᵀ, which is minus the divergence."""
    across = F.pad(field[..., 0, :, :, :-1], (1, 1))
    down = F.pad(field[..., 1, :, :-1, :], (0, 0, 1, 1))
    return across[..., :, :-1] - across[..., :, 1:] + down[..., :-1, :] - down[..., 1:, :]


def neighbour_sum(u: Tensor) -> Tensor:
    """The sum over each pixel's four neighbours, of those that exist."""
    padded = F.pad(u, (1, 1, 1, 1))
    sideways = padded[..., 1:-1, :-2] + padded[..., 1:-1, 2:]
    return sideways + padded[..., :-2, 1:-1] + padded[..., 2:, 1:-1]


def project(field: Tensor, radius: float | Tensor) -> Tensor:
    """Shorten each pixel's vector to at most `radius`. `field − project(field)` is shrinkage."""
    # Clamping before the root keeps the gradient finite where the field is zero.
    return field * (radius * _squared_length(field).clamp(min=radius * radius).rsqrt())


def total_variation(u: Tensor, weight: float | Tensor = 1.0) -> Tensor:
    """Σ weight·|∇u| for each image; `weight` broadcasts against `[..., 1, H, W]`."""
    squared = _squared_length(gradient(u)).squeeze(-4)
    flat = squared == 0
    length = squared.masked_fill(flat, 1).sqrt().masked_fill(flat, 0)
    return (weight * length).sum((-3, -2, -1))


def _squared_length(field: Tensor) -> Tensor:
    return (field * field).sum((-4, -3), keepdim=True)
