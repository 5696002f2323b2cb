"""`restore(across_frames=True)` on aligned measurements: what goes, and what must stay."""

import numpy as np
import pytest
from scipy import ndimage

import torch_blindinpaint as bi

Y, X = np.mgrid[:64, :64]
PLACES = [(12, 14), (20, 48), (45, 10), (52, 40)]


def stars(width=2.0, shift=(0, 0), heights=(9000, 3000, 15000, 700)):
    """Without a sky. `width` is the full width at half the height."""
    squares = ((Y - y - shift[0]) ** 2 + (X - x - shift[1]) ** 2 for y, x in PLACES)
    return sum(h * np.exp(-2.77 * r / width**2) for h, r in zip(heights, squares, strict=True))


def counted(light):
    return np.random.default_rng(0).poisson(np.asarray(light)).astype(np.float32)


def restored(frames, **options):
    return bi.restore(frames, across_frames=True, **options)


def assert_within_noise(found, light):
    assert (abs(found - light) < 6 * np.sqrt(light)).all()


@pytest.mark.parametrize("frame", [0, 2, 4])
@pytest.mark.parametrize(("radius", "value"), [(0.5, 60000), (4, 60000), (13, 900), (6, 0)])
def test_a_defect_of_any_size_goes_from_any_frame_and_nothing_else_changes(frame, radius, value):
    light = np.stack([200 + stars()] * 5)
    frames, hit = counted(light), np.zeros(light.shape, bool)
    hit[frame] = np.hypot(Y - 33, X - 30) < radius
    frames[hit] = value
    result = restored(frames)
    assert_within_noise(result, light)
    near = ndimage.maximum_filter(hit, (1, 5, 5))
    assert np.array_equal(result[~near], frames[~near])


def test_a_hit_on_a_star_is_filled_at_the_frames_own_exposure_and_sky():
    exposures, skies = np.array([[1, 0.5, 3, 1, 2], [100, 900, 300, 50, 2000]])[..., None, None]
    light = exposures * stars(3.0) + skies * (1 + X / 300)
    frames = counted(light)
    frames[2, 12, 14] += 90000
    result = restored(frames)
    assert result[2, 12, 14] == pytest.approx(light[2, 12, 14], rel=0.05)
    assert (result != frames).sum() <= 3


def turning_sample():
    """Projections of a cylinder with a dense grain in it, which moves three pixels each time."""
    body = 2 * np.sqrt((28**2 - (X - 32.0) ** 2).clip(0)) / 60
    grains = (np.exp(-((Y - 30) ** 2 + (X - 20 - 3.1 * t) ** 2) / 4) for t in range(7))
    return [20000 * np.exp(-body - grain) for grain in grains]


def varying(*levels):
    return [200 + stars(3.0, heights=(9000 * level, 3000, 15000, 700)) for level in levels]


SOUND = {
    "one-pixel stars": [200 + stars(0.8)] * 5,
    "changing seeing": [200 + stars(w) * 9 / w**2 for w in (3.5, 3, 2.4, 3.6, 3.2)],
    "jitter": [200 + stars(1.8, s) for s in ((0, 0), (0.4, 0.3), (-0.3, 0), (0, -0.4), (0.2, 0.4))],
    "a star that brightens": varying(0.2, 0.4, 0.8, 1.4, 2.2),
    "a star that appears": varying(0, 0, 0, 1, 1, 1),
    "a flare of three frames": varying(0, 0, 0.4, 1, 0.4, 0, 0),
    "a turning sample": turning_sample(),
    "single counts": [0.05 + 0.5 * (X > 40)] * 6,
    "noise that grows with the signal": [10 + 30000.0 * (X > 50)] * 5,
}


@pytest.mark.parametrize("name", SOUND)
def test_what_is_real_stays(name):
    frames = counted(SOUND[name])
    assert np.array_equal(restored(frames), frames)


def test_a_saturated_area_stays_though_the_exposures_differ():
    light = 200 + stars(3.0) + 90000 * np.exp(-((Y - 33) ** 2 + (X - 30) ** 2) / 60) * (Y < 50)
    frames = counted([light * k for k in (1, 1, 1.4, 1, 0.7)]).clip(max=20000)
    assert np.array_equal(restored(frames), frames)


def test_of_two_frames_a_large_defect_goes_only_if_its_side_is_named():
    light = np.stack([200 + stars(0.8)] * 2)
    frames = counted(light)
    frames[0, 5, 30] = frames[1, 25:40, 22:37] = 50000
    result = restored(frames)
    assert result[0, 5, 30] < 300
    assert np.array_equal(result[0, 20:], frames[0, 20:])
    assert_within_noise(restored(frames, noise="bright"), 1.0 * light + 15)


def test_known_bad_pixels_are_filled_from_other_frames_or_else_from_their_own():
    light = np.stack([200 + stars()] * 4)
    frames, bad = counted(light), np.zeros(light.shape, bool)
    bad[1, 8:17, 10:19] = bad[:, 30, 30] = True
    frames[bad] = 1e6
    frames[:, :, 60:] = -9999
    result, outliers = restored(frames, known_bad=bad, ignore=-9999, return_outliers=True)
    assert_within_noise(result[..., :60], light[..., :60])
    assert (result[..., 60:] == -9999).all()
    assert np.array_equal(outliers, bad)


@pytest.mark.parametrize("junk", [np.nan, np.inf, 3e38, -3e38])
def test_wild_values_are_filled_and_do_not_spread(junk):
    light = np.stack([200 + stars()] * 5)
    frames = counted(light)
    frames[2, 30:34, 28:31] = junk
    assert_within_noise(restored(frames), light)


def test_repeated_spectra_lose_a_wide_spike_and_keep_a_narrow_peak():
    light = np.tile(500 + 8000.0 * (np.arange(300) == 70), (6, 1, 1))
    frames = counted(light)
    frames[3, 0, 200:212] += 5000
    assert_within_noise(restored(frames), light)


def test_the_colours_of_a_mosaic_and_a_given_despike_layer_are_compared_too():
    light = np.stack([np.where((X + Y) % 2, 4000.0, 300)] * 5)
    frames = counted(light)
    frames[1, 20:36, 20:36] += 2000
    assert_within_noise(restored(frames, mosaic=2, layer=bi.Despike(threshold=0.9)), light)
