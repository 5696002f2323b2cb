"""What `Retouch` removes and what it keeps, through `restore`."""

import numpy as np
import pytest
from dusty import as_bytes, left, scan, with_dust
from pictures import psnr
from scipy import ndimage
from skimage import data, draw

import torch_blindinpaint as bi


def filled(image, holes):
    return bi.restore(image, "retouch", threshold=1, known_bad=holes)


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


@pytest.mark.parametrize("noise", ["auto", "dark"])
def test_a_black_hair_on_a_blank_sky_leaves_no_ghost_of_its_halo(noise):
    sky = np.add([130, 165, 205], 1.5 * np.random.default_rng(0).standard_normal((128, 128, 1)))
    cover = np.zeros((128, 128))
    for t in np.linspace(0, 1, 200):
        cover[draw.disk((30 + 60 * t**2 + 8 * np.sin(9 * t), 20 + 85 * t), 1.5)] = 0.95
    dirty = sky * (1 - ndimage.gaussian_filter(cover, 0.6)[..., None])
    sky, dirty = (2 * x - ndimage.gaussian_filter(x, (1.3, 1.3, 0)) for x in (sky, dirty))
    error = (bi.restore(as_bytes(dirty), "retouch", noise=noise) - sky).mean(-1)
    assert (dirty - sky).max() > 20
    assert np.abs(ndimage.uniform_filter(error, 3)).max() < 8


@pytest.mark.parametrize(("scene", "width"), [("soft", 8), ("fur", 4)])
def test_a_crack_in_a_print_goes(scene, width):
    fur = ndimage.gaussian_filter(20 + 0.75 * data.chelsea()[50:242, 120:312], (1, 1, 0))
    scene = scan() if scene == "soft" else fur
    clean, rng = scene.mean(-1, keepdims=True) * (1, 0.9, 0.75), np.random.default_rng(0)
    middle = 80 + rng.normal(0.2, 0.8, 192).cumsum()
    half = width / 2 * (1 + ndimage.gaussian_filter1d(rng.normal(0, 0.75, 192), 1.5))
    cover = (half[:, None] - np.abs(np.arange(192) - middle[:, None])).clip(0, 1)
    cracked = as_bytes(clean + cover[..., None] * (235 - clean))
    assert left(bi.restore(cracked, "retouch"), cracked, clean, cover > 0) < 0.1


def test_dust_goes_from_a_linear_negative_in_its_holder():
    clean = 255 * 10 ** -(np.array([0.3, 0.6, 0.8]) + scan() / 200)
    dusty, marked = with_dust(clean * 0 + 255, light=False)
    dusty = clean * dusty / 255
    dusty[:, :12], marked[:, :16] = 0.2, False
    restored = bi.restore(np.uint16(257 * dusty), "retouch") / 257
    assert left(np.log(restored), np.log(dusty), np.log(clean), marked) < 0.2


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


HARMED = pytest.mark.xfail(reason="the shipped weights remove some of this", strict=True)


@pytest.mark.parametrize(
    "name", ["page", "large print", "face", pytest.param("stars", marks=HARMED)]
)
def test_print_a_face_and_stars_are_spared(name):
    clean = {
        "page": lambda: data.page(),
        "large print": lambda: ndimage.zoom(data.page()[8:64, 100:164], 4),
        "face": lambda: data.astronaut()[60:190, 160:290],
        "stars": lambda: data.hubble_deep_field()[600:, 700:],
    }[name]()
    rows = np.r_[:33, 41:148, 165:191] if name == "page" else np.s_[:]  # its two faint rules go
    assert psnr(bi.restore(clean, "retouch")[rows], clean[rows]) > 45


def test_wide_highlights_stay_in_a_fine_scan_that_is_dusty():
    helmet = ndimage.zoom(data.astronaut()[330:, 270:452] * 1.0, (3, 3, 1), order=1)
    dusty, marked = with_dust(helmet, count=25, zoom=2)
    sound = ~ndimage.binary_dilation(marked, iterations=6)
    assert psnr(bi.restore(dusty, "retouch")[sound], dusty[sound]) > 56


@pytest.mark.parametrize("side", [93, 109, 125])
def test_the_last_rows_of_a_picture_with_odd_sides_are_no_scratch(side):
    corners = [(top, left) for top in (0, 120, 240) for left in (0, 150, 300, 450)]
    crops = np.stack([data.coffee()[y : y + side, x : x + side] for y, x in corners])
    grain = 4 * np.random.default_rng(0).standard_normal((*crops.shape[:3], 1))
    flagged = bi.restore(as_bytes(crops + grain), "retouch", return_outliers=True)[1]
    assert max(flagged[:, -3:].mean(), flagged[:, :, -3:].mean()) < 0.01


@pytest.mark.parametrize("noise", ["dark", "bright"])
def test_marks_of_the_other_sign_stay(noise):
    clean = scan() / 2 + 70
    with_light, light = with_dust(clean, seed=1)
    dusty, dark = (x[::-1] for x in with_dust(with_light[::-1] * 1.0, light=False, seed=2))
    wanted, other = (dark, light) if noise == "dark" else (light, dark)
    other = other & ~ndimage.binary_dilation(wanted, iterations=5)
    restored = bi.restore(dusty, "retouch", noise=noise)
    assert left(restored, dusty, clean, wanted) < 0.2
    assert np.array_equal(restored[other], dusty[other])


def test_a_lower_threshold_flags_more_and_one_flags_nothing():
    dusty = with_dust(scan())[0]
    many, usual, none = (
        bi.restore(dusty, "retouch", threshold=x, return_outliers=True)[1] for x in (0.1, None, 1)
    )
    assert many[usual].all()
    assert many.sum() > usual.sum() > none.sum() == 0


def test_the_report_counts_the_marks_that_a_lower_threshold_would_remove():
    dusty = as_bytes((2 * scan(grain=8) + with_dust(scan(grain=8), count=150)[0]) / 3)
    _, flagged, report = bi.restore(
        dusty, "retouch", threshold=0.7, return_outliers=True, return_report=True
    )
    more = bi.restore(dusty, "retouch", threshold=0.4, return_outliers=True)[1]
    assert 0 < report.marks_left <= (more & ~flagged).any(-1).sum()
    assert report.points_kept == 0


@pytest.mark.parametrize("noise", ["auto", "bright"])
def test_a_saved_mask_gives_the_draft_again(noise):
    dusty = with_dust(scan(), zoom=2)[0]
    draft, mask = bi.restore(dusty, "retouch", noise=noise, return_outliers=True)
    assert mask.any()
    assert np.array_equal(filled(dusty, mask), draft)


def test_a_wide_fill_has_the_grain_of_its_surroundings():
    grainy = as_bytes(120 + 9 * np.random.default_rng(0).standard_normal((96, 96)))
    hole = np.zeros(grainy.shape, bool)
    hole[10:86, 44:52] = True
    restored = filled(grainy, hole)
    assert np.array_equal(restored[~hole], grainy[~hole])
    assert restored[12:84, 46:50].std() == pytest.approx(9, rel=0.25)


@pytest.mark.parametrize("width", [2, 6])
def test_the_fill_is_better_than_teleas(width):
    cv2 = pytest.importorskip("cv2")
    clean = np.ascontiguousarray(data.astronaut()[40:232, 120:312])
    rows, columns = np.indices(clean.shape[:2])
    holes = (columns + rows // 3) % 40 < width
    telea = cv2.inpaint(clean, holes.astype(np.uint8), 3, cv2.INPAINT_TELEA)
    assert psnr(filled(clean, holes), clean) > psnr(telea, clean) + 1


def test_large_marks_go_alike_from_the_whole_and_its_tiles():
    clean = ndimage.zoom(scan(112), (4, 4, 1), order=1)
    dusty, marked = with_dust(clean, count=25, zoom=4)
    whole, tiled = (bi.restore(dusty, "retouch", tile=tile) for tile in (None, 224))
    assert left(whole, dusty, clean, marked) < 0.25
    assert psnr(tiled, whole) > psnr(dusty, whole) + 20


def test_large_marks_go_alike_from_a_crop_and_the_whole():
    dusty = with_dust(ndimage.zoom(scan(112), (4, 4, 1), order=1), count=25, zoom=4)[0]
    whole, inner = bi.restore(dusty, "retouch"), np.s_[160:-32, 160:-32]
    crop = bi.restore(dusty[101:, 101:], "retouch")[59:-32, 59:-32]
    assert psnr(crop, whole[inner]) > psnr(dusty[inner], whole[inner]) + 15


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
