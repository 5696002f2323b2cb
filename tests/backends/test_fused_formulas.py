"""Formulas that are compiled for the CPU, against torch running the same function."""

import pytest
import torch
from torch.testing import assert_close

from experiments.benchmark.meter import threads
from torch_blindinpaint.backends.pointwise import pointwise


def softened(x, scale):
    return x / (x.abs() + scale)


def formula(a, b, weight):
    return 3 - softened(a, 0.5) * b, a.clamp(-1, 2), a.lerp(b, weight), (a / 2).sigmoid()


def inputs(*shape):
    return [30 * torch.randn(shape), torch.randn(shape), (2 * torch.rand(shape) - 0.5).clamp(0, 1)]


@pytest.mark.parametrize("shape", [(1,), (1024,), (3, 1, 19, 23), (2, 3, 301, 299)], ids=str)
def test_the_kernel_gives_torchs_values_on_any_number_of_threads(shape):
    images, found = inputs(*shape), []
    for count in (1, 2):
        with threads(count):
            found.append(pointwise(formula, "numba", *images))
    assert_close(*found, atol=0, rtol=0)
    assert_close(found[0], formula(*images), atol=5e-6, rtol=1e-6)


def test_only_the_reference_runs_torchs_operators(monkeypatch):
    images = inputs(64, 64)
    pointwise(formula, "numba", *images)
    monkeypatch.setattr(torch.Tensor, "sigmoid", None)
    assert len(pointwise(formula, "numba", *images)) == 4
    with pytest.raises(TypeError):
        pointwise(formula, "torch", *images)


def test_values_that_are_not_finite_and_the_ends_of_a_blend_are_as_in_torch():
    a, b, weight = inputs(40, 40)
    a[0, :3] = torch.tensor([torch.nan, torch.inf, -torch.inf])
    _, clamped, blend, odds = pointwise(formula, "numba", a, b, weight)
    assert_close((clamped, odds), formula(a, b, weight)[1::2], equal_nan=True)
    for end, image in enumerate((a, b)):
        there = (weight == end) & a.isfinite()
        assert torch.equal(blend[there], image[there])


@pytest.mark.parametrize("change", [torch.t, torch.Tensor.double, lambda x: x[:1]])
def test_other_layouts_dtypes_and_shapes_are_understood(change):
    a, b, weight = inputs(40, 40)
    for images in ((change(a), change(b), change(weight)), (a, change(b).to(a.dtype), weight)):
        assert_close(pointwise(formula, "numba", *images), formula(*images), atol=5e-6, rtol=1e-6)


def test_a_gradient_reaches_any_input():
    a, b, weight = inputs(40, 40)
    pointwise(formula, "numba", a, b, weight.requires_grad_())[2].sum().backward()
    assert_close(weight.grad, b - a)
