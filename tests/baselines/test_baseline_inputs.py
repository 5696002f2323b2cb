"""What every baseline owes its caller, whatever the input."""

import pytest
import torch
from problems import ASYMMETRIC_KERNEL, problem, psnr, scene

from torch_blindinpaint.baselines import (
    ACWMF,
    AMF,
    ROLD,
    TVL1,
    L1Outliers,
    PenaltyDecomposition,
    TwoStage,
)

FILTERS, VARIATIONAL = [AMF, ACWMF, ROLD], [TVL1, L1Outliers, TwoStage, PenaltyDecomposition]
every = pytest.mark.parametrize("make", FILTERS + VARIATIONAL)
filters = pytest.mark.parametrize("make", FILTERS)
variational = pytest.mark.parametrize("make", VARIATIONAL)


@every
def test_restores_alike_on_every_backend(make, device):
    case = problem("salt_pepper" if make is AMF else "colour", (32, 32), device=device)
    image = make()(case.f)
    assert psnr(image, case.clean) > psnr(case.f, case.clean) + 7
    assert psnr(image, make(backend="torch")(case.f)) > 70


@every
def test_a_sample_ignores_its_neighbours_and_earlier_calls(make, device):
    f, layer = problem("mixed", device=device).f, make()
    alone = layer(f)
    crowd = layer(torch.stack((100 * f, f, torch.full_like(f, torch.nan))))
    torch.testing.assert_close(crowd[1], alone)
    assert torch.equal(layer(f), alone)


@every
@pytest.mark.parametrize("shape", [(1, 1, 1), (1, 1, 9), (0, 3, 5, 5), (2, 2, 3, 4, 5)])
def test_odd_shapes(make, shape, device):
    f = torch.rand(shape, device=device)
    image = make()(f)
    flags = make().detect(f) if make in FILTERS else make().solve(f).outliers
    assert image.shape == flags.shape == shape
    assert flags.dtype == torch.bool
    assert ((image > -0.01) & (image < 1.01)).all()


@every
@pytest.mark.parametrize("low", [torch.float16, torch.bfloat16])
def test_half_precision_is_computed_in_single(make, low, device):
    f = problem("mixed", device=device).f.to(low)
    assert torch.equal(make()(f), make()(f.float()).to(low))


@every
@pytest.mark.parametrize("value", [0.0, 0.4, 1.0])
def test_a_constant_stays_and_has_finite_gradients(make, value, device):
    f = torch.full((1, 8, 9), value, device=device, requires_grad=True)
    image = make()(f)
    image.sum().backward()
    torch.testing.assert_close(image, f)
    assert f.grad.isfinite().all()


@every
def test_bad_pixels_are_filled_and_reported(make, device):
    f = torch.full((1, 12, 12), 0.5, device=device)
    known = torch.zeros(12, 12, dtype=torch.bool, device=device)
    f[0, :4, :4], f[0, 9, 2], f[0, 6:, 6:], known[6:, 6:] = torch.nan, torch.inf, 0.9, True
    layer = make()
    torch.testing.assert_close(layer(f, known_bad=known), torch.full_like(f, 0.5))
    report = layer.detect if make in FILTERS else lambda *x, **y: layer.solve(*x, **y).outliers
    assert report(f, known_bad=known)[f != 0.5].all()


@filters
def test_a_filter_changes_what_it_flags_and_nothing_else(make, device):
    case = problem("salt_pepper" if make is AMF else "random", device=device)
    flags = make().detect(case.f)
    assert torch.equal(make()(case.f) != case.f, flags)
    assert flags[(case.f - case.clean).abs() > 0.25].float().mean() > 0.85
    assert flags[~case.hit].float().mean() < 0.2


def test_amf_can_spare_what_is_neither_salt_nor_pepper(device):
    case = problem("salt_pepper", device=device)
    assert AMF().detect(case.f)[~case.hit].any()
    assert torch.equal(AMF(extremes_only=True).detect(case.f), case.hit)


@pytest.mark.parametrize("window", [3, 5])
def test_rold_thresholds_the_mean_score(window, device):
    f = torch.full((1, 9, 9), 0.25, device=device)
    f[0, 0, 0] = f[0, 4, 4] = 0.5  # each difference scores 1 + log2(1/4)/5 = 0.6
    assert torch.equal(ROLD(0.59, window).detect(f), f == 0.5)
    assert not ROLD(0.61, window).detect(f).any()


@variational
def test_settings_and_kernels_apply_per_sample(make, device):
    f = problem("blurred", (12, 12), 2, device=device).f
    kernels = torch.stack((ASYMMETRIC_KERNEL, ASYMMETRIC_KERNEL.T)).to(device)
    weights = make().lambda1.to(device) * torch.tensor([1, 0.5], device=device)
    together = make().solve(f, lambda1=weights, kernel=kernels)
    for b in range(2):
        alone = make(weights[b].item(), kernel=kernels[b]).to(device)
        assert psnr(together.image[b], alone(f[b])) > 70
        torch.testing.assert_close(together.energy[-1, b], alone.solve(f[b]).energy[-1])


@pytest.mark.parametrize("make", [TVL1, L1Outliers, TwoStage])
def test_the_gradient_in_lambda1_is_the_slope(make, device):
    f = problem("mixed", (10, 10), device=device, dtype=torch.float64).f
    layer = make()
    weight = layer.lambda1.to(f).requires_grad_()
    assert torch.autograd.gradcheck(
        lambda x: layer.solve(f, lambda1=x).image.square().mean(), weight, eps=1e-8, rtol=1e-2
    )


@pytest.mark.parametrize(
    ("make", "options"),
    [
        (AMF, {"max_window": 4}),
        (AMF, {"backend": "cuda"}),
        (ACWMF, {"s": -1}),
        (ROLD, {"threshold": 5.4}),
        (ROLD, {"window": 1}),
        (TVL1, {"lambda1": 0}),
        (TVL1, {"smoothing": 0}),
        (TVL1, {"outer_iterations": 0}),
        (L1Outliers, {"lambda2": -1}),
        (TwoStage, {"detector": "amf"}),
        (PenaltyDecomposition, {"outlier_fraction": 25}),
        (PenaltyDecomposition, {"penalty": (2, 1)}),
        (PenaltyDecomposition, {"penalty": 2}),
        (PenaltyDecomposition, {"noise": "salt"}),
    ],
)
def test_a_bad_setting_is_named(make, options):
    with pytest.raises((ValueError, TypeError), match=f"^{next(iter(options))} must"):
        make(**options)


@every
def test_integers_are_refused(make):
    with pytest.raises(TypeError, match="float"):
        make()((255 * scene()).byte())
