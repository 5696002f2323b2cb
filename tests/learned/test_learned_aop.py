"""`LearnedAOP` has no weights in the package. It opens the layers that users have stored."""

import pytest
import torch
from pictures import damaged, photograph

import torch_blindinpaint as bi


@pytest.fixture
def model(device):
    return bi.LearnedAOP(2, (4,)).to(device)


@pytest.fixture
def noisy(device):
    return torch.tensor(damaged(photograph(side=32), sigma=15), device=device)[None] / 255


def test_without_random_values_only_black_and_white_are_flagged(model, noisy):
    flagged = noisy[model.solve(noisy, random_fraction=0).outliers]
    assert ((flagged == 0) | (flagged == 1)).all()
    assert model.solve(noisy, random_fraction=0.2).outliers.float().mean() > 0.05


@pytest.mark.parametrize("hint", [{"sigma": -1.0}, {"random_fraction": 25.0}])
def test_a_hint_out_of_range_is_named(model, hint):
    with pytest.raises(ValueError, match=next(iter(hint))):
        model.solve(torch.zeros(1, 8, 8), **hint)


def test_sigma_is_per_sample_and_nan_means_unknown(model, noisy):
    images = model(torch.stack([noisy] * 2), sigma=torch.tensor([torch.nan, 0.1]))
    torch.testing.assert_close(images[0], model(noisy))
    torch.testing.assert_close(images[1], model(noisy, sigma=0.1))
    assert not torch.equal(*images)


@pytest.mark.parametrize(
    "convert", [lambda f: 255 * f, lambda f: 2 * f - 1, lambda f: (f - 0.45) / 0.225]
)
def test_other_units_draw_a_warning(convert):
    with pytest.warns(UserWarning, match=r"far outside.*scale it to \[0, 1\]"):
        bi.LearnedAOP(1, (4,))(convert(torch.tensor(photograph(side=48))[None] / 255))


@pytest.mark.filterwarnings("error::UserWarning")
def test_unclipped_noise_and_hot_pixels_draw_no_warning():
    black = 0.15 * torch.randn(1, 48, 48)
    black[0, ::7, ::7], black[0, 1, 1] = 500, torch.nan
    bi.LearnedAOP(1, (4,))(black)
