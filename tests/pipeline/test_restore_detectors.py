"""What `restore` promises for the frames of scientific cameras."""

import numpy as np
import pytest
from pictures import exposure, photograph, psnr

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
    assert (report.method, report.noise) == ("despike", "bright")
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


@pytest.mark.parametrize("share", [0.1, 0.2, 0.3, 0.6])
def test_heavy_salt_and_pepper_far_outside_the_signal_goes(share):
    frame, _ = exposure(np.full((48, 48), 30000), hot=0)
    rng = np.random.default_rng(0)
    noisy = np.where(rng.random(frame.shape) < share, rng.choice([0, 65535], frame.shape), frame)
    restored, report = bi.restore(noisy.astype(np.uint16), return_report=True)
    assert report.method == "despike" or report.sigma == pytest.approx(30000**0.5, rel=0.3)
    assert np.abs(restored - 30000.0).max() < 800


def with_bit_errors(frame, fraction):
    """12-bit data, some of it replaced by any 16-bit value, and where that was."""
    rng = np.random.default_rng(0)
    hit = rng.random(frame.shape) < fraction
    return np.where(hit, rng.integers(0, 2**16, frame.shape), frame).astype(np.uint16), hit


@pytest.mark.parametrize("method", ["tv", "learned"])
@pytest.mark.parametrize("fraction", [0.05, 0.5])
def test_impulses_far_beyond_the_given_range_are_as_good_as_known(fraction, method):
    noisy, hit = with_bit_errors(16 * photograph().astype(int), fraction)
    restored, outliers, report = bi.restore(
        noisy, method=method, data_range=4095, return_outliers=True, return_report=True
    )
    told = bi.restore(noisy, method=method, known_bad=noisy > 4095)
    assert psnr(restored / 16, photograph()) > psnr(told / 16, photograph()) - 1.5
    assert outliers[noisy > 6200].all()
    assert report.outlier_fraction == pytest.approx(hit.mean(), rel=0.1)


def test_a_highlight_beyond_the_given_range_stays_among_impulses():
    frame = 16 * photograph().astype(int)
    frame[40:70, 40:70] = 9000
    restored = bi.restore(with_bit_errors(frame, 0.1)[0], method="tv", data_range=4095)
    assert np.median(restored[44:66, 44:66]) == pytest.approx(9000, rel=0.02)


def test_lines_beyond_the_given_range_are_not_impulses():
    frame = 16 * photograph().astype(np.uint16)
    frame[::16] = 9000
    assert np.array_equal(bi.restore(frame, "tv", data_range=4095), frame)


@pytest.mark.parametrize("noise", ["none", "dark"])
def test_values_beyond_the_given_range_stay_if_the_kind_rules_them_out(noise):
    noisy, _ = with_bit_errors(16 * photograph().astype(int), 0.1)
    restored = bi.restore(noisy, method="tv", noise=noise, data_range=4095, keep_trusted=True)
    assert np.array_equal(restored[noisy > 30000], noisy[noisy > 30000])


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
    restored, outliers = bi.restore(frame, keep_trusted=True, mosaic=2, return_outliers=True)
    assert np.array_equal(outliers & hot, hot)
    assert np.abs((restored - signal) / np.sqrt(signal)).max() < 6


def test_a_mosaic_of_any_period_is_judged_place_by_place():
    signal = np.tile([[300, 9000, 2000], [5000, 400, 800], [700, 3000, 6000]], (30, 30))[:-1]
    frame, hot = exposure(signal, heights=(4000, 50000))
    assert np.array_equal(bi.restore(frame, mosaic=3, keep_trusted=True) != frame, hot)


@pytest.mark.parametrize("method", ["auto", "tv", "learned"])
def test_ignored_pixels_are_never_read_flagged_or_changed(method):
    frame, hot = exposure(plate())
    gap = np.zeros(frame.shape, bool)
    gap[40:43] = gap[::9, ::7] = True
    by_value = bi.restore(np.where(gap, 7, frame), method, ignore=7, return_outliers=True)
    by_mask = bi.restore(np.where(gap, 65000, frame), method, ignore=gap, return_outliers=True)
    assert (by_value[0][gap] == 7).all()
    assert (by_mask[0][gap] == 65000).all()
    assert np.array_equal(by_value[0][~gap], by_mask[0][~gap])
    assert not by_value[1][gap].any()
    assert by_value[1][hot & ~gap].mean() > 0.9


def test_the_frames_of_a_series_vouch_for_points_of_one_pixel():
    sky = np.full((64, 64), 300)
    sky[8::16, 8::16] = 9000
    frames, hot = map(np.stack, zip(*(exposure(sky, seed=k) for k in range(5)), strict=True))
    alone, together = (bi.restore(frames, across_frames=x) for x in (False, True))
    assert alone.max() < 500
    assert (together[~hot & (sky > 300)] > 8000).all()
    assert together[hot & (sky == 300)].max() < 500


def test_soft_spots_are_counted_and_go_on_request():
    y, x = np.mgrid[:96, :96] % 32 - 16
    frame, _ = exposure(500 + 9000 * np.exp(-(x**2 + y**2) / 2), hot=0)
    kept, report = bi.restore(frame, return_report=True)
    assert (report.points_kept, report.changed) == (pytest.approx(9, abs=1), 0)
    assert np.array_equal(kept, frame)
    removed, report = bi.restore(frame, keep_points=False, return_report=True)
    assert removed.max() < 1000
    change, signal = (np.abs(frame - other).sum() for other in (removed * 1.0, np.median(frame)))
    assert report.changed == pytest.approx(change / signal, rel=0.02)


def test_tiles_of_a_measurement_agree_with_the_whole_frame():
    frame, _ = exposure(np.tile(plate(), (1, 3)))
    whole, tiled = (bi.restore(frame, tile=tile).astype(int) for tile in (None, 128))
    assert np.abs(whole - tiled).max() <= 1
