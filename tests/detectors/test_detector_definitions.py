"""Each detector against a pixel-by-pixel loop written from its definition."""

import numpy as np
import pytest
import torch
from scipy import ndimage

from torch_blindinpaint.detectors.median import (
    adaptive_median,
    centre_weighted_median,
    order_statistics,
)
from torch_blindinpaint.detectors.rold import rank_ordered_log_difference

SIZES = [(17, 19), (1, 7), (2, 2)]


def damaged(size, impulses, fraction):
    """A rough ramp with a flat corner, on few levels so that ties are common."""
    random = np.random.default_rng(0)
    image = (np.indices(size).sum(0) + random.integers(0, 12, size) + 10) / 64
    image[:8, :8] = 0.5
    return np.where(random.random(size) < fraction, random.choice(impulses, size), image)


def window(image, y, x, size, mode="symmetric"):
    return np.pad(image, size // 2, mode)[y : y + size, x : x + size].ravel()


def amf(image, y, x, max_window):
    for size in range(3, max_window + 1, 2):
        values = window(image, y, x, size)
        low, median, high = values.min(), np.median(values), values.max()
        if low < median < high:
            return (image[y, x] if low < image[y, x] < high else median), False
    return median, True


def acwmf(image, y, x, s):
    values, centre = window(image, y, x, 3), image[y, x]
    mad = np.median(np.abs(values - np.median(values)))
    for k, delta in enumerate((40, 25, 10, 5)):
        if abs(np.median([*values, *[centre] * (2 * k)]) - centre) > s * mad + delta / 255:
            return np.median(values)
    return centre


def rold(image, y, x, size, terms):
    neighbours = np.delete(window(image, y, x, size, "reflect"), size * size // 2)
    with np.errstate(divide="ignore"):
        scores = 1 + np.maximum(np.log2(np.abs(neighbours - image[y, x])), -5) / 5
    return np.sort(scores)[:terms].sum()


def everywhere(definition, image, *settings):
    values = np.array([definition(image, *at, *settings) for at in np.ndindex(image.shape)])
    return values.T.reshape(-1, *image.shape)


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize(("fraction", "max_window"), [(0.3, 3), (0.9, 7), (0.9, 13)])
def test_amf(size, fraction, max_window, backend, device):
    image = damaged(size, [0, 1], fraction)
    found = adaptive_median(torch.tensor(image, device=device)[None], max_window, backend)
    np.testing.assert_array_equal(torch.cat(found).cpu(), everywhere(amf, image, max_window))


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("s", [0.0, 0.1, 0.6])
def test_acwmf(size, s, backend, device):
    image = damaged(size, np.arange(257) / 256, 0.3)
    found = centre_weighted_median(torch.tensor(image, device=device)[None], s, backend)
    np.testing.assert_array_equal(found.cpu(), everywhere(acwmf, image, s))


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize(("side", "terms"), [(3, 4), (5, 12)])
def test_rold(size, side, terms, backend, device):
    image = damaged(size, np.arange(257) / 256, 0.3)
    found = rank_ordered_log_difference(torch.tensor(image, device=device)[None], side, backend)
    np.testing.assert_allclose(found.cpu(), everywhere(rold, image, side, terms), atol=1e-12)


@pytest.mark.parametrize(("size", "dilation"), [(3, 1), (5, 1), (5, 4), (7, 1)])
def test_ranks_of_an_image_large_enough_for_strips(size, dilation, device):
    image, span = torch.rand(2, 101, 230), (size - 1) * dilation + 1
    footprint = np.zeros((1, span, span), bool)
    footprint[:, ::dilation, ::dilation] = True
    ranks = [0, 2, size * size // 2]
    found = order_statistics(image.to(device), size, ranks, dilation=dilation, backend="torch")
    for rank, plane in zip(ranks, found.cpu(), strict=True):
        np.testing.assert_array_equal(plane, ndimage.rank_filter(image, rank, footprint=footprint))


def test_rold_in_strips_equals_rold_of_a_part(backend, device):
    image = torch.rand(1, 230, 230, device=device)
    whole, part = (rank_ordered_log_difference(x, 5, backend) for x in (image, image[..., :20]))
    torch.testing.assert_close(whole[..., :18], part[..., :18])
