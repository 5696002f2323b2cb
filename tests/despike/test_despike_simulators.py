"""The parts of `Measurements` against the physics that they stand for."""

import numpy as np
import pytest
import torch
from scipy import stats

pytest.importorskip("lightning")

from torch_blindinpaint.layers.despike.features import Features
from torch_blindinpaint.layers.despike.pixels import listed
from torch_blindinpaint.layers.despike.surroundings import surroundings_of
from torch_blindinpaint.training import Measurements
from torch_blindinpaint.training.simulators.measurements import (
    graphics,
    shapes,
    spectra,
    stars,
    subjects,
)
from torch_blindinpaint.training.simulators.measurements.defects import DEFECTS
from torch_blindinpaint.training.simulators.measurements.sensor import expose


def test_a_deposit_is_a_gaussian_integrated_over_pixels():
    found = shapes.deposits(9, np.array([[4.3, 3.6]]), np.array([100.0]), np.array([0.4]))
    down, across = (np.diff(stats.norm.cdf(np.arange(10) - 0.5, x, 0.4)) for x in (4.3, 3.6))
    np.testing.assert_allclose(found, 100 * np.outer(down, across), atol=0.3)


@pytest.mark.parametrize("seed", range(4))
def test_a_sharp_star_has_wings_and_one_flux_wherever_it_falls(seed):
    stamps = stars.point_spread(np.random.default_rng(seed), 0.7)
    fluxes, cores = stamps.sum((2, 3)), stamps[..., 11:14, 11:14].sum((2, 3))
    assert np.ptp(fluxes) < 1e-3 * fluxes.mean()
    assert (cores < 0.92 * fluxes).all()
    assert stamps.max((2, 3)).min() < 0.8  # undersampled: the peak depends on the place


@pytest.mark.parametrize("size", [11, 40])
def test_every_defect_fits_every_scene(size):
    rng = np.random.default_rng(0)
    for scene in (*subjects.SCENES, graphics.plot):
        sound = expose(scene(rng, size), rng)
        assert (sound.unit > 0).all()
        for defect in DEFECTS:
            change = defect(sound, rng)
            assert change.shape == (size, size)
            assert np.isfinite(sound.values + change).all(), (scene, defect)


def test_spectra_come_as_rows_and_as_columns_with_spikes_above_the_noise():
    frames = [spectra.narrow_frame(np.random.default_rng(seed), 60) for seed in range(30)]
    shapes = {tuple(int(np.isfinite(x).any(k).sum()) for k in (1, 0)) for *_, x in frames}
    assert {(1, 60), (60, 1)} < shapes
    heights = [(abs(noisy - clean) / unit)[noisy != clean] for noisy, clean, unit in frames]
    assert np.nanmedian(np.concatenate(heights)) > 7


@pytest.mark.parametrize("seed", range(4))
def test_a_mirrored_narrow_frame_has_the_features_of_the_narrow_one(seed):
    noisy, _, unit = spectra.narrow_frame(np.random.default_rng(seed), 88)
    square, real = torch.tensor(noisy)[None], torch.tensor(np.isfinite(unit))[None]
    narrow = square[real].view(1, int(real.any(2).sum()), -1)
    found = []
    for frame, valid in (square, real), (narrow, narrow == narrow):
        reader, pixels = Features()(surroundings_of(frame, valid))[1], listed(valid)
        found.append(reader.features(*reader.describe(pixels, reader.grid.places(pixels))))
    torch.testing.assert_close(*found, rtol=0, atol=1e-3)


def test_the_faint_edge_of_a_hit_on_a_star_is_no_defect(monkeypatch):
    star = shapes.spots(32, np.array([[16.0, 16.0]]), np.array([5000.0]), (1, 1))
    scene = subjects.Scene(np.full((32, 32), 100, np.float32), star)
    simulator, added = Measurements(), shapes.blank(32)
    added[16, 16:21] = 300, 300, 9000, 300, 300
    simulator.defects = {lambda sound, rng: added: 1.0}
    monkeypatch.setattr(simulator, "_scene", lambda *_: scene)
    hit = simulator(np.ones((1, 32, 32), np.float32), 32, np.random.default_rng(0)).hit
    assert hit[0, 16, 16:21].tolist() == [False, False, True, True, True]
