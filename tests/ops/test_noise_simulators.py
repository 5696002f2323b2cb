"""The noise simulators, against the distributions that they promise."""

import math

import pytest
import torch
from scipy import stats

from torch_blindinpaint import noise

KINDS = ["random", "salt_pepper", "bright", "dark"]


def seeded(seed=0):
    return torch.Generator().manual_seed(seed)


@pytest.fixture
def grey(device):
    return torch.full((3, 3, 48, 48), 0.4, device=device)


def test_gaussian_noise_is_normal_with_each_samples_sigma(grey):
    sigmas = [0.01, 0.1, 1.0]
    noisy = noise.gaussian(grey, torch.tensor(sigmas), generator=seeded())
    for sample, sigma in zip(noisy.cpu(), sigmas, strict=True):
        assert stats.kstest(sample.flatten(), stats.norm(0.4, sigma).cdf).pvalue > 1e-3


@pytest.mark.parametrize("kind", KINDS)
def test_impulses_hit_each_samples_fraction_and_nothing_else(kind, grey):
    fractions = [0.0, 0.3, 1.0]
    noisy, hit = noise.impulses(grey, kind, torch.tensor(fractions), generator=seeded())
    assert torch.equal(noisy != grey, hit)
    for sample, fraction in zip(hit, fractions, strict=True):
        assert stats.binomtest(int(sample.sum()), sample.numel(), fraction).pvalue > 1e-3


@pytest.mark.parametrize(
    ("kind", "low", "high"), [("random", 0, 1), ("bright", 0.7, 1), ("dark", 0, 0.2)]
)
def test_impulse_values_are_uniform(kind, low, high, grey):
    noisy, hit = noise.impulses(grey, kind, 0.3, generator=seeded())
    assert stats.kstest(noisy[hit].cpu(), stats.uniform(low, high - low).cdf).pvalue > 1e-3


def test_salt_and_pepper_are_equally_likely(grey):
    values, counts = noise.salt_pepper(grey, 1.0, generator=seeded()).unique(return_counts=True)
    assert values.tolist() == [0, 1]
    assert stats.binomtest(int(counts[0]), grey.numel()).pvalue > 1e-3


def test_whole_pixels_are_hit_on_request(grey):
    for per_channel in (True, False):
        hit = noise.impulses(grey, "random", 0.3, per_channel=per_channel)[1]
        assert torch.equal(hit.any(1), hit.all(1)) != per_channel


def test_impulses_come_after_the_gaussian_noise(grey):
    noisy = noise.corrupt(grey, "salt_pepper", 0.5, 0.02, generator=seeded())
    extreme = (noisy == 0) | (noisy == 1)
    assert extreme.float().mean().item() == pytest.approx(0.5, abs=0.02)
    assert noisy[~extreme].std().item() == pytest.approx(0.02, rel=0.05)


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16, torch.float32, torch.float64])
def test_a_generator_decides_all_and_nothing_else_is_touched(grey, dtype):
    image, state = grey.to(dtype, copy=True), torch.get_rng_state()
    a, b, c = (noise.corrupt(image, sigma=0.1, generator=seeded(seed)) for seed in (1, 1, 2))
    assert torch.equal(a, b)
    assert not torch.equal(a, c)
    assert a.dtype == dtype
    assert torch.equal(image, grey.to(dtype))
    assert torch.equal(state, torch.get_rng_state())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fraction": 25}, "fraction must lie in"),
        ({"fraction": math.nan}, "fraction must lie in"),
        ({"fraction": torch.zeros(48)}, "one value per sample"),
        ({"sigma": -0.1}, "sigma must be at least 0"),
        ({"sigma": math.inf}, "sigma must be at least 0 and finite"),
        ({"noise": "speckle"}, "noise must be one of"),
    ],
)
def test_bad_levels_are_named(options, message, grey):
    with pytest.raises(ValueError, match=message):
        noise.corrupt(grey, **options)


def test_only_float_tensors_are_taken(grey):
    with pytest.raises(ValueError, match="float tensor"):
        noise.random_valued(grey.byte(), 0.1)
    with pytest.raises(TypeError, match="must be a Tensor"):
        noise.random_valued(grey.cpu().numpy(), 0.1)
