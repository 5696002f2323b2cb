"""Padding, box means and hole filling, against NumPy and SciPy."""

import numpy as np
import pytest
import torch
from scipy import ndimage
from torch.testing import assert_close

from torch_blindinpaint.ops.fill import fill_holes
from torch_blindinpaint.ops.padding import box_mean, pad_reflect, pad_symmetric

SIZES = [(7, 9), (1, 5), (2, 3), (1, 1)]


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("margins", [(0, 0, 0, 0), (1, 2, 3, 0), (11, 4, 0, 16)])
def test_pad_symmetric(size, margins, device):
    image = torch.rand(2, *size)
    expected = np.pad(image.numpy(), ((0, 0), margins[2:], margins[:2]), "symmetric")
    np.testing.assert_array_equal(pad_symmetric(image.to(device), margins).cpu(), expected)


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("margin", [1, 4, 13])
def test_pad_reflect(size, margin, device):
    image = torch.rand(size)
    expected = np.pad(image.numpy(), margin, "reflect")
    np.testing.assert_array_equal(pad_reflect(image.to(device), margin).cpu(), expected)


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("window", [1, 3, 9])
def test_box_mean(size, window, device):
    image = torch.rand(size, dtype=torch.float64)
    expected = ndimage.uniform_filter(image.numpy(), window, mode="mirror")
    assert_close(box_mean(image.to(device), window).cpu().numpy(), expected)


def test_fill_keeps_known_pixels_and_reads_no_others(device, dtype):
    image = torch.rand(2, 3, 20, 23, device=device, dtype=dtype)
    known = torch.rand_like(image) < 0.3
    filled = fill_holes(image, known.to(dtype))
    assert torch.equal(filled[known], image[known])
    assert torch.equal(filled, fill_holes(image.masked_fill(~known, 1e30), known.to(dtype)))
    assert image[known].min() <= filled.min() <= filled.max() <= image[known].max()


def test_fill_gives_a_small_hole_the_mean_of_its_neighbours(device):
    image, weight = torch.rand(1, 1, 9, 9, device=device), torch.ones(1, 1, 9, 9, device=device)
    weight[..., 4, 4] = 0
    neighbours = np.delete(image[..., 3:6, 3:6].cpu().numpy().ravel(), 4).mean()
    assert fill_holes(image, weight)[0, 0, 4, 4].item() == pytest.approx(neighbours, abs=0.01)


def test_fill_spreads_one_pixel_over_its_own_plane_only(device):
    weight = torch.zeros(1, 2, 40, 31, device=device)
    weight[0, 0, -1, -1] = 1
    filled = fill_holes(torch.full_like(weight, 0.7), weight)
    assert_close(filled[0, 0], torch.full_like(filled[0, 0], 0.7))
    assert not filled[0, 1].any()


def test_fill_follows_a_ramp_across_a_wide_hole(device):
    ramp = torch.linspace(0, 1, 48, device=device).expand(1, 1, 48, 48)
    weight = torch.ones_like(ramp)
    weight[..., 18:30, 18:30] = 0
    assert (fill_holes(ramp, weight) - ramp).abs().max() < 0.1
