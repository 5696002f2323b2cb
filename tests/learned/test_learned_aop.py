from importlib.resources import files

import pytest
import torch
from pictures import damaged, photograph, psnr

import torch_blindinpaint as bi


@pytest.fixture
def model(device):
    return bi.LearnedAOP.pretrained().to(device)


def as_tensor(picture, device):
    return torch.tensor(picture, device=device)[None] / 255


def test_the_weights_are_small_plain_data():
    path = files("torch_blindinpaint") / "weights" / "learned_aop.pt"
    assert len(path.read_bytes()) < 3e6
    assert isinstance(bi.load_layer(path), bi.LearnedAOP)


def test_loading_draws_no_random_numbers():
    state = torch.get_rng_state()
    bi.LearnedAOP.pretrained()
    assert torch.equal(torch.get_rng_state(), state)


def test_it_finds_the_impulses_and_beats_aop_that_is_told_their_number(model, device):
    clean = photograph()
    noisy = damaged(clean, fraction=0.3, sigma=10)
    result = model.solve(as_tensor(noisy, device))
    plain = bi.AOP(0.02, 0.3)(as_tensor(noisy, device))
    ours, theirs = (psnr(255 * x[0].detach().cpu(), clean) for x in (result.image, plain))
    assert ours > theirs + 2
    error, flagged = abs(noisy - clean.astype(int)), result.outliers[0].cpu().numpy()
    assert flagged[error > 80].mean() > 0.97
    assert flagged[error < 10].mean() < 0.02
    assert result.energy.shape == (model.stages,)


def test_a_mixture_of_both_kinds_is_removed(model, device):
    noisy = damaged(damaged(photograph(), "random", 0.2, 5), "salt_pepper", 0.3, seed=1)
    assert psnr(255 * model(as_tensor(noisy, device))[0].detach().cpu(), photograph()) > 26


def test_a_clean_photograph_passes_through(model, device):
    assert psnr(255 * model(as_tensor(photograph(), device))[0].detach().cpu(), photograph()) > 40


def test_the_back_ends_agree_in_values_and_gradients(backend, device):
    noisy = as_tensor(damaged(photograph(side=21)), device).double().requires_grad_()
    results = []
    for name in ("torch", backend):
        image = bi.LearnedAOP.pretrained(backend=name).to(device, torch.float64)(noisy)
        results.append((image, *torch.autograd.grad(image.square().sum(), noisy)))
    torch.testing.assert_close(*results)


def test_fine_tuning_adapts_it_to_another_task(model, device):
    clean = as_tensor(photograph(side=32), device)
    noisy, losses = bi.noise.random_valued(clean, 0.2), []
    optimizer = torch.optim.Adam(model.parameters(), 3e-4)
    for _ in range(12):
        loss = (model(noisy) - (clean + 0.05)).square().mean()
        optimizer.zero_grad()
        loss.backward()
        optimizer.step()
        losses.append(loss.item())
    assert losses[-1] < 0.9 * losses[0]
    assert all(parameter.grad.abs().sum() > 0 for parameter in model.parameters())


def test_without_random_values_only_black_and_white_are_flagged(model, device):
    noisy = as_tensor(damaged(photograph(side=48)), device)
    flagged = noisy[model.solve(noisy, random_fraction=0).outliers]
    assert ((flagged == 0) | (flagged == 1)).all()
    assert model.solve(noisy, random_fraction=0.2).outliers.float().mean() > 0.1


@pytest.mark.parametrize("hint", [{"sigma": -1.0}, {"random_fraction": 25.0}])
def test_a_hint_out_of_range_is_named(model, hint):
    with pytest.raises(ValueError, match=next(iter(hint))):
        model.solve(torch.zeros(1, 8, 8), **hint)


def test_sigma_is_per_sample_and_nan_means_unknown(model, device):
    noisy = as_tensor(damaged(photograph(side=32), sigma=15), device)
    images = model.solve(torch.stack([noisy] * 2), sigma=torch.tensor([torch.nan, 0.0])).image
    torch.testing.assert_close(images[0], model(noisy), atol=1e-4, rtol=0)
    assert (images[1] - noisy).abs().median() < (images[0] - noisy).abs().median()


@pytest.mark.parametrize(
    "convert", [lambda f: 255 * f, lambda f: 2 * f - 1, lambda f: (f - 0.45) / 0.225]
)
def test_other_units_draw_a_warning(convert):
    with pytest.warns(UserWarning, match=r"far outside.*scale it to \[0, 1\]"):
        bi.LearnedAOP(1, (4,))(convert(as_tensor(photograph(side=48), "cpu")))


@pytest.mark.filterwarnings("error::UserWarning")
def test_unclipped_noise_and_hot_pixels_draw_no_warning():
    black = 0.15 * torch.randn(1, 48, 48)
    black[0, ::7, ::7], black[0, 1, 1] = 500, torch.nan
    bi.LearnedAOP(1, (4,))(black)
