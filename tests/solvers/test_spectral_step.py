"""The spectral step against a dense solve of its objective, and its kernel against torch."""

import itertools

import numpy as np
import pytest
import torch
from scipy import linalg, ndimage
from torch.testing import assert_close

from torch_blindinpaint.solvers.spectral import Prior, spectral_correction

NUMBERS = sharpness, floor, noise, doubt, _ = 0.1, 1e-5, 0.5, 1e-4, 0.05


def correction(u, f, trusted, size, steps, backend="torch"):
    return spectral_correction(u, f, trusted, Prior(*u.new_tensor(NUMBERS)), size, steps, backend)


def problem(shape, dtype=torch.float32):
    u = torch.randn(shape, dtype=dtype).cumsum(2).cumsum(3) / 200
    return u, u + 0.01 * torch.randn_like(u), (6 * torch.randn_like(u)).sigmoid()


def minimiser(u, residual, trusted, window):
    """One `[C, 8, 8]` patch's correction, by complex Fourier matrices and the normal equations."""
    waves = np.exp(-2j * np.pi * np.outer(np.arange(8) + 0.5, np.arange(8)) / 8) / np.sqrt(8)
    mean = np.full((1, len(u)), len(u) ** -0.5)
    colours = np.vstack((np.eye(len(u)) - mean.T @ mean, mean)) if len(u) > 1 else mean
    analysis = np.kron(colours, np.kron(waves, waves))
    level = np.average(u, (1, 2), window**2, keepdims=True)
    v, residual = (window * (u - level)).ravel(), window * residual
    raw = np.abs(analysis @ v).reshape(-1, 8, 8) ** 2
    power = ndimage.uniform_filter(raw, (1, 3, 3), mode="wrap") + sharpness * raw + floor
    precision = (analysis.conj().T @ (analysis / power.reshape(-1, 1))).real
    variance = noise * (trusted * residual**2).sum() / ((trusted * window**2).sum() + 1) + 2e-8
    weight = (trusted / (trusted * variance + doubt * (1 - trusted))).ravel()
    change = linalg.solve(np.diag(weight) + precision, weight * residual.ravel() - precision @ v)
    return change.reshape(u.shape)


@pytest.mark.parametrize("channels", [1, 3])
def test_many_steps_reach_each_patchs_minimum(channels):
    u, f, trusted = problem((1, channels, 8, 12), torch.float64)
    margins, taper = ((0, 0), (4, 4), (4, 4)), np.sin(np.pi * (np.arange(8) + 0.5) / 8)
    images = np.pad(u[0], margins, "symmetric"), *(np.pad(x[0], margins) for x in (f - u, trusted))
    expected, window = np.zeros_like(images[0]), np.outer(taper, taper)
    for y, x in itertools.product(range(0, 12, 4), range(0, 16, 4)):
        at = np.s_[:, y : y + 8, x : x + 8]
        expected[at] += window * minimiser(*(image[at] for image in images), window)
    found = correction(u, f, trusted, 8, 300)[0].numpy()
    assert np.abs(found - expected[:, 4:-4, 4:-4]).max() < 0.01 * np.abs(found).max()


def test_stripes_are_continued_through_the_holes():
    y, x = torch.meshgrid(torch.arange(48), torch.arange(48), indexing="ij")
    clean = (0.5 + 0.3 * torch.sin(0.9 * x + 0.5 * y))[None, None]
    trusted = (torch.rand_like(clean) > 0.5).float()
    u = clean + 0.03 * torch.randn_like(clean) * (1 - trusted)
    error = u + correction(u, clean * trusted, trusted, 16, 6) - clean
    assert error[..., 8:-8, 8:-8].norm() < 0.3 * (u - clean)[..., 8:-8, 8:-8].norm()


def test_the_gradients_are_exact():
    inputs = [x.requires_grad_() for x in problem((1, 2, 3, 5), torch.float64)]
    assert torch.autograd.gradcheck(
        lambda *x: correction(*x, 8, 2), inputs, eps=1e-9, atol=1e-4, fast_mode=True
    )


@pytest.mark.parametrize("shape", [(1, 1, 1, 1), (3, 1, 37, 50), (2, 3, 20, 9), (1, 2, 250, 210)])
@pytest.mark.parametrize("size", [16, 24])
def test_the_kernel_gives_the_references_values_on_any_number_of_threads(shape, size):
    inputs, threads, found = problem(shape), torch.get_num_threads(), []
    try:
        for count in (1, 2):
            torch.set_num_threads(count)
            found.append(correction(*inputs, size, 4, "numba"))
    finally:
        torch.set_num_threads(threads)
    assert torch.equal(*found)
    assert_close(found[0], correction(*inputs, size, 4), atol=1e-5, rtol=0)
