"""What `Retouch` removes and what it keeps, through `restore`."""

import numpy as np
import pytest
from dusty import as_bytes, as_tensor, left, scan, with_dust
from pictures import psnr
from PIL import Image
from scipy import ndimage
from skimage import data

import torch_blindinpaint as bi
from torch_blindinpaint.layers.retouch import layer as retouch


@pytest.mark.parametrize("light", [True, False])
@pytest.mark.parametrize(
    "tone", [None, (1, 1, 1), (1, 0.85, 0.65)], ids=["colour", "grey", "sepia"]
)
def test_dust_and_a_hair_go_and_all_else_stays(light, tone):
    clean = scan() + 40 * (not light)
    clean = clean if tone is None else clean.mean(-1, keepdims=True) * tone
    dusty, marked = with_dust(clean, light=light)
    restored, flagged = bi.restore(dusty, "retouch", return_outliers=True)
    assert left(restored, dusty, clean, marked) < 0.2
    assert np.array_equal(restored[~flagged], dusty[~flagged])
    assert flagged[~ndimage.binary_dilation(marked, iterations=4)].mean() < 0.004


def test_one_channel_of_sixteen_bits_gives_what_eight_give():
    dusty = with_dust(scan())[0][..., 1]
    deep = bi.restore(dusty * np.uint16(257), "retouch", data_range=65535)
    assert np.abs(deep / 257 - bi.restore(dusty, "retouch")).max() <= 0.51


def test_hot_pixels_go_after_demosaicing():
    clean, rng = scan() / 2, np.random.default_rng(0)
    hot = np.zeros(clean.shape)
    hot[*rng.integers(5, 187, (2, 20)), rng.choice([0, 2], 20)] = 150
    hot = ndimage.convolve(hot, np.outer([0.5, 1, 0.5], [0.5, 1, 0.5])[..., None])
    noisy = as_bytes(clean + hot)
    assert left(bi.restore(noisy, "retouch"), noisy, clean, hot > 20) < 0.15


@pytest.mark.parametrize("name", ["page", "face"])
def test_print_and_a_face_are_spared(name):
    clean = data.page() if name == "page" else data.astronaut()[60:190, 160:290]
    rows = np.r_[:33, 41:148, 165:191] if name == "page" else np.s_[:]  # its two faint rules go
    assert psnr(bi.restore(clean, "retouch")[rows], clean[rows]) > 45


def test_a_lower_threshold_flags_more_and_one_flags_nothing():
    dusty = with_dust(scan())[0]
    many, usual, none = (
        bi.restore(dusty, "retouch", threshold=x, return_outliers=True)[1] for x in (0.1, None, 1)
    )
    assert many[usual].all()
    assert many.sum() > usual.sum() > none.sum() == 0


def test_a_wide_fill_has_the_grain_of_its_surroundings():
    grainy = as_bytes(120 + 9 * np.random.default_rng(0).standard_normal((96, 96)))
    hole = np.zeros(grainy.shape, bool)
    hole[10:86, 44:52] = True
    restored = bi.restore(grainy, "retouch", threshold=1, known_bad=hole)
    assert np.array_equal(restored[~hole], grainy[~hole])
    assert restored[12:84, 46:50].std() == pytest.approx(9, rel=0.25)


def test_tiles_leave_no_seam():
    dusty = with_dust(scan(320), count=120)[0]
    whole, tiled = (bi.restore(dusty, "retouch", tile=tile) for tile in (None, 100))
    assert psnr(tiled, whole) > psnr(dusty, whole) + 20


def test_a_large_scan_is_also_searched_on_a_reduced_copy(monkeypatch):
    clean = np.array(Image.fromarray(as_bytes(scan(96))).resize((482, 482))) * 1.0
    dusty, marked = with_dust(clean, count=10, zoom=5)
    monkeypatch.setattr(retouch, "_USUAL_SIDE", 96)  # so that a small picture is a large one
    tiled = bi.restore(dusty, "retouch", tile=250)
    assert left(tiled, dusty, clean, marked) < 0.15
    whole = 255 * bi.Retouch().requires_grad_(False)(as_tensor(dusty))[0].permute(1, 2, 0).numpy()
    assert psnr(tiled, whole) > psnr(dusty, whole) + 20


def test_a_dirty_scan_is_retouched_only_on_request():
    clean = scan()
    dusty = as_bytes(clean + (with_dust(clean, count=40)[0] - clean) / 3)
    assert np.array_equal(bi.restore(dusty), dusty)
    assert not np.array_equal(bi.restore(dusty, "retouch"), dusty)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"method": "retouch", "threshold": 50}, "probability between 0 and 1"),
        ({"method": "despike", "threshold": 1}, "probability between 0 and 1"),
        ({"method": "fast", "threshold": 0.5}, "threshold is for the methods"),
        ({"layer": bi.AOP(), "threshold": 0.5}, "leave out threshold"),
        ({"method": "retouch", "kernel": np.ones((3, 3))}, "cannot undo a blur"),
    ],
)
def test_errors_name_their_cause(options, words):
    with pytest.raises(ValueError, match=words):
        bi.restore(np.zeros((8, 8)), **options)
