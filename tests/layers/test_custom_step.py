"""A user's own inpainting step in the loop."""

import pytest
import torch
import torch.nn.functional as F
from linear_problems import linear_problem, relative_error
from problems import problem, psnr
from torch import nn
from torch.testing import assert_close

import torch_blindinpaint as bi


def smooth(image, sigma=None):
    return F.avg_pool2d(image, 3, 1, 1, count_include_pad=False)


@pytest.fixture
def p(device):
    return problem("mixed", device=device)


def test_the_step_gets_finite_data_the_mask_and_its_own_last_result(p):
    calls = []

    def step(f, trusted, u):
        calls.append((f, trusted, u, smooth(u)))
        return calls[-1][-1]

    f = p.f[0].clone()
    f[0, 2, 3] = torch.nan
    result = bi.PenalizedAOP(lambda2=0.005, outer_iterations=2, inpaint=step).solve(f)
    (data, first_mask, _, first), (_, second_mask, given, last) = calls
    assert torch.equal(data[0], f.nan_to_num())
    assert first_mask[0, 0, 2, 3] == 0
    assert torch.equal(given, first)
    assert torch.equal(second_mask[0] == 1, (f - first[0]) ** 2 / 2 <= 0.005)
    assert torch.equal(result.image, last[0])


def test_tv_as_a_custom_step_is_the_built_in_one(p):
    options = {"lambda1": 0.02, "outlier_fraction": 0.25}
    options |= {"outer_iterations": 2, "inner_iterations": 1000}
    tv = bi.TVInpaint(iterations=1000)
    custom = bi.AOP(**options, inpaint=lambda f, trusted, u: tv(f, trusted)).solve(p.f.double())
    built_in = bi.AOP(**options).solve(p.f.double())
    assert_close(custom.energy, built_in.energy, atol=0, rtol=1e-3)


def test_under_blur_the_mask_compares_the_blurred_result(device):
    p = problem("blurred", device=device)
    layer = bi.PenalizedAOP(0.02, 0.005, kernel=p.kernel, inpaint=lambda *_: p.clean, tol=0)
    result = layer.solve(p.f, lambda1=torch.full(p.f.shape, 0.02))
    assert torch.equal(result.outliers, (bi.blur(p.clean, p.kernel) - p.f) ** 2 / 2 > 0.005)
    assert_close(result.energy, layer.solve(p.f).energy)


def test_a_denoiser_step_puts_trusted_pixels_back_and_passes_sigma(p):
    step = bi.DenoiserStep(lambda image, sigma: image + sigma, sigma=0.25, iterations=2)
    u = step(p.f, (~p.hit).float(), p.clean)
    assert_close(u, torch.where(p.hit, p.clean + 0.5, p.f + 0.25))


def test_a_denoiser_removes_impulses_in_the_loop(p):
    u = bi.AOP(outlier_fraction=0.2, inpaint=bi.DenoiserStep(smooth, 0.03))(p.f)
    assert psnr(u, p.clean) > psnr(smooth(p.f), p.clean) + 2


def test_a_module_as_the_step_trains_with_the_layer(p):
    class Denoiser(nn.Conv2d):
        def forward(self, image, sigma):
            return image + sigma * super().forward(image)

    step = bi.DenoiserStep(Denoiser(1, 1, 3, padding=1), 0.1)
    layer = bi.AOP(inpaint=step, learn=("outlier_fraction",)).to(p.f.device)
    with torch.autocast(p.f.device.type, torch.bfloat16):
        u = layer(p.f)
    F.mse_loss(u, p.clean).backward()
    assert u.dtype == torch.float32
    assert [bool(parameter.grad.any()) for parameter in layer.parameters()] == [True] * 3


def test_a_step_that_cannot_work_is_refused(p):
    with pytest.raises(ValueError, match=r"must return a tensor of shape \(1, 1, 24, 28\)"):
        bi.AOP(inpaint=lambda f, trusted, u: u[0])(p.f)
    with pytest.raises(ValueError, match="got NoneType"):
        bi.AOP(inpaint=lambda f, trusted, u: None)(p.f)
    with pytest.raises(ValueError, match="sigma must be"):
        bi.DenoiserStep(smooth, -1)


def denoise_by_tv(image, sigma):
    return bi.TVInpaint(sigma, 10)(image)


def test_a_denoiser_deblurs_under_a_kernel():
    p = problem("blurred")
    step = bi.DenoiserStep(denoise_by_tv, [0.1, 0.05, 0.02, 0.02])
    u = bi.AOP(outlier_fraction=0.17, kernel=p.kernel, inpaint=step)(p.f)
    assert psnr(u, p.clean) > psnr(bi.blur(p.clean, p.kernel), p.clean) + 2


def test_a_denoiser_under_an_operator_improves_on_the_first_guess():
    p = linear_problem("matrix", 16, 1)
    f, errors = p.f + 0.05 * torch.randn_like(p.f), []
    for denoiser in (denoise_by_tv, lambda image, sigma: image):
        u = p.layer(bi.AOP, 0.02, 0.12, inpaint=bi.DenoiserStep(denoiser, 0.05))(f)
        errors.append(relative_error(u, p.clean))
    assert errors[0] < 0.8 * errors[1]


@pytest.mark.parametrize("name", ["matrix", "blurred_signal", "volume"])
def test_a_plain_network_sees_the_images_own_shape_and_trains(name):
    p = linear_problem(name, 4)
    net = getattr(nn, f"Conv{p.clean.ndim - 2}d")(1, 1, 3, padding=1)
    layer = p.layer(outer_iterations=2, inpaint=bi.DenoiserStep(net), learn=True)
    F.mse_loss(layer(p.f), p.clean).backward()
    assert layer.learn == ("outlier_fraction",)
    assert net.weight.grad.any()


def test_each_round_has_its_own_sigma(p):
    told = []
    step = bi.DenoiserStep(lambda x, sigma: told.append(sigma) or x, [0.3, 0.1], iterations=2)
    bi.AOP(outer_iterations=2, inpaint=step)(p.f)
    assert told == [0.3, 0.3, 0.1, 0.1]
    with pytest.raises(ValueError, match="or 4 of them, one per outer iteration"):
        bi.AOP(inpaint=step)


def test_tol_watches_how_much_the_step_changes(p):
    def step(f, trusted, u):  # each change is half the last, and raises the TV energy
        return (u + 5 * p.f) / 2

    first = (5 * p.f - p.clean).square().sum().item() / 8
    layer = bi.AOP(outer_iterations=9, inpaint=step, tol=first / 50)
    assert len(layer.solve(p.f, init=p.clean).energy) == 4


def test_lambda1_cannot_be_learned_beside_a_step_that_ignores_it(p):
    step, lambda1 = bi.DenoiserStep(smooth), nn.Parameter(torch.tensor(0.1))
    for attempt in (
        lambda: bi.AOP(inpaint=step, learn=("lambda1",)),
        lambda: bi.AOP(lambda1, inpaint=step),
        lambda: bi.AOP(inpaint=step).solve(p.f, lambda1=lambda1),
    ):
        with pytest.raises(ValueError, match="your inpaint step replaces"):
            attempt()
