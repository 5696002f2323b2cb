import numpy as np
import pytest
from pictures import damaged, photograph
from skimage import data

import torch_blindinpaint as bi


@pytest.mark.parametrize("sigma", [0, 8, 20])
@pytest.mark.parametrize(
    ("noise", "fraction"),
    [("random", 0.02), ("random", 0.4), ("salt_pepper", 0.01), ("salt_pepper", 0.75)],
)
def test_the_levels_that_were_added_are_found(noise, fraction, sigma):
    estimate = bi.estimate_noise(damaged(photograph(side=256), noise, fraction, sigma))
    assert estimate.noise == noise
    assert estimate.outlier_fraction == pytest.approx(fraction, rel=0.3)
    # Where few sound pixels have a sound neighbour, texture adds to the noise.
    assert estimate.sigma == pytest.approx(sigma, rel=0.4 if fraction > 0.5 else 0.2, abs=2)


@pytest.mark.parametrize("noise", ["bright", "dark"])
def test_one_sided_impulses_are_told_apart(noise):
    estimate = bi.estimate_noise(damaged(photograph(side=256), noise, 0.03))
    assert (estimate.noise, estimate.outlier_fraction) == (noise, pytest.approx(0.03, rel=0.3))


def test_a_mixture_of_both_kinds_counts_as_random():
    noisy = damaged(damaged(photograph(side=256), "random", 0.2), "salt_pepper", 0.25, seed=1)
    estimate = bi.estimate_noise(noisy)
    assert (estimate.noise, estimate.outlier_fraction) == ("random", pytest.approx(0.4, abs=0.05))


def test_pepper_counts_beside_salt_that_is_not_pure_white():
    noisy = damaged(photograph(side=256), "salt_pepper", 0.1)
    tinted = (noisy[..., None] * [1, 0.9, 0.8]).astype(np.uint8)
    assert bi.estimate_noise(tinted).noise == "random"


def test_dead_pixels_are_found_beside_a_large_black_area():
    picture = np.pad(photograph(), 100)
    noisy = damaged(picture, "dark", 0.04)
    estimate = bi.estimate_noise(noisy)
    assert estimate.noise in ("dark", "random")
    assert estimate.outlier_fraction == pytest.approx((noisy != picture).mean(), rel=0.25)


@pytest.mark.parametrize("name", ["gravel", "brick", "text", "page"])
def test_texture_does_not_pass_for_impulses(name):
    assert bi.estimate_noise(getattr(data, name)())[:2] == ("none", 0)


@pytest.mark.parametrize("name", ["grass", "astronaut"])
def test_sharp_highlights_pass_for_little_damage(name):
    """The truth is none; see "Where it fails" in docs/how-to-choose.md."""
    assert bi.estimate_noise(getattr(data, name)()).outlier_fraction < 0.01


def test_gaussian_noise_alone_is_not_impulses():
    estimate = bi.estimate_noise(damaged(photograph(side=256), fraction=0, sigma=15))
    assert estimate.outlier_fraction * 256**2 <= 1  # the noise's farthest value may look like one
    assert estimate.sigma == pytest.approx(15, rel=0.1)


def test_a_stack_gets_one_estimate_for_each_frame():
    stack = np.stack([damaged(photograph(), fraction=p) for p in (0.1, 0.3)])
    fractions = [each.outlier_fraction for each in bi.estimate_noise(stack)]
    assert fractions == pytest.approx([0.1, 0.3], rel=0.2)


def test_known_bad_pixels_are_not_counted():
    noisy = damaged(photograph(), fraction=0.1)
    assert bi.estimate_noise(noisy, known_bad=noisy != photograph()).noise == "none"
