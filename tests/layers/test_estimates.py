"""`AOP` without settings: what it finds for each sample, in any units and through any operator."""

import pytest
import torch
from linear_problems import NAMES, linear_problem, projections, relative_error
from pictures import damaged, photograph
from problems import ASYMMETRIC_KERNEL, problem, psnr, scene
from torch.testing import assert_close

import torch_blindinpaint as bi

BOTH = pytest.mark.parametrize("kind", [bi.AOP, bi.PenalizedAOP])


def as_batch(*pictures):
    return torch.stack([torch.tensor(x) for x in pictures])[:, None] / 255


@pytest.mark.parametrize(
    ("noise", "share", "sigma"),
    [("random", 0, 15), ("random", 0.01, 0), ("random", 0.4, 5), ("salt_pepper", 0.5, 5)],
)
def test_a_photograph_comes_close_to_the_best_settings(noise, share, sigma):
    clean, f = as_batch(photograph(), damaged(photograph(), noise, share, sigma))
    grid = [(x, share * k) for x in (0.001, 0.003, 0.01, 0.03) for k in (0.7, 0.85, 1)]
    best = max(psnr(bi.AOP(*pair, noise)(f), clean) for pair in grid)
    assert psnr(bi.AOP()(f), clean) > best - 1
    assert psnr(bi.PenalizedAOP()(f), clean) > best - 3


@pytest.mark.parametrize("name", NAMES)
def test_other_data_come_close_to_the_best_settings(name):
    p = linear_problem(name, 24, batch=1)
    f, weights = p.f.expand(4, *p.f.shape[1:]), torch.tensor([3e-4, 1e-3, 3e-3, 1e-2])
    grid = p.layer()(f, lambda1=weights, outlier_count=p.hit.sum().item())
    best = min(relative_error(u, p.clean[0]) for u in grid)
    assert relative_error(p.layer()(p.f), p.clean) < 1.5 * best


@BOTH
def test_a_clean_photograph_comes_back_next_to_unchanged(kind):
    clean = as_batch(photograph())
    assert psnr(kind()(clean), clean) > 45


def test_values_that_are_never_measured_are_no_outliers():
    clean, seen = scene((24, 24)), torch.rand(24, 24) < 0.6
    hit = seen & (torch.rand(24, 24) < 0.05)
    f = torch.where(seen, clean + hit, torch.rand(24, 24))
    result = bi.AOP(operator=(seen.mul, seen.mul)).solve(f)
    assert not result.outliers[..., ~seen].any()
    assert result.outliers[0, 0, hit].float().mean() > 0.85


def test_a_sinogram_without_outliers_is_given_next_to_none():
    forward, adjoint = projections(20, 16)
    f = forward(scene((20, 20)))
    result = bi.AOP(operator=(forward, adjoint)).solve(f + 0.05 * torch.randn_like(f))
    assert result.outliers.float().mean() < 0.01


@BOTH
def test_each_sample_gets_its_own_settings_and_kind_of_noise(kind, backend, device):
    clean = photograph(side=64)
    recipes = ("random", 0.02, 0), ("random", 0.4, 10), ("salt_pepper", 0.5, 0), ("bright", 0.1, 0)
    f = as_batch(*(damaged(clean, *recipe) for recipe in recipes)).to(device, torch.float64)
    layer = kind(backend=backend).to(device)
    together = layer.solve(f)
    for k, sample in enumerate(f):
        alone = layer.solve(sample[None])
        assert_close(together.image[k], alone.image[0])
        for name, value in alone.settings.items():
            assert_close(together.settings[name][k], value[0])


@pytest.mark.parametrize("name", ["mixed", "blurred", "signal", "matrix"])
def test_the_reported_settings_give_the_same_result(name):
    if name in NAMES:
        f, options = linear_problem(name).f, linear_problem(name).options
    else:
        f, options = problem(name, batch=2).f, {"kernel": problem(name).kernel}
    layer = bi.AOP(noise="random", **options)
    result = layer.solve(f)
    assert_close(layer(f, **result.settings), result.image)


def test_one_setting_may_be_given_and_the_other_estimated():
    f = problem("mixed").f
    found = bi.AOP().solve(f).settings
    for name, value in (("lambda1", 0.5), ("outlier_fraction", 0.125)):
        expected = found | {name: torch.tensor([value])}
        assert_close(bi.AOP(**{name: value}).solve(f).settings, expected)
        assert_close(bi.AOP().solve(f, **{name: value}).settings, expected)


@pytest.mark.parametrize("scale", [1e-6, 255, 65535])
@pytest.mark.parametrize("name", ["mixed", "blurred", "volume", "fourier"])
def test_the_result_is_as_good_in_any_units(name, scale):
    p = linear_problem(name) if name in NAMES else problem(name, (40, 40))
    layer = p.layer() if name in NAMES else bi.AOP(kernel=p.kernel)
    usual, scaled = layer.solve(p.f), layer.solve(scale * p.f)
    assert relative_error(scaled.image / scale, p.clean) < 1.05 * relative_error(
        usual.image, p.clean
    )
    assert_close(scaled.settings["lambda1"] / scale, usual.settings["lambda1"], rtol=0.05, atol=0)


@pytest.mark.parametrize("kernel", [None, ASYMMETRIC_KERNEL], ids=["sharp", "blurred"])
def test_scaling_a_picture_and_lambda1_alike_scales_the_result(kernel):
    f = problem("mixed", dtype=torch.float64).f
    small, large = (bi.AOP(0.02 * x, 0.2, kernel=kernel)(x * f) / x for x in (2**-10, 2**12))
    assert_close(small, large)


def test_a_lambda1_that_is_far_too_large_leaves_the_result_in_range():
    f = 1e-6 * linear_problem("signal").f
    u = bi.AOP(0.02, 0.1, dims=1)(f)
    assert f.min() <= u.min() <= u.max() <= f.max()


@BOTH
@pytest.mark.parametrize("name", ["signal", "matrix"])
def test_the_scale_of_the_weights_does_not_matter(kind, name):
    p = linear_problem(name, dtype=torch.float64)
    weights = 0.5 + torch.rand_like(p.f)
    assert_close(p.layer(kind)(p.f, weights=1024 * weights), p.layer(kind)(p.f, weights=weights))


@BOTH
@pytest.mark.parametrize("dims", [1, 2, 3])
@pytest.mark.parametrize("shape", [(0, 1, 4, 4, 4), (1, 1, 1, 1, 1), (2, 2, 2, 3, 5)], ids=str)
@pytest.mark.parametrize("value", [0.0, -7.0, torch.nan])
def test_flat_tiny_empty_and_missing_data_give_finite_results(kind, dims, shape, value):
    f = torch.full(shape, value)
    assert_close(kind(dims=dims, outer_iterations=1)(f), f.nan_to_num(0))


def test_missing_pixels_are_not_counted_as_noise():
    f = as_batch(damaged(photograph(), "random", 0.1, 5))
    whole = bi.AOP().solve(f).settings["outlier_fraction"]
    holes = torch.zeros_like(f, dtype=torch.bool).index_fill(3, torch.arange(0, 128, 2)[:32], True)
    partial = bi.AOP().solve(f.masked_fill(holes, 1e6), known_bad=holes).settings
    assert_close(partial["outlier_fraction"], 0.75 * whole, rtol=0.3, atol=0)


@BOTH
def test_learning_starts_at_the_estimate_and_is_stored(kind, tmp_path):
    p = problem("mixed", batch=2)
    f, layer = (255 * p.f).requires_grad_(), kind(learn=True)
    assert_close(layer(f), kind()(f))
    (layer(f) - 255 * p.clean).square().mean().backward()
    assert all(x.grad.isfinite().all() and x.grad.any() for x in (f, *layer.parameters()))

    for parameter in layer.parameters():
        parameter.data.fill_(0.1)
    ratio = layer.solve(f).settings["lambda1"] / kind().solve(f).settings["lambda1"]
    assert_close(ratio, torch.full((2,), 0.1).exp())
    bi.save_layer(layer, tmp_path / "layer.pt")
    frozen = kind()
    frozen.load_state_dict(layer.state_dict())
    assert all(torch.equal(x(f), layer(f)) for x in (frozen, bi.load_layer(tmp_path / "layer.pt")))


@pytest.mark.parametrize("name", ["signal", "blurred_signal", "volume", "complex", "matrix"])
def test_no_estimate_reads_a_value_on_the_host(name):
    p = linear_problem(name, 4)
    layer = p.layer(outer_iterations=1, inner_iterations=1).to("meta")
    assert layer(p.f.to("meta")).shape == p.clean.shape


def test_the_compiler_takes_the_estimate_into_one_graph():
    layer, f = bi.AOP(outer_iterations=1, inner_iterations=1), problem("salt_pepper", batch=2).f
    torch.compiler.reset()
    assert_close(torch.compile(layer, fullgraph=True, backend="aot_eager")(f), layer(f))


def test_vmap_estimates_each_sample():
    layer, f = bi.AOP(outer_iterations=1), problem("mixed", batch=2, dtype=torch.float64).f
    assert_close(torch.func.vmap(layer)(f), layer(f))


def test_a_clean_picture_behind_an_inpainting_mask_keeps_its_visible_pixels():
    (clean,) = as_batch(photograph())
    visible = (torch.rand(clean.shape[1:]) < 0.8).float()
    restored = bi.AOP(operator=(visible.mul, visible.mul))(visible * clean)
    assert psnr(visible * restored, visible * clean) > 45


def test_spikes_are_found_among_many_channels():
    torch.manual_seed(0)
    clean = (torch.randn(1, 64, 300) * (torch.rand(1, 64, 300) < 0.02)).cumsum(2)
    spikes = 4 * torch.randn_like(clean) * (torch.rand_like(clean) < 0.05)
    f = clean + 0.05 * torch.randn_like(clean) + spikes
    layer = bi.AOP(dims=1)
    assert (layer(f) - clean).square().mean() < 0.01
    assert (layer(f) - layer(f.double())).abs().mean() < 1e-4
