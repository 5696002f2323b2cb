"""Specks on pages of one bit."""

import numpy as np
import pytest
import torch
from PIL import Image, ImageDraw, ImageFont

from torch_blindinpaint.detectors.page_specks import fill_by_vote, find_specks


def text(size):
    page = Image.new("1", (300, 200), 1)
    for line, top in enumerate(range(20, 170, 3 * size // 2)):
        words = "Six impish pixies, hiding in ink. A quick job; vexing."[line:]
        ImageDraw.Draw(page).text((20, top), words, 0, ImageFont.load_default(size))
    return np.array(page.convert("L")) > 0


def hairlines():
    y, x = np.mgrid[:200, :200]
    return (y % 12 > 0) & (x != y)


def dither():
    ramp = np.tile(np.linspace(10, 245, 300).astype(np.uint8), (200, 1))
    return np.array(Image.fromarray(ramp).convert("1").convert("L")) > 0


def cleaned(page, **options):
    return page ^ find_specks(torch.from_numpy(page), **options).numpy()


@pytest.mark.parametrize("page", [text(10), text(32), hairlines()])
def test_a_clean_page_stays(page):
    assert (cleaned(page) != page).mean() < 0.0005


def halftone():
    y, x = np.mgrid[:200, :300]
    return x / 300 > 0.5 + (np.cos(0.7 * (x + y)) + np.cos(0.7 * (x - y))) / 4


@pytest.mark.parametrize("page", [dither(), halftone()])
def test_a_screened_picture_keeps_every_dot(page):
    np.testing.assert_array_equal(cleaned(page), page)


@pytest.mark.parametrize("page", [text(32), ~text(32), hairlines()])
@pytest.mark.parametrize("rate", [0.002, 0.03])
def test_most_specks_go(page, rate):
    specks = np.random.default_rng(0).random(page.shape) < rate
    assert (cleaned(page ^ specks) != page).sum() < specks.sum() / 4


def test_clumps_of_dust_go_from_the_margin_on_request():
    page = text(32)
    dusty = page.copy()
    dusty[5:7, 40:42] = dusty[6, 90:92] = dusty[100, 4] = False
    np.testing.assert_array_equal(cleaned(dusty, clumps=True), page)


@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (3, 2)])
def test_tiny_pages(shape):
    assert not find_specks(torch.ones(shape, dtype=torch.bool)).any()


def test_holes_take_the_colour_around_them():
    page = (torch.arange(20) < 10).repeat(20, 1)
    holes = torch.zeros_like(page)
    holes[2:7, 2:7] = holes[10:15, 13:18] = holes[17, 9:11] = True
    assert torch.equal(fill_by_vote(page ^ holes, holes), page)
