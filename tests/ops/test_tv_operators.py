"""Differences, their adjoint and shrinkage, against NumPy and direct minimisation."""

import numpy as np
import pytest
import torch
from scipy import ndimage, optimize
from torch.testing import assert_close

from torch_blindinpaint.ops import tv

SIZES = [(17, 19), (1, 6), (6, 1), (1, 1), (2, 2)]


def differences(u):
    across = np.diff(u, axis=-1, append=u[..., :, -1:])
    return np.stack((across, np.diff(u, axis=-2, append=u[..., -1:, :])), axis=-4)


@pytest.mark.parametrize("size", SIZES)
def test_gradient_is_forward_differences(size, device):
    u = torch.rand(2, 3, *size, dtype=torch.float64)
    assert_close(tv.gradient(u.to(device)).cpu().numpy(), differences(u.numpy()))


@pytest.mark.parametrize("size", SIZES)
def test_gradient_adjoint(size, device, dtype):
    u = torch.randn(2, 3, *size, device=device, dtype=dtype)
    field = torch.randn(2, 2, 3, *size, device=device, dtype=dtype)
    left, right = tv.gradient(u) * field, u * tv.gradient_adjoint(field)
    assert abs(left.sum() - right.sum()) <= 4 * torch.finfo(dtype).eps * left.abs().sum()


@pytest.mark.parametrize("size", SIZES)
def test_neighbour_sum_is_the_off_diagonal_of_the_laplacian(size, device):
    u = torch.randn(1, *size, dtype=torch.float64, device=device)
    cross = [[0, 1, 0], [1, 0, 1], [0, 1, 0]]
    expected = ndimage.convolve(u[0].cpu().numpy(), cross, mode="constant")
    assert_close(tv.neighbour_sum(u)[0].cpu().numpy(), expected)
    degree = tv.neighbour_sum(torch.ones_like(u))
    assert_close(degree * u - tv.neighbour_sum(u), tv.gradient_adjoint(tv.gradient(u)))


@pytest.mark.parametrize("radius", [0.1, 0.9, 5.0])
def test_shrinkage_equals_a_grid_search(radius):
    field = torch.randn(2, 1, 1, 6, dtype=torch.float64).clamp(-2, 2)
    shrunk = (field - tv.project(field, radius)).flatten(1).T
    grid = torch.cartesian_prod(*[torch.linspace(-2, 2, 401, dtype=torch.float64)] * 2)
    for vector, found in zip(field.flatten(1).T, shrunk, strict=True):
        cost = radius * grid.norm(dim=1) + (grid - vector).square().sum(1) / 2
        assert_close(found, grid[cost.argmin()], atol=0.015, rtol=0)


def test_shrinkage_couples_channels_and_takes_a_radius_for_each_pixel():
    field = torch.randn(2, 3, 1, 3, dtype=torch.float64)
    radii = torch.tensor([0.2, 1.0, 9.0], dtype=torch.float64)
    shrunk = field - tv.project(field, radii)

    def cost(d, vector, radius):
        return radius * np.linalg.norm(d) + np.sum((d - vector) ** 2) / 2

    for x, radius in enumerate(radii.tolist()):
        vector = field[..., x].flatten().numpy()
        best = optimize.minimize(cost, vector, (vector, radius))
        np.testing.assert_allclose(shrunk[..., x].flatten(), best.x, atol=1e-4)


def test_total_variation_is_isotropic_coupled_and_weighted(device):
    u, weight = (torch.rand(2, c, 5, 7, dtype=torch.float64) for c in (3, 1))
    length = np.sqrt((differences(u.numpy()) ** 2).sum((1, 2)))
    found = tv.total_variation(u.to(device), weight.to(device))
    assert_close(found.cpu().numpy(), (weight[:, 0].numpy() * length).sum((1, 2)))


def test_flat_regions_have_finite_gradients(device, dtype):
    u = torch.ones(1, 4, 4, device=device, dtype=dtype, requires_grad=True)
    (tv.total_variation(u) + tv.project(tv.gradient(u), 0.1).sum()).backward()
    assert u.grad.isfinite().all()
