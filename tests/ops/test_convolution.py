"""The blur H against SciPy, and its adjoint."""

import numpy as np
import pytest
import torch
from problems import ASYMMETRIC_KERNEL
from scipy import ndimage, signal
from torch.testing import assert_close

import torch_blindinpaint as bi
from torch_blindinpaint.ops.blur import convolve, convolve_adjoint

KERNEL_SIZES = [(1, 1), (4, 4), (3, 2), (1, 5), (9, 10), (21, 23)]


def test_a_bright_pixel_becomes_the_kernel_centred_at_half_its_size(device):
    image = torch.zeros(1, 17, 19, device=device)
    image[0, 8, 9] = 1
    expected = torch.zeros_like(image)
    expected[0, 6:10, 7:11] = ASYMMETRIC_KERNEL
    assert_close(bi.blur(image, ASYMMETRIC_KERNEL), expected)


@pytest.mark.parametrize("size", KERNEL_SIZES)
def test_blur_is_a_convolution_with_mirrored_borders(size, device, dtype):
    image, kernel = torch.rand(1, 17, 19, dtype=dtype), torch.rand(size, dtype=dtype)
    kernel /= kernel.sum()
    expected = ndimage.convolve(image[0].numpy(), kernel.numpy(), mode="reflect")
    assert_close(bi.blur(image.to(device), kernel)[0].cpu().numpy(), expected)


@pytest.mark.parametrize("size", [(4, 4), (9, 10)])
@pytest.mark.parametrize("leading", [(3, 1), (1, 3), (3, 3)])
def test_one_kernel_for_each_sample_or_channel(leading, size, device):
    scene = torch.rand(3, 3, 17, 19, dtype=torch.float64)
    kernels = torch.rand(*leading, *size, dtype=torch.float64)
    found = convolve(scene.to(device), kernels.to(device)).cpu()
    for index in np.ndindex(3, 3):
        expected = signal.convolve2d(scene[index], kernels.expand(3, 3, *size)[index], "valid")
        assert_close(found[index].numpy(), expected)


@pytest.mark.parametrize("size", KERNEL_SIZES)
def test_blur_adjoint(size, device):
    like = {"device": device, "dtype": torch.float64}
    scene = torch.randn(2, 3, 16 + size[0], 18 + size[1], **like)
    image, kernel = torch.randn(2, 3, 17, 19, **like), torch.randn(2, 1, *size, **like)
    left, right = convolve(scene, kernel) * image, scene * convolve_adjoint(image, kernel)
    assert_close(left.sum(), right.sum(), atol=1e-10, rtol=1e-12)
