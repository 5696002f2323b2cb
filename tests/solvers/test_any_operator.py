"""The solver through other operators and along other axes, against CVXPY and finite differences."""

import numpy as np
import pytest
import torch
from convex import minimise_through
from linear_problems import NAMES, Matrix, linear_problem
from scipy import ndimage, signal
from torch.autograd import gradcheck
from torch.testing import assert_close

import torch_blindinpaint as bi
from torch_blindinpaint.ops.blur import convolve, convolve_adjoint
from torch_blindinpaint.ops.tv import gradient, gradient_adjoint

DOUBLE = torch.float64


def matrix_of(forward, like):
    units = torch.eye(like[0].numel()).to(like).view(-1, *like.shape[1:])
    return forward(units).flatten(1).T


@pytest.mark.parametrize("name", ["matrix", "fourier", "signal", "volume", "complex"])
def test_the_minimiser_for_a_fixed_mask(name, device):
    p = linear_problem(name, 5, 1, device=device, dtype=DOUBLE)
    layer = p.layer(bi.TVInpaint, 0.02, 700)
    matrix = matrix_of(layer.operator.A if layer.operator else torch.clone, p.clean)
    expected = minimise_through(matrix, p.f[0], ~p.hit[0], 0.02, p.clean.shape[1:])
    u = layer(p.f, ~p.hit)[0].cpu().numpy()
    if name == "signal":  # between two levels, any value in a gap is a minimiser
        u, expected = u[~p.hit[0].cpu()], expected[~p.hit[0].cpu()]
    np.testing.assert_allclose(u, expected, atol=1e-3)


def test_the_minimiser_for_a_badly_conditioned_matrix_two_channels_and_a_map_of_lambda1():
    left, right = torch.linalg.qr(torch.randn(2, 40, 40, dtype=DOUBLE)).Q
    matrix = 300 * left * torch.logspace(0, -4, 40) @ right
    operator, lambda1 = Matrix(matrix, (2, 4, 5)), 200 + 400 * torch.rand(4, 5, dtype=DOUBLE)
    f = operator.A(torch.rand(1, 2, 4, 5, dtype=DOUBLE))
    trusted = torch.arange(40) % 7 != 0
    u = bi.TVInpaint(iterations=2500, operator=operator)(f, trusted, lambda1=lambda1)
    expected = minimise_through(matrix, f[0], trusted, lambda1, (2, 4, 5))
    np.testing.assert_allclose(u[0], expected, atol=1e-3)


def test_the_minimiser_under_a_kernel_in_a_volume():
    kernel = torch.rand(2, 1, 3, dtype=DOUBLE)
    f = torch.rand(1, 1, 3, 3, 4, dtype=DOUBLE)
    units = np.eye(4 * 3 * 6).reshape(-1, 4, 3, 6)
    matrix = torch.tensor(np.array([signal.convolve(x, kernel, "valid").ravel() for x in units])).T
    scene = minimise_through(matrix, f[0], f[0] < 0.9, 0.02, (1, 4, 3, 6))
    u = bi.TVInpaint(0.02, 1500, kernel, dims=3).double()(f, f < 0.9)
    np.testing.assert_allclose(u[0], scene[:, :3, :, 1:5], atol=2e-3)


@pytest.mark.parametrize("name", NAMES)
def test_gradcheck_in_the_data_the_mask_and_lambda1(name):
    p = linear_problem(name, 3, dtype=DOUBLE)
    layer = p.layer(bi.TVInpaint, iterations=5)
    trusted, lambda1 = 0.1 + 0.8 * torch.rand(p.f.shape), torch.tensor([0.02, 0.1])
    inputs = [x.requires_grad_() for x in (p.f, trusted.double(), lambda1.double())]
    assert gradcheck(lambda f, mask, weight: layer(f, mask, lambda1=weight), inputs, fast_mode=True)


def test_gradcheck_in_the_operator_and_the_kernel():
    f, layer = torch.rand(2, 1, 7, dtype=DOUBLE), bi.TVInpaint(iterations=5, dims=1)
    matrix, kernel = (torch.rand(n, dtype=DOUBLE, requires_grad=True) for n in ((7, 6), (2, 3)))
    assert gradcheck(lambda m: layer(f[:, 0], operator=Matrix(m, (6,))), matrix, fast_mode=True)
    assert gradcheck(lambda k: layer(f, kernel=k), kernel, fast_mode=True)


@pytest.mark.parametrize(
    ("name", "kind", "level"),
    [("matrix", bi.AOP, 0.15), ("fourier", bi.PenalizedAOP, 0.002), ("volume", bi.AOP, 0.15)],
)
def test_with_accurate_inner_solves_the_energy_never_rises(name, kind, level):
    p = linear_problem(name, 5, dtype=DOUBLE)
    layer = p.layer(kind, 0.02, level, outer_iterations=3, inner_iterations=300)
    energy = layer.solve(p.f, init=torch.rand_like(p.clean) / 4 + p.clean).energy
    assert (energy.diff(dim=0) <= 1e-4 * energy[0]).all()
    assert (energy[-1] < energy[0]).any()


@pytest.mark.parametrize("name", ["matrix", "fourier"])
def test_the_minimiser_with_weights(name, device):
    p = linear_problem(name, 5, 1, device=device, dtype=DOUBLE)
    layer, weights = p.layer(bi.TVInpaint, 0.2, 700), 1 + 30 * torch.rand_like(p.f.real) ** 3
    roots = weights.sqrt()
    matrix = roots.view(-1, 1) * matrix_of(layer.operator.A, p.clean)
    expected = minimise_through(matrix, (roots * p.f)[0], ~p.hit[0], 0.2, p.clean.shape[1:])
    np.testing.assert_allclose(layer(p.f, ~p.hit, weights=weights)[0].cpu(), expected, atol=1e-3)


@pytest.mark.parametrize("taps", [(4,), (30,), (2, 3, 2), (4, 3, 5)], ids=str)
def test_blur_and_differences_along_other_axes(taps):
    dims, kernel = len(taps), torch.rand(taps, dtype=DOUBLE)
    x = torch.rand(2, 1, *[n + 3 for n in taps], dtype=DOUBLE)
    expected = ndimage.convolve(x[1, 0].numpy(), kernel.numpy(), mode="reflect")
    assert_close(bi.blur(x, kernel, dims=dims)[1, 0].numpy(), expected)
    kernel = kernel[None, None]
    maps = [(convolve, convolve_adjoint, kernel, dims), (gradient, gradient_adjoint, dims)]
    for forward, adjoint, *arguments in maps:
        y = torch.randn_like(forward(x, *arguments))
        assert_close((forward(x, *arguments) * y).sum(), (x * adjoint(y, *arguments)).sum())


def test_kernels_along_other_axes():
    line = bi.kernels.gaussian(0.8, dims=1)
    assert_close(bi.kernels.gaussian(0.8, dims=3), line[:, None, None] * line[:, None] * line)
    assert_close(bi.kernels.disk(2, dims=1), torch.full((5,), 0.2))
    assert bi.kernels.disk(1, dims=3).count_nonzero() == 7
