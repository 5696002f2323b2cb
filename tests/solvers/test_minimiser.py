"""Run to convergence, `TVInpaint` finds what independent solvers find."""

import numpy as np
import pytest
import torch
from convex import minimise
from problems import problem
from skimage.restoration import denoise_tv_chambolle

import torch_blindinpaint as bi

SIZE = (9, 11)


def assert_minimises(u, f, trusted, lambda1, kernel=None):
    expected, least = minimise(f[0], trusted[0], lambda1, kernel)
    _, reached = minimise(f[0], trusted[0], lambda1, kernel, fixed=u[0])
    assert reached == pytest.approx(least, rel=1e-5)
    np.testing.assert_allclose(u[0].cpu(), expected, atol=1e-3)


@pytest.mark.parametrize(
    ("name", "lambda1"), [("mixed", 0.02), ("salt_pepper", 0.001), ("colour", 0.05)]
)
def test_with_a_mask_and_in_colour(name, lambda1, backend, device):
    p = problem(name, SIZE, device=device)
    u = bi.TVInpaint(lambda1, 800, backend=backend)(p.f, ~p.hit)
    assert_minimises(u, p.f, ~p.hit, lambda1)


def test_a_soft_mask_weights_the_misfit(backend, device):
    p = problem("mixed", SIZE, device=device, dtype=torch.float64)
    trusted = torch.rand_like(p.f)
    assert_minimises(bi.TVInpaint(0.02, 800, backend=backend)(p.f, trusted), p.f, trusted, 0.02)


@pytest.mark.parametrize("name", ["colour", "blurred"])
def test_with_a_map_of_lambda1(name, device):
    p = problem(name, SIZE, device=device, dtype=torch.float64)
    lambda1 = 0.005 + 0.03 * torch.rand(SIZE, device=device, dtype=torch.float64)
    u = bi.TVInpaint(iterations=1500, kernel=p.kernel)(p.f, ~p.hit, lambda1=lambda1)
    assert_minimises(u, p.f, ~p.hit, lambda1, p.kernel)


@pytest.mark.parametrize(
    ("name", "kernel", "lambda1"),
    [
        ("blurred", problem("blurred").kernel, 0.002),
        ("colour", torch.tensor([[0.5, 0.3, 0.0], [0.0, 0.1, 0.1]]), 0.02),
    ],
    ids=["grey", "colour"],
)
def test_with_blur(name, kernel, lambda1, backend, device):
    p = problem(name, SIZE, device=device)
    u = bi.TVInpaint(lambda1, 1500, kernel, backend)(p.f, ~p.hit)
    assert_minimises(u, p.f, ~p.hit, lambda1, kernel)


def test_with_blur_by_conv2d(device):
    p = problem("blurred", SIZE, device=device)
    u = bi.TVInpaint(0.002, 3000, p.kernel, blur="conv2d")(p.f, ~p.hit)
    assert_minimises(u, p.f, ~p.hit, 0.002, p.kernel)


@pytest.mark.parametrize(
    ("name", "blur"), [("colour", "fft"), ("blurred", "fft"), ("blurred", "conv2d")]
)
def test_with_weights(name, blur, device):
    p = problem(name, SIZE, device=device, dtype=torch.float64)
    weights = 10 ** (1 + 2 * torch.rand_like(p.f))
    u = bi.TVInpaint(2.0, 1500, p.kernel, blur=blur)(p.f, ~p.hit, weights=weights)
    assert_minimises(u, p.f, weights * ~p.hit, 2.0, p.kernel)


@pytest.mark.parametrize("lambda1", [0.02, 0.1])
def test_with_all_pixels_trusted_it_is_chambolles_denoiser(lambda1, backend, device):
    f = problem("mixed", (16, 19), dtype=torch.float64).f
    expected = denoise_tv_chambolle(f[0, 0].numpy(), lambda1, eps=0, max_num_iter=4000)
    u = bi.TVInpaint(lambda1, 400, backend=backend)(f.to(device))
    np.testing.assert_allclose(u[0, 0].cpu(), expected, atol=1e-3)
