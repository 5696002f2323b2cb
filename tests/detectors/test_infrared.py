"""Dust is found in an infrared band, and the picture's ghost, the holder and the noise are not."""

import numpy as np
import pytest
from scipy import ndimage
from skimage import data

from torch_blindinpaint.detectors.infrared import dust_in_infrared

Y, X = np.mgrid[:200, :260]


def scan(leak, *, holder=False, specks=12):
    """A linear scan of a negative: its colours, its infrared band, and the dust's opacity."""
    rng = np.random.default_rng(0)
    density = [0.7, 1.4, 1.8] + 3 * data.astronaut()[:200, 100:360] / 255
    density += rng.normal(0, 0.03, density.shape)
    lamp = 0.8 - 0.2 * X / X.max()
    colours, infrared = np.exp(-density), lamp * np.exp(-leak * density[..., 0])
    infrared = ndimage.gaussian_filter(infrared, 1)
    for band in (colours, infrared) if holder else ():
        band[(X < 10) | (X > 220)] = 0.001
        band[(abs(Y - 12) < 7) & (X % 40 > 22)] = 1  # Perforations.
    dust = np.zeros(Y.shape)
    for y, x, radius, opacity in rng.uniform((40, 30, 1, 0.3), (180, 190, 9, 0.9), (specks, 4)):
        dust[np.hypot(Y - y, X - x) < radius] = opacity
    dust = ndimage.gaussian_filter(dust, 0.8)
    infrared = infrared * (1 - dust) + rng.normal(0, 0.003, Y.shape)
    return colours * (1 - dust[..., None]), infrared, dust


@pytest.mark.parametrize("holder", [False, True])
@pytest.mark.parametrize("leak", [0, 0.15])
@pytest.mark.parametrize("coding", ["linear", "8 bits with gamma"])
def test_the_mask_covers_the_dust_and_little_else(coding, leak, holder):
    *bands, dust = scan(leak, holder=holder)
    if coding != "linear":
        bands = [np.uint8(255 * band.clip(0, 1) ** (1 / 2.2)) for band in bands]
    mask = dust_in_infrared(*bands)
    assert mask[dust > 0.1].mean() > 0.98
    assert mask[~ndimage.binary_dilation(dust > 0.005, iterations=2)].mean() < 0.005


def test_a_clean_scan_has_no_marks():
    assert not dust_in_infrared(*scan(0.05, specks=0)[:2]).any()


@pytest.mark.parametrize("value", [0, 1000, np.nan])
@pytest.mark.parametrize("shape", [(1, 1), (3, 50)])
def test_a_blank_scan_has_none(shape, value):
    assert not dust_in_infrared(np.full((*shape, 3), value), np.full(shape, value)).any()


def test_silver_film_is_refused_since_its_picture_would_be_taken_for_dust():
    with pytest.raises(ValueError, match="silver"):
        dust_in_infrared(*scan(1)[:2])
