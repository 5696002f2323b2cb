"""The mask step against brute force, and its straight-through gradient against the surrogate's."""

import pytest
import torch
from scipy import stats
from torch.autograd import grad, gradcheck
from torch.testing import assert_close

import torch_blindinpaint as bi
from torch_blindinpaint.solvers.masks import count_of, soft_mask, tie_breaker

SHAPE = (2, 2, 3)


@pytest.fixture
def residual(device):
    return 0.3 * torch.randn(SHAPE, dtype=torch.float64, device=device)


def best_of_all_masks(residual, noise, tie_break, count=None, price=0):
    """Try all 4096 masks."""
    residual = residual.flatten().cpu()
    masks = torch.cartesian_prod(*[torch.tensor([1.0, 0.0], dtype=torch.float64)] * len(residual))
    jitter = tie_breaker(residual[None], tie_break, seed=0) if tie_break else 0
    energy = masks @ (residual**2 / 2 + jitter) + price * (1 - masks).sum(1)
    innocent = {"bright": residual <= 0, "dark": residual >= 0}.get(noise, residual.isnan())
    energy[(masks[:, innocent] == 0).any(1)] = torch.inf
    if count is not None:
        energy[(1 - masks).sum(1) > count] = torch.inf
    return masks[energy.argmin()].view(SHAPE)


@pytest.mark.parametrize("tie_break", [0, 0.02])
@pytest.mark.parametrize("noise", ["random", "bright", "dark"])
def test_both_forms_equal_brute_force(noise, tie_break, residual, backend):
    layer = bi.OutlierMask(0.1, noise=noise, tie_break=tie_break, backend=backend)
    for count in range(residual.numel()):
        expected = best_of_all_masks(residual, noise, tie_break, count=count)
        assert torch.equal(layer(residual, outlier_count=count).cpu(), expected)
    for price in (1e-4, 0.005, 0.02, 10.0):
        expected = best_of_all_masks(residual, noise, tie_break, price=price)
        assert torch.equal(layer(residual, lambda2=price).cpu(), expected)


def test_known_bad_pixels_come_on_top_of_the_count(backend, device):
    residual = torch.tensor([[[0.9, 0.1, torch.nan, -0.5, 0.3]]], device=device)
    known_bad = torch.tensor([True, False, False, False, False])
    mask = bi.OutlierMask(0.2, backend=backend)(residual, known_bad=known_bad)
    assert mask.flatten().tolist() == [0, 1, 0, 0, 1]


def test_a_fraction_gives_the_count_that_exact_arithmetic_would():
    percent = torch.arange(100)
    for pixels in (100, 323, 4900, 512 * 512):
        assert torch.equal(count_of(percent / 100, pixels).long(), percent * pixels // 100)
    assert count_of(torch.tensor(0.25), 2**24).long() == 2**22


def test_tie_breaking_numbers_are_uniform_and_follow_the_seed(device):
    like = torch.empty(1, 1, 64, 64, dtype=torch.float64, device=device)
    a, b = (tie_breaker(like, 1.0, seed).flatten().cpu() for seed in (0, 1))
    assert len(a.unique()) == len(a)
    assert stats.kstest(a, "uniform").pvalue > 1e-3
    assert stats.pearsonr(a, b).pvalue > 1e-3
    assert stats.pearsonr(a[1:], a[:-1]).pvalue > 1e-3


def test_the_seed_chooses_among_equal_residuals(backend, device):
    residual = torch.full((1, 8, 8), 0.1, device=device)
    layers = (bi.OutlierMask(0.5, tie_break=1e-6, seed=s, backend=backend) for s in (1, 1, 2))
    a, b, c = (layer(residual) for layer in layers)
    assert torch.equal(a, b)
    assert not torch.equal(a, c)
    assert a.sum() == c.sum() == 32


def test_the_surrogate_passes_gradcheck(residual):
    inputs = residual.abs(), residual.new_tensor(0.2), residual.new_tensor(0.05)
    assert gradcheck(soft_mask, [x.requires_grad_() for x in inputs])


def test_the_slope_for_a_price_is_the_surrogates(residual, backend):
    inputs = residual.requires_grad_(), residual.new_tensor(0.01, requires_grad=True)
    hard = bi.OutlierMask(lambda2=1.0, backend=backend)(residual, lambda2=inputs[1])
    threshold = (2 * inputs[1]).sqrt()
    soft = soft_mask(residual.abs(), threshold, threshold.detach() / 4)
    assert torch.equal(hard, (soft > 0.5).double())
    weights = torch.randn_like(residual)
    assert_close(grad(hard, inputs, weights), grad(soft, inputs, weights))


def test_the_slope_for_a_count_is_the_surrogates_and_loses_one_pixel_for_each(residual, backend):
    count = residual.new_tensor(4.0, requires_grad=True)
    hard = bi.OutlierMask(0.1, backend=backend)(residual.requires_grad_(), outlier_count=count)
    threshold = residual.detach().abs().flatten().sort().values[-5].requires_grad_()
    soft = soft_mask(residual.abs(), threshold, threshold.detach() / 4)
    weights = torch.randn_like(residual)
    (pixels_per_threshold,) = grad(soft.sum(), threshold, retain_graph=True)
    by_residual, by_threshold = grad(soft, (residual, threshold), weights)
    expected = by_residual, -by_threshold / pixels_per_threshold
    assert_close(grad(hard, (residual, count), weights, retain_graph=True), expected)
    assert grad(hard.sum(), count)[0].item() == pytest.approx(-1)
