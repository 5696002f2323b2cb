"""The sliding filters against SciPy's, and the statistics against what they estimate."""

import numpy as np
import pytest
import torch
from measured import X, Y, counted
from scipy import ndimage

from torch_blindinpaint.layers.despike.features import Features
from torch_blindinpaint.layers.despike.surroundings import step_floor, surroundings_of
from torch_blindinpaint.ops import sliding, tracing

IMAGE = np.random.default_rng(0).integers(20, size=(21, 26)).astype(float)


@pytest.mark.parametrize("dilation", [1, 3])
def test_median_of_medians(dilation):
    row = np.arange(4 * dilation + 1) % dilation == 0
    rows = ndimage.median_filter(IMAGE, footprint=row[None])
    expected = torch.tensor(ndimage.median_filter(rows, footprint=row[:, None]))
    found = sliding.median_of_medians(torch.tensor(IMAGE), dilation)
    assert torch.equal(found, sliding.trim(expected, 2 * dilation))


@pytest.fixture(params=["slices", "pooling"])
def either_route(request, monkeypatch):
    if request.param == "pooling":
        monkeypatch.setattr(tracing, "has_values", lambda tensor: False)


@pytest.mark.usefixtures("either_route")
@pytest.mark.parametrize("size", [3, 5, 7, 9])
def test_extremes(size):
    pairs = (
        (sliding.window_max, ndimage.maximum_filter),
        (sliding.window_min, ndimage.minimum_filter),
    )
    for ours, theirs in pairs:
        expected = sliding.trim(torch.tensor(theirs(IMAGE, size)), size // 2)
        assert torch.equal(ours(torch.tensor(IMAGE), size), expected)


@pytest.mark.usefixtures("either_route")
def test_sums():
    windows = np.lib.stride_tricks.sliding_window_view
    image = torch.tensor(IMAGE)
    assert np.array_equal(sliding.window_sum(image, 3), windows(IMAGE, (8, 8)).sum((2, 3)))
    dilated = windows(IMAGE, (5, 5))[..., ::2, ::2].sum((2, 3))
    assert np.array_equal(sliding.sum_of_nine(image, 2), dilated)


def test_the_floor_of_sparse_counts_is_one_count():
    f = 7 * counted(np.full(Y.shape, 0.05))
    f[0, 5::20, 5::20] = 9000
    assert step_floor(f, f == f).item() == pytest.approx(7, rel=0.03)


def test_the_unit_is_the_noise_and_little_of_the_noise_is_a_candidate():
    f = counted(np.full(Y.shape, 1e4))
    around = surroundings_of(f, f == f)
    assert around.unit.median().item() == pytest.approx(100, rel=0.15)
    assert Features()(around)[0].float().mean() < 0.005


def test_constant_areas_start_at_five_pixels():
    block, line = (abs(Y - 20) <= 2) & (abs(X - 20) <= 2), (X >= 60) & (X < 64)
    f = counted(np.where(block | line, 0, 500))
    assert np.array_equal(surroundings_of(f, f == f).constant[0], block)


def test_a_faint_column_is_a_stripe_and_a_star_is_none():
    star = 3e4 * np.exp(-((Y - 30) ** 2 + (X - 30) ** 2) / 3)
    f = counted(400 + star + 50 * (X == 70))
    candidates = Features()(surroundings_of(f, f == f))[0][0]
    assert candidates[:, 70].float().mean() > 0.9
    assert candidates[30, 18:25].sum() + candidates[36:43, 30].sum() <= 1
