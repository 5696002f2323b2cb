"""The shipped weights on telescopes, spectrographs, tomographs and single spectra."""

import numpy as np
import pytest
import torch
from measured import X, Y, counted, left_over, tensor
from scipy import ndimage

import torch_blindinpaint as bi


@pytest.fixture(scope="module")
def layer():
    return bi.Despike().requires_grad_(False)


def binned(fine):
    return fine.reshape(96, 5, 96, 5).sum((1, 3))


def undersampled_stars(rng):
    """Sixteen stars with a core 1.1 pixels wide, and wings that stand above the noise."""
    points, places = np.zeros((480, 480)), 60 + 120 * np.mgrid[:4, :4].reshape(2, -1)
    points[*(places + rng.integers(5, size=(2, 16)))] = np.geomspace(8000, 3e5, 16)
    parts = (0.65, 2.3), (0.23, 5), (0.12, 12)
    return 60 + sum(share * binned(ndimage.gaussian_filter(points, s)) for share, s in parts)


def test_undersampled_stars_stay_and_hits_go_with_their_skirts(layer):
    rng, charge = np.random.default_rng(0), np.zeros((480, 480))
    for y, x in 120 * np.mgrid[1:4, 1:4].reshape(2, -1).T:
        along, angle = np.arange(rng.integers(3, 25)), rng.uniform(0, np.pi)
        ys, xs = (np.rint(along * turn(angle)).astype(int) for turn in (np.sin, np.cos))
        charge[y + ys, x + xs] = rng.uniform(200, 900, len(along))
    clean, hits = counted(undersampled_stars(rng)), binned(ndimage.gaussian_filter(charge, 1.9))
    result = layer.solve(clean + tensor(hits))
    assert left_over(clean, clean + tensor(hits * (hits > 8)), result.image) < 0.05
    assert result.outliers[0, (hits > 30) & (hits < 100)].float().mean() > 0.8  # 4 to 12 σ
    lost, fluxes = (
        (x * tensor(hits < 1)).view(4, 24, 4, 24).sum((1, 3))
        for x in ((clean - result.image).abs() * result.outliers, clean - 60)
    )
    assert (lost < 0.05 * fluxes).all()


def test_a_hit_beside_a_faint_star_goes_without_it(layer):
    rng, points, hits = np.random.default_rng(0), np.zeros((480, 480)), np.zeros((96, 96))
    places = 12 + 24 * np.mgrid[:4, :4].reshape(2, -1)
    points[*(5 * places + rng.integers(5, size=(2, 16)))] = np.geomspace(800, 3000, 16)
    parts = (0.75, 3.1), (0.25, 6)
    clean = counted(60 + sum(x * binned(ndimage.gaussian_filter(points, s)) for x, s in parts))
    for (y, x), height in zip(places.T, rng.uniform(600, 2000, 16), strict=True):
        hits[y, x + 2 : x + 4] = height * rng.uniform(0.5, 1, 2)
    flagged = layer.solve(clean + tensor(hits)).outliers[0]
    assert flagged[hits > 0].float().mean() > 0.9
    assert flagged[*places].sum() <= 1


@pytest.mark.parametrize("turned", [False, True])
def test_a_track_on_a_trace_goes_and_an_emission_line_stays(layer, turned):
    traces = sum(
        h * np.exp(-((X - x) ** 2) / 2.6) for x, h in enumerate([900, 2500] * 48) if x % 9 == 4
    )
    clean = counted(30 + traces * (1 + 2 * np.exp(-((Y - 70) ** 2) / 5)))
    f = clean.clone()
    f[0, 20:30, [22, 49]] += tensor(np.random.default_rng(0).uniform(1500, 3500, (10, 2)))[0]
    restored = layer(f.mT).mT if turned else layer(f)
    assert left_over(clean, f, restored) < 0.1
    assert torch.equal(restored[0, 40:], f[0, 40:])


def shadows():
    depth = sum(
        np.sqrt(np.maximum(radius**2 - (X - 48 - swing * np.sin(Y / 30 + swing)) ** 2, 0)) / 40
        for radius, swing in ((9, 35), (14, 20), (6, 41), (12, 4))
    )
    return counted(6000 * np.exp(-depth))


@pytest.mark.parametrize("turned", [False, True])
def test_a_line_of_the_wrong_gain_goes_whole(layer, turned):
    f, columns = shadows(), [15, 44, 70]
    f[..., columns] *= torch.tensor([1.1, 0.88, 0.9])
    flagged = layer.solve(f.mT).outliers.mT if turned else layer.solve(f).outliers
    assert flagged[..., columns].all()
    assert flagged.sum() < 3 * 96 + 10


def test_a_line_that_stops_is_not_extended(layer):
    f = shadows()
    f[0, :50, 30] = 0
    result = layer.solve(f)
    assert result.outliers[0, :50, 30].all()
    assert not result.outliers[0, 52:].any()
    assert (result.image / shadows() - 1)[..., 31:].abs().max() < 0.12  # the edge beside it


def spectra(rows):
    x, rng = np.arange(400), np.random.default_rng(rows)
    bands = (60, 2, 3000), (150, 3, 900), (162, 5, 1500), (300, 2.5, 9000)
    peaks = sum(
        rng.uniform(0.7, 1.3, (rows, 1)) * h / (1 + ((x - c) / w) ** 2) for c, w, h in bands
    )
    clean = rng.poisson(300 + x + peaks).astype(np.float32)
    spiked = clean.copy()
    spiked[0, [0, 100, 200, 201, 290]] += 5000
    spiked[-1, 350:353] += [2500, 7000, 1800]
    return clean, spiked


@pytest.mark.parametrize("rows", [1, 2, 3, 6])
@pytest.mark.parametrize("turned", [False, True])
def test_spikes_go_from_a_few_spectra_and_peaks_stay(rows, turned):
    clean, spiked = (x.T if turned else x for x in spectra(rows))
    restored = bi.restore(spiked, keep_trusted=True)
    assert np.array_equal(abs(restored - spiked) > 100, spiked != clean)
    assert (restored != clean)[spiked == clean].sum() <= 1, "noise may pass for a spike's skirt"
    assert left_over(*map(torch.tensor, (clean, spiked, restored))) < 0.03


@pytest.mark.parametrize("kind", [np.asarray, torch.tensor, lambda x: x.astype(np.uint16)])
def test_a_vector_is_one_row(kind):
    spiked, told = kind(spectra(1)[1][0]), np.arange(400) == 33
    restored, outliers, report = bi.restore(
        spiked, keep_trusted=True, known_bad=told, return_outliers=True, return_report=True
    )
    assert (type(restored), restored.dtype, restored.shape) == (type(spiked), spiked.dtype, (400,))
    assert (restored == bi.restore(spiked[None], keep_trusted=True, known_bad=told)[0]).all()
    skirt = {101}  # a high sample of the noise, next to a spike
    flagged = set(np.flatnonzero(outliers).tolist())
    assert flagged - skirt == {0, 33, 100, 200, 201, 290, 350, 351, 352}
    assert report.method == "despike"
