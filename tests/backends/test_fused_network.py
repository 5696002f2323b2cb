"""The networks' fused CPU operators against torch's own, in values and gradients."""

import pytest
import torch
import torch.nn.functional as F
from torch.testing import assert_close

from torch_blindinpaint.backends.network.conv3x3 import conv3x3
from torch_blindinpaint.backends.network.folding import fold_planes, unfold_planes
from torch_blindinpaint.backends.network.mixing import add_mixed, add_product, step_down, step_up
from torch_blindinpaint.backends.network.pooling import fill_holes, mean_size


def plain(x, weight, bias, shortcut, absolute):
    planes = (x.abs() if absolute else x).permute(0, 3, 1, 2).double()
    result = F.conv2d(planes, weight.permute(0, 3, 1, 2).double(), bias.double(), padding=1)
    added = 0 if shortcut is None else F.pad(shortcut, (0, len(weight) - shortcut.shape[3]))
    return result.permute(0, 2, 3, 1).float() + added


@pytest.mark.parametrize("size", [(1, 1, 1), (3, 7, 10), (2, 4, 1), (1, 130, 75)], ids=str)
@pytest.mark.parametrize(("absolute", "add"), [(False, 0), (True, 48), (False, 48), (False, 16)])
def test_the_convolution_and_its_gradients(size, absolute, add):
    x = torch.randn(*size, 32) * (torch.rand(*size, 32) > 0.1)
    inputs = [
        x,
        torch.randn(48, 3, 3, 32),
        torch.randn(48),
        torch.randn(*size, add) if add else None,
    ]
    leaves, slope = [x.requires_grad_() for x in inputs if x is not None], torch.randn(*size, 48)
    fused, expected = conv3x3(*inputs, absolute, "numba"), plain(*inputs, absolute)
    results = ((y, *torch.autograd.grad(y, leaves, slope)) for y in (fused, expected))
    for ours, theirs in zip(*results, strict=True):
        assert_close(ours, theirs, atol=3e-5 * theirs.abs().max().item(), rtol=0)


@pytest.mark.parametrize("outputs", [16, 32, 48, 80])
@pytest.mark.parametrize("in_place", [False, True])
def test_without_gradients_the_shortcut_is_kept_unless_it_is_given_up(outputs, in_place):
    x, shortcut = torch.randn(2, 41, 38, 32), torch.randn(2, 41, 38, outputs)
    inputs, before = (x, torch.randn(outputs, 3, 3, 32), torch.randn(outputs)), shortcut.clone()
    result = conv3x3(*inputs, shortcut, True, "numba", in_place)
    assert_close(result, plain(*inputs, before, True), atol=3e-3, rtol=0)
    assert torch.equal(shortcut, result if in_place else before)


def test_the_convolution_has_second_derivatives():
    x, weight = torch.randn(1, 5, 5, 16, requires_grad=True), torch.randn(16, 3, 3, 16)
    weight.requires_grad_()
    penalties = []
    for convolve in (conv3x3, plain):
        y = convolve(x, weight, torch.zeros(16), x, True)
        (slope,) = torch.autograd.grad(y.square().mean(), x, create_graph=True)
        penalties.append(torch.autograd.grad(slope.square().sum(), weight)[0])
    assert_close(*penalties, atol=0.01, rtol=1e-3)


@pytest.mark.parametrize("size", [(1, 1), (6, 8), (5, 7), (4, 3)], ids=str)
def test_folding_is_pixel_unshuffle_and_unfolding_its_adjoint(size, backend, device):
    planes = torch.randn(3, 2, *size, device=device, requires_grad=True)
    folded = fold_planes(planes.unbind(), backend)
    even = F.pad(planes.transpose(0, 1), (0, size[1] % 2, 0, size[0] % 2))
    assert torch.equal(folded, F.pixel_unshuffle(even, 2).permute(0, 2, 3, 1))
    features = torch.randn_like(folded, requires_grad=True)
    unfolded = unfold_planes(features, *size, backend)
    assert torch.equal(torch.autograd.grad(folded, planes, features.detach())[0], unfolded)
    assert torch.equal(torch.autograd.grad(unfolded, features, planes.detach())[0], folded)


@pytest.mark.parametrize("size", [(1, 1, 1), (3, 7, 10), (2, 4, 1), (1, 130, 75)], ids=str)
@pytest.mark.parametrize("backend", ["torch", "numba"])
def test_the_steps_between_scales_are_strided_convolutions(size, backend):
    fine, down, up = torch.randn(*size, 32), torch.randn(48, 128), torch.randn(128, 48)
    planes = F.pad(fine.movedim(3, 1), (0, size[2] % 2, 0, size[1] % 2))
    coarse = F.conv2d(planes, down.view(48, 2, 2, 32).movedim(3, 1), stride=2)
    assert_close(step_down(fine, down, backend), coarse.movedim(1, 3), atol=1e-4, rtol=1e-5)
    back = F.conv_transpose2d(coarse, up.T.reshape(48, 2, 2, 32).movedim(3, 1), stride=2)
    expected = fine + back[..., : size[1], : size[2]].movedim(1, 3)
    assert_close(step_up(coarse.movedim(1, 3), up, fine, backend), expected, atol=1e-3, rtol=1e-5)


@pytest.mark.parametrize("size", [(2, 1, 1, 1), (2, 3, 7, 10), (1, 5, 70, 45)], ids=str)
def test_each_group_of_samples_gains_a_mix_of_its_own_mean(size, backend):
    (x, source), weight = torch.randn(2, *size, 32), torch.randn(32, 32)
    expected = (x + source.mean(1, keepdim=True) @ weight.T).flatten(0, 1)
    result = add_mixed(x.flatten(0, 1), source.flatten(0, 1), weight, size[1], backend)
    assert_close(result, expected, atol=1e-4, rtol=1e-5)


@pytest.mark.parametrize("size", [(0, 16, 16), (1, 32, 48), (77, 45, 16), (9, 32, 4)], ids=str)
def test_a_product_of_rows_leaves_its_bias_alone(size, backend):
    rows, inputs, outputs = size
    x, weight, bias = torch.randn(rows, inputs), torch.randn(outputs, inputs), torch.randn(outputs)
    result = add_product(bias, x, weight, backend)
    assert_close(result, F.linear(x, weight, bias), atol=1e-4, rtol=1e-5)


@pytest.mark.parametrize("size", [(1, 1, 1), (2, 1, 7), (3, 10, 2), (1, 41, 29)], ids=str)
def test_the_pooled_features_and_the_filling_of_holes(size):
    x = torch.randn(*size, 32)
    assert_close(mean_size(x, 11, "numba"), mean_size(x, 11, "torch"))
    image, weight = torch.rand(2, *size), (torch.rand(2, *size) * 5 - 3).clamp(0, 1)
    weight[0, 0], weight[..., 5:25, 5:25] = 0, 0
    assert_close(fill_holes(image, weight, "numba"), fill_holes(image, weight, "torch"))
