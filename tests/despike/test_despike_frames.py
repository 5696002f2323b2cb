"""What the shipped weights remove, and what they keep."""

import numpy as np
import pytest
import torch
from measured import X, Y, counted, flat_field, left_over, scattered, star_light, tensor
from scipy.ndimage import gaussian_filter

import torch_blindinpaint as bi


@pytest.fixture(scope="module")
def layer():
    return bi.Despike().requires_grad_(False)


SCENES = {
    "stars": lambda: counted(star_light(2.2)),
    "ring": lambda: counted(30 + 4000 * np.exp(-((np.hypot(Y + 30, X - 20) - 80) ** 2) / 1.6)),
    "spectral line": lambda: counted(80 + 3000 * np.exp(-((X - 40.3) ** 2) / 1.8)),
    "edge": lambda: counted(np.where(Y + 0.3 * X > 60, 9000, 700)),
    "fringes": lambda: counted(3000 + 2000 * np.sin(1.3 * X + 0.4 * Y)),
    "single counts": lambda: counted(np.full(Y.shape, 0.08)),
    "no noise": lambda: tensor(np.sin(X / 9) * np.cos(Y / 13)),
}


@pytest.mark.parametrize("scene", SCENES)
def test_a_sound_frame_comes_back(layer, scene):
    f = SCENES[scene]()
    assert (layer(f) != f).sum() <= 1


@pytest.mark.parametrize("scene", SCENES)
def test_hot_pixels_go_from_any_scene(layer, scene):
    clean = SCENES[scene]()
    f = clean + 30 * clean.max() * scattered(0.002)
    result = layer.solve(f)
    assert left_over(clean, f, result.image) < 0.02
    assert torch.equal(result.image[~result.outliers], f[~result.outliers])


DEFECTS = {
    "dead pixel": (np.s_[40, 50], 0),
    "corner": (np.s_[0, 95], 30000),
    "cluster": (np.s_[20:23, 60:63], 30000),
    "cluster in a corner": (np.s_[94:, :2], 30000),
    "dead column": (np.s_[:, 31], 0),
    "dead pair": (np.s_[:, 31:33], 0),
    "half a hot row": (np.s_[70, 45:], 16383),
    "track": (np.s_[np.arange(30, 55), np.arange(25) // 2 + 10], 9000),
    "a fifth hot": (scattered(0.2)[0], 65535),
    "a fifth dead": (scattered(0.2)[0], 0),
}


@pytest.mark.parametrize("defect", DEFECTS)
def test_each_kind_of_defect_goes(layer, defect):
    clean, (where, value) = flat_field(), DEFECTS[defect]
    f = clean.clone()
    f[0][where] = value
    result = layer.solve(f)
    assert left_over(clean, f, result.image) < 0.05
    assert (result.outliers & (f == clean)).sum() <= 2 + 0.02 * (f != clean).sum()


@pytest.mark.parametrize(("wild", "least"), [(9000, 0.95), (0, 0.92)])
def test_runs_of_wild_values_on_an_outline_end_on_a_surface(layer, wild, least):
    rng, across = np.random.default_rng(0), np.hypot(Y - 60, 1.3 * (X - 45)) - 35
    runs = (abs(across) < 1.2) & (np.sin(9 * np.arctan2(Y - 60, X - 45)) > 0.2)
    depth = np.where(across < 0, 3000, 3600) + rng.normal(0, 5, X.shape)
    filled = layer(tensor(np.where(runs, rng.normal(wild, wild / 40, X.shape), depth)))[0, runs]
    on_a_surface = torch.minimum((filled - 3000).abs(), (filled - 3600).abs()) < 60
    assert on_a_surface.float().mean() > least


def test_a_bright_area_hides_nothing_in_a_faint_one(layer):
    f = counted(np.where(X < 76, 1e6, 4.0))
    f[0, 50, 90] += 100  # a tenth of the bright area's noise
    assert layer(f)[0, 50, 90] < 12


@pytest.mark.parametrize(("noise", "flagged"), [("bright", [[0, 9, 9]]), ("dark", [[0, 30, 30]])])
def test_noise_limits_the_side(noise, flagged):
    f = flat_field()
    f[0, 9, 9], f[0, 30, 30] = 9000, 0
    assert bi.Despike(noise).solve(f).outliers.nonzero().tolist() == flagged


def test_a_higher_threshold_flags_fewer():
    f = flat_field() + torch.linspace(0, 500, 96) * scattered(0.01)
    low, high = (bi.Despike(threshold=p).solve(f).outliers for p in (0.05, 0.95))
    assert (low | ~high).all()
    assert low.sum() > high.sum()


def test_soft_spots_are_counted_or_removed(layer):
    f = counted(star_light(2.4))
    result = layer.solve(f)
    assert torch.equal(result.image, f)
    assert (result.extras["spots"].view(4, 24, 4, 24).sum((1, 3)) == 1).all()
    result = bi.Despike(keep_points=False).solve(f)
    assert (result.image - 150).sum() < 0.05 * (f - 150).sum()
    assert not result.extras["spots"].any()


def spotty_ring(rng):
    """Photons from the grains of a powder, counted one by one. Five grains outshine the rest."""
    angles, charges = rng.uniform(0.15, 1.4, 400), rng.exponential(1500, 400)
    angles[:5] = np.linspace(0.35, 1.2, 5) + rng.normal(0, 0.02, 5)
    charges[:5] = rng.uniform(1e5, 5e5, 5)
    grain = rng.choice(400, int(charges.sum()), p=charges / charges.sum())
    photons = 100 * np.stack((np.sin(angles), np.cos(angles)))[:, grain] - 10
    light = np.histogram2d(*rng.normal(photons, 0.22), 96, [(0, 96)] * 2)[0]
    return tensor(rng.poisson(150 + light + 0.03 * gaussian_filter(light, 2.5)))


@pytest.mark.parametrize("seed", range(4))
def test_grains_sharper_than_a_pixel_stay_on_their_ring(layer, seed):
    clean = spotty_ring(np.random.default_rng(seed))
    f = clean.clone()
    f[0, 20, 20] = 3e5
    restored = layer(f)
    assert restored[0, 20, 20] < 300
    assert (restored - clean).abs().sum() < 0.05 * (clean - 150).sum()


def test_an_unnamed_sea_stays_and_spikes_on_its_shore_go(layer):
    land, sea = flat_field(), tensor(np.hypot(Y - 90, X) < 50) > 0
    clean = land.masked_fill(sea, -9999)
    f = clean + 3000 * (sea.roll(-1, 1) & ~sea & tensor(X % 9 == 4).bool() & tensor(Y < 90).bool())
    restored = layer(f)
    assert (restored[sea] == -9999).all()
    assert left_over(clean, f, restored) < 0.05


def test_ignored_pixels_are_not_read_flagged_or_changed(layer):
    clean, gap = flat_field(), torch.tensor((X >= 40) & (X < 43))
    f = clean.clone()
    f[0, 10::20, 43] = 20000
    results = []
    for junk in (-1.0, 1e30, torch.nan):
        result = layer.solve(f.masked_fill(gap, junk), ignore=gap, known_bad=gap)
        torch.testing.assert_close(result.image[0, gap], torch.full((288,), junk), equal_nan=True)
        assert not result.outliers[0, gap].any()
        results.append(result.image.masked_fill(gap, 0))
    assert all(torch.equal(results[0], other) for other in results)
    assert left_over(clean, f, results[0]) < 0.02


def test_a_gap_across_a_star_is_filled_along_its_curve(layer):
    clean = counted(200 + 20000 * np.exp(-((Y - 48) ** 2 + (X - 48) ** 2) / 12))
    gap = torch.tensor(np.isin(Y, (46, 47)))
    error = (layer(clean, known_bad=gap) - clean)[0, gap]
    assert error.abs().sum() < 0.09 * (clean[0, gap] - 200).sum()


def test_missing_pixels_are_filled_from_their_surroundings(layer):
    clean = tensor(1000 + 3.0 * X + 2.0 * Y)
    f, told = clean.clone(), torch.tensor((Y == 70) & (X == 70))
    f[0, 20:26, 20:26], f[0, 50, 50], f[0, 70, 70] = torch.nan, torch.inf, 1351
    result = layer.solve(f, known_bad=told)
    assert torch.equal(result.outliers, ~f.isfinite() | told)
    assert (result.image - clean).abs().max() < 8
    assert (result.image - clean)[0, 70, 70].abs() < 0.5
