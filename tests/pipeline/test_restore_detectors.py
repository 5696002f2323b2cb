"""What `restore` promises for the frames of scientific cameras."""

import numpy as np
import pytest
from pictures import exposure, photograph

import torch_blindinpaint as bi


def plate(dark=400, bright=20000):
    """A dark plate with a sloping edge, in a bright beam."""
    y, x = np.mgrid[:128, :128]
    return dark + (bright - dark) / (1 + np.exp((64 + y / 8 - x) / 0.7))


@pytest.mark.parametrize("gain", [1, 1 / 65535])
def test_the_scale_follows_a_faint_signal(gain):
    signal = 1000 + photograph() * (100 / 255)
    rng = np.random.default_rng(0)
    spots = rng.random(signal.shape) < 0.02
    frame = (signal + rng.normal(0, 2, signal.shape) + spots * 49000).astype(np.uint16) * gain
    restored, report = bi.restore(frame, return_report=True)
    assert (report.method, report.noise) == ("tv", "bright")
    assert np.ptp(report.value_range) < 300 * gain
    assert np.abs(restored / gain - signal)[spots].mean() < 3
    assert (restored / gain - signal).std() < 2.2


def test_spots_are_judged_against_the_local_noise():
    signal = plate()
    frame, hot = exposure(signal)
    frame[20, 20] += 250  # 12 standard deviations here, and under 2 in the beam
    restored, outliers = bi.restore(frame, keep_trusted=True, return_outliers=True)
    assert outliers[20, 20]
    assert outliers[hot].mean() > 0.98
    assert outliers[~hot].mean() < 0.002
    assert np.array_equal(restored[~outliers], frame[~outliers])
    assert np.quantile(np.abs(restored - signal)[hot], 0.9) < 200


@pytest.mark.parametrize("width", [2, 3, 4, 6])
def test_spots_may_be_several_pixels_wide(width):
    signal = plate()
    frame, _ = exposure(signal, hot=0)
    for y, x in [(20, 20), (100, 30), (60, 105)]:
        frame[y : y + width, x : x + width] += 30000
    assert (bi.restore(frame, keep_trusted=True) - signal).max() < 800


def test_corners_and_borders_are_cleaned():
    frame, _ = exposure(np.full((64, 64), 500), hot=0)
    frame[[0, 0, -1, -1, 0, 30], [0, -1, 0, -1, 30, -1]] = 40000
    assert bi.restore(frame, keep_trusted=True).max() < 650


def test_hot_and_dead_pixels_go_together():
    frame, _ = exposure(np.full((96, 96), 3000))
    frame[5::17, 3::13] = 0
    assert np.abs(bi.restore(frame, keep_trusted=True) - 3000.0).max() < 400


def test_heavy_salt_and_pepper_far_outside_the_signal_goes():
    frame, _ = exposure(np.full((48, 48), 30000), hot=0)
    rng = np.random.default_rng(0)
    noisy = np.where(rng.random(frame.shape) < 0.6, rng.choice([0, 65535], frame.shape), frame)
    restored, report = bi.restore(noisy.astype(np.uint16), return_report=True)
    assert report.sigma == pytest.approx(30000**0.5, rel=0.3)
    assert np.abs(restored - 30000.0).max() < 800


def test_one_hot_pixel_is_found_in_a_large_frame():
    frame, _ = exposure(np.full((600, 1000), 500), hot=0)
    frame[333, 777] = 9000
    restored = bi.restore(frame, keep_trusted=True)
    assert restored[333, 777] < 600
    assert np.count_nonzero(restored != frame) < 10


def test_a_frame_without_spots_keeps_every_pixel():
    frame, _ = exposure(plate(), hot=0)
    assert np.array_equal(bi.restore(frame, keep_trusted=True), frame)


def test_the_planes_of_a_bayer_mosaic_are_treated_apart():
    signal = np.tile([[300, 2000], [2100, 9000]], (41, 40))[:-1]
    frame, hot = exposure(signal, heights=(2000, 50000))
    restored, outliers = bi.restore(frame, keep_trusted=True, bayer=True, return_outliers=True)
    assert np.array_equal(outliers & hot, hot)
    assert np.abs((restored - signal) / np.sqrt(signal)).max() < 6
