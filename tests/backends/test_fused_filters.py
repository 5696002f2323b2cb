"""The Numba detectors and the selection of L against the reference, SciPy and NumPy."""

import numpy as np
import pytest
import torch
from scipy import ndimage

from torch_blindinpaint.detectors.first_guess import first_guess
from torch_blindinpaint.detectors.median import (
    adaptive_median,
    centre_weighted_median,
    order_statistics,
)
from torch_blindinpaint.noise import salt_pepper
from torch_blindinpaint.solvers.masks import all_but_largest

SHAPES = [(1, 1, 1, 1), (1, 1, 1, 9), (1, 1, 6, 2), (2, 3, 11, 16), (1, 2, 21, 67)]


@pytest.fixture(params=[1, 3], ids=["one thread", "three threads"], autouse=True)
def _threads(request, use_threads):
    use_threads(request.param)


def speckled(shape, dtype, fraction=0.6):
    """8-bit values, which tie often and fall exactly on ACWMF's thresholds, and a flat corner."""
    image = salt_pepper(torch.randint(90, 160, shape).to(dtype) / 255, fraction)
    image[..., :8, :9] = image[0, 0, 0, 0].clone()
    return image if shape[-1] > 9 else torch.rand(shape, dtype=dtype)


@pytest.mark.parametrize("size", [3, 5, 7])
def test_order_statistics_match_scipy(size, dtype):
    image, ranks = speckled((2, 1, 13, 70), dtype), [0, 2, size * size // 2, size * size - 1]
    found = order_statistics(image, size, ranks, backend="numba")
    for rank, plane in zip(ranks, found, strict=True):
        expected = ndimage.rank_filter(image.numpy(), rank, (1, 1, size, size), mode="reflect")
        np.testing.assert_array_equal(plane, expected)


@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_dilated_windows_match_the_reference(shape):
    image = torch.rand(shape).mT
    found = order_statistics(image, 5, [12, 3], dilation=4, backend="numba")
    assert torch.equal(found, order_statistics(image, 5, [12, 3], dilation=4, backend="torch"))


@pytest.mark.parametrize("s", [0, 0.1, 0.6])
@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_acwmf_matches_the_reference(shape, s, dtype):
    f = speckled(shape, dtype, 0.2)
    assert torch.equal(centre_weighted_median(f, s, "numba"), centre_weighted_median(f, s, "torch"))


def test_acwmf_sorts_every_window_of_two_values():
    """A network that sorts all 512 of these sorts everything."""
    bits = (torch.arange(512)[:, None] >> torch.arange(9) & 1).view(512, 1, 3, 3).float()
    for f in (bits, bits * 0.03, bits * 0.07, bits * 0.13):  # each crosses another threshold
        found = centre_weighted_median(f, backend="numba")
        assert torch.equal(found, centre_weighted_median(f, backend="torch"))


@pytest.mark.parametrize("max_window", [3, 4, 7, 11])
@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_amf_matches_the_reference(shape, max_window, dtype):
    f = speckled(shape, dtype, 0.8)
    found, expected = (adaptive_median(f, max_window, backend) for backend in ("numba", "torch"))
    assert all(map(torch.equal, found, expected))


@pytest.mark.parametrize("noise", ["random", "salt_pepper", "bright", "dark"])
def test_the_first_guess_matches_the_reference(noise):
    f = speckled((2, 3, 19, 23), torch.float32)
    for bad in (None, torch.rand(f.shape) < 0.1):
        assert torch.equal(first_guess(f, bad, noise, "numba"), first_guess(f, bad, noise, "torch"))


SCORES = {
    "distinct": lambda x: x,
    "tied": lambda x: (4 * x).floor(),
    "mostly zero": lambda x: (x - 0.8).clamp(min=0),
    "negative zero": lambda x: torch.where(x < 0.5, -0.0, x),
    "equal": torch.ones_like,
    "last bits": lambda x: 1 + (40 * x).floor() * torch.finfo(x.dtype).eps,
    "every exponent": lambda x: (200 * x - 100).exp(),
}


@pytest.mark.parametrize("kind", SCORES)
def test_selection_matches_a_stable_sort(kind, backend, device, dtype):
    counts = [0, 1, 77, 150, 299, 300]
    score = SCORES[kind](torch.rand(len(counts), 301, dtype=dtype))
    mask, threshold = all_but_largest(score.to(device), torch.tensor(counts).to(device), backend)
    for b, (row, count) in enumerate(zip(score.numpy(), counts, strict=True)):
        order = np.argsort(-row, kind="stable")
        expected = np.ones_like(row)
        expected[order[:count]] = row[order[:count]] == 0
        np.testing.assert_array_equal(mask[b].cpu().numpy(), expected, strict=True)
        assert threshold[b].item() == row[order[count]]


@pytest.mark.parametrize("count", [-1, 5])
def test_selection_refuses_a_count_out_of_range(count):
    with pytest.raises(ValueError, match=r"count must lie in \[0, 4\]"):
        all_but_largest(torch.rand(1, 5), torch.tensor([count]), "numba")
