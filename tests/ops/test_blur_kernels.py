"""The ready-made blur kernels."""

import math

import numpy as np
import pytest
import torch
from scipy import ndimage
from skimage import morphology
from torch.testing import assert_close

from torch_blindinpaint import kernels


@pytest.mark.parametrize("radius", [1, 3, 7])
def test_disk_is_scikit_images(radius):
    expected = morphology.disk(radius)
    np.testing.assert_allclose(kernels.disk(radius), expected / expected.sum(), rtol=1e-6)


@pytest.mark.parametrize("sigma", [0.4, 1.5, 2])
def test_gaussian_is_scipys(sigma):
    radius = math.ceil(3 * sigma)
    expected = ndimage.gaussian_filter(
        np.pad([[1.0]], radius), sigma, mode="constant", radius=radius
    )
    np.testing.assert_allclose(kernels.gaussian(sigma), expected, atol=1e-7)


def test_motion_runs_anticlockwise_from_the_x_axis():
    level = torch.zeros(5, 5)
    level[2] = 0.2
    assert_close(kernels.motion(5), level)
    assert_close(kernels.motion(5, 90), level.T)
    rising = kernels.motion(7, 45)
    assert rising[1, 5] > 0 == rising[1, 1]
    assert_close(rising, rising.flip(0, 1))


def test_a_fading_streak_loses_weight_along_its_length():
    assert (kernels.motion(5, fade=0.8)[2].diff() < 0).all()


@pytest.mark.parametrize("make", [kernels.disk, kernels.gaussian, kernels.motion])
def test_any_positive_size_gives_a_blur_and_no_other_does(make):
    for size in (1e-30, 0.3, 1, 4.5):
        kernel = make(size)
        assert kernel.min() >= 0
        assert_close(kernel.sum(), torch.tensor(1.0))
    for size in (0, -1, math.nan, math.inf):
        with pytest.raises(ValueError, match="must be a positive number of pixels"):
            make(size)
