"""Inputs for the solvers' kernels, and the comparison of their results."""

import torch

from torch_blindinpaint.ops.tv import gradient

RADIUS = 1 / 15


def solver_inputs(shape, dtype=torch.float64, device="cpu"):
    """`(f, weight, u, v)` with holes in the weight, and `v` on both sides of the radius."""
    f, chance, u, other = torch.rand(4, *shape, dtype=dtype).to(device)
    return f, 8 * chance * (chance > 0.3), u, gradient(other) / 6


def radius_map(shape, dtype=torch.float64, device="cpu"):
    """A radius for each pixel, from a tenth of `RADIUS` to ten times it."""
    batch, _, height, width = shape
    return RADIUS * 10 ** (2 * torch.rand(batch, 1, 1, height, width, dtype=dtype).to(device) - 1)


def assert_same(found, expected, float32=2e-5):
    """Tensor by tensor, to rounding."""
    for a, b in zip(found, expected, strict=True):
        tolerance = 1e-11 if b.dtype == torch.float64 else float32
        torch.testing.assert_close(a, b, rtol=tolerance, atol=tolerance)
