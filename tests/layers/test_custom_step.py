"""A user's own inpainting step in the loop."""

import pytest
import torch
import torch.nn.functional as F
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
    result = bi.PenalizedAOP(outer_iterations=2, inpaint=step).solve(f)
    (data, first_mask, _, first), (_, second_mask, given, last) = calls
    assert torch.equal(data[0], f.nan_to_num())
    assert first_mask[0, 0, 2, 3] == 0
    assert torch.equal(given, first)
    assert torch.equal(second_mask[0] == 1, (f - first[0]) ** 2 / 2 <= 0.005)
    assert torch.equal(result.image, last[0])


def test_tv_as_a_custom_step_is_the_built_in_one(p):
    options = {"outer_iterations": 2, "inner_iterations": 1000}
    tv = bi.TVInpaint(iterations=1000)
    custom = bi.AOP(**options, inpaint=lambda f, trusted, u: tv(f, trusted)).solve(p.f.double())
    built_in = bi.AOP(**options).solve(p.f.double())
    assert_close(custom.energy, built_in.energy, atol=0, rtol=1e-3)


def test_under_blur_the_mask_compares_the_blurred_result(device):
    p = problem("blurred", device=device)
    layer = bi.PenalizedAOP(kernel=p.kernel, inpaint=lambda f, trusted, u: p.clean, tol=0)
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
    with pytest.raises(ValueError, match="does not deblur"):
        bi.AOP(kernel=bi.kernels.disk(1), inpaint=bi.DenoiserStep(smooth, 0.1))(p.f)
    with pytest.raises(ValueError, match="sigma must be"):
        bi.DenoiserStep(smooth, -1)
