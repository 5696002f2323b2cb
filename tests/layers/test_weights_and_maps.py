"""Weights for unequal noise, and maps of λ2."""

import pytest
import torch
from problems import problem, psnr
from subjects import PURSUITS, SOLVERS, each
from torch.autograd import grad, gradcheck
from torch.testing import assert_close

import torch_blindinpaint as bi


@pytest.fixture
def f(device):
    return problem("mixed", (10, 12), batch=2, device=device, dtype=torch.float64).f


@each(SOLVERS)
def test_equal_weights_only_rescale_the_other_terms(subject, f):
    layer = subject.make().to(f)
    scaled = {"lambda1": 0.02 * 400} | (
        {"lambda2": 0.005 * 400} if subject.level == "lambda2" else {}
    )
    weighted, plain = layer.solve(f, weights=400.0, **scaled), layer.solve(f)
    assert_close(weighted.image, plain.image)
    assert_close(weighted.energy, 400 * plain.energy, atol=0, rtol=1e-6)


def test_outliers_are_ranked_by_their_weighted_squares(f):
    weights = 10 ** (2 * torch.rand_like(f))
    result = bi.AOP(0.2).solve(f, outlier_count=20, weights=weights)
    worst = (weights * (f - result.image) ** 2).flatten(1).topk(20).indices
    assert result.outliers.sum() == 40
    assert result.outliers.flatten(1).gather(1, worst).all()


@each(SOLVERS)
def test_a_value_of_weight_zero_is_never_read(subject, f):
    layer, weights = subject.make().to(f), 0.5 + torch.rand_like(f)
    weights[..., 2:4, 3:8] = 0
    assert torch.equal(*(layer(x, weights=weights) for x in (f, f.masked_fill(weights == 0, 1e6))))
    assert layer(f, weights=0 * weights).isfinite().all()


def test_weights_gain_under_unequal_noise(device):
    clean = problem("mixed", (32, 32), device=device).clean
    sigma = torch.where(torch.rand_like(clean[..., :1]) < 0.5, 0.005, 0.1)
    f = bi.noise.corrupt(clean + sigma * torch.randn_like(clean), "random", 0.05)
    layer, tried = bi.AOP(outlier_fraction=0.07), [0.003, 0.01, 0.03, 0.1]
    equal = max(psnr(layer(f, lambda1=x), clean) for x in tried)
    weighted = max(psnr(layer(f, lambda1=300 * x, weights=sigma**-2), clean) for x in tried)
    assert weighted > equal + 1


@pytest.mark.parametrize("blur", [None, "fft", "conv2d"])
def test_gradcheck_in_the_weights_and_the_kernel(blur, backend, f):
    f, kernel = f[..., :3, :4], torch.rand(2, 2).to(f).requires_grad_()
    layer = bi.TVInpaint(iterations=3, backend=backend, blur=blur or "fft")
    weights = (0.5 + torch.rand_like(f)).requires_grad_()
    assert gradcheck(
        lambda w, k: layer(f, f > 0.2, weights=w, kernel=k if blur else None),
        (weights, kernel),
        fast_mode=True,
    )


@each(PURSUITS)
def test_the_loop_passes_gradients_to_the_weights(subject, f):
    weights = (0.5 + torch.rand_like(f)).requires_grad_()
    (slope,) = grad(subject.make().to(f)(f, weights=weights).square().sum(), weights)
    assert slope.isfinite().all()
    assert slope.count_nonzero() > slope.numel() / 2


@pytest.mark.parametrize("weights", [-1.0, torch.nan, torch.inf, torch.ones(3), torch.tensor(1j)])
def test_bad_weights_are_named(weights, f):
    with pytest.raises((TypeError, ValueError), match="weights must"):
        bi.AOP()(f.cpu(), weights=weights)


@pytest.mark.parametrize("shape", [(8, 9), (3, 8, 9), (3, 1, 8, 9), (3, 3, 8, 9)], ids=str)
def test_a_map_of_lambda2_is_each_pixels_own_threshold(shape, device):
    f, lambda2 = problem("colour", (8, 9), 3, device=device).f, 0.01 * torch.rand(shape) + 1e-4
    full = (lambda2[:, None] if len(shape) == 3 else lambda2).to(device)
    result = bi.PenalizedAOP(0.02).solve(f, lambda2=lambda2)
    assert torch.equal(result.outliers, (f - result.image) ** 2 / 2 > full)
    assert torch.equal(bi.OutlierMask(0.1)(f - result.image, lambda2=lambda2), result.trusted)
    assert_close(result.settings["lambda2"], full.expand_as(f))


@pytest.mark.parametrize("estimator", ["secant", "straight_through"])
def test_the_gradients_of_a_flat_map_add_up_to_the_numbers(estimator, f):
    number = f.new_tensor(0.004, requires_grad=True)
    u = bi.PenalizedAOP(0.02, estimator="straight_through")(f, lambda2=number)
    flat = torch.full_like(f, 0.004).requires_grad_()
    mapped = bi.PenalizedAOP(0.02, estimator=estimator)(f, lambda2=flat)
    assert_close(mapped, u)
    assert_close(grad(mapped.square().sum(), flat)[0].sum(), grad(u.square().sum(), number)[0])


def test_each_round_may_have_its_own_maps(f):
    numbers = {"lambda1": [0.01, 0.03], "lambda2": [0.008, 0.002]}
    maps = {k: [torch.full_like(f, x, requires_grad=True) for x in v] for k, v in numbers.items()}
    u = bi.PenalizedAOP(outer_iterations=2)(f, **maps)
    assert_close(u, bi.PenalizedAOP(**numbers, outer_iterations=2)(f))
    assert all(x.any() for x in grad(u.square().sum(), [*maps["lambda1"], *maps["lambda2"]]))
    with pytest.raises(ValueError, match="or 4 of them, one per outer iteration"):
        bi.PenalizedAOP()(f, **maps)
    with pytest.raises(ValueError, match="leave tol out"):
        bi.PenalizedAOP(outer_iterations=2, tol=0.1)(f, **maps)
