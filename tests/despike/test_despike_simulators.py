"""The parts of `Measurements` against the physics that they stand for."""

import numpy as np
import pytest
from scipy import stats

pytest.importorskip("lightning")

from torch_blindinpaint.training.simulators.measurements import shapes, spectra, stars, subjects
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
    for scene in subjects.SCENES:
        sound = expose(scene(rng, size), rng)
        assert (sound.unit > 0).all()
        for defect in DEFECTS:
            change = defect(sound, rng)
            assert change.shape == (size, size)
            assert np.isfinite(sound.values + change).all(), (scene, defect)


def test_spectra_come_as_rows_and_as_columns_with_spikes_above_the_noise():
    batches = [spectra.narrow_frames(np.random.default_rng(seed)) for seed in range(12)]
    assert {(1, 192), (192, 1)} < {tuple(x.noisy.shape[2:]) for x in batches}
    for noisy, clean, hit, sigma in batches:
        assert ((noisy - clean).abs() / sigma)[hit].median() > 7
