"""What `restore` promises for photographs, text and graphics."""

import numpy as np
import pytest
import torch
from pictures import damaged, photograph, psnr
from PIL import Image, ImageDraw
from scipy import ndimage
from skimage import data

import torch_blindinpaint as bi

SETTINGS = [("random", 0.03, 0), ("random", 0.4, 10), ("salt_pepper", 0.7, 0)]
SETTINGS += [("salt_pepper", 0.2, 20)]
both_methods = pytest.mark.parametrize("method", ["tv", "learned"])


@pytest.mark.parametrize(("noise", "fraction", "sigma"), SETTINGS)
def test_blind_tv_matches_told_tv_between_the_median_and_the_network(noise, fraction, sigma):
    clean = photograph(side=192)
    noisy = damaged(clean, noise, fraction, sigma)
    median = max(psnr(ndimage.median_filter(noisy, size), clean) for size in (3, 5, 7))
    told = psnr(bi.restore(noisy, "tv", noise, sigma, fraction), clean)
    assert told > median + 1.5
    assert psnr(bi.restore(noisy, "tv"), clean) > told - 0.3
    restored, report = bi.restore(noisy, return_report=True)
    assert report.method == "learned"
    assert psnr(restored, clean) > told + 0.5


@both_methods
@pytest.mark.parametrize("whole_pixels", [False, True])
def test_colour_is_restored(method, whole_pixels):
    clean = photograph(colour=True, side=96)
    noisy = damaged(clean, "salt_pepper", 0.3, whole_pixels=whole_pixels)
    median = ndimage.median_filter(noisy, (5, 5, 1))
    assert psnr(bi.restore(noisy, method), clean) > psnr(median, clean) + 4


def test_colour_channels_help_each_other():
    clean = photograph(colour=True, side=96)
    noisy = damaged(clean, "salt_pepper", 0.3)
    apart = np.stack([bi.restore(noisy[..., channel]) for channel in range(3)], -1)
    assert psnr(bi.restore(noisy), clean) > psnr(apart, clean) + 0.5


def chart():
    image = Image.new("RGB", (240, 160), "white")
    pen = ImageDraw.Draw(image)
    pen.fontmode = "1"
    for x in range(10, 240, 20):
        pen.line((x, 0, x, 100), "grey")
        pen.point([(x + 10, y) for y in range(0, 100, 3)], "black")
    pen.line((0, 90, 80, 10, 239, 70), "red")
    pen.text((2, 105), "Fig. 1: minima, in mm. i.e. 0.1, 0.2; 0.3...\n" * 4, "black")
    return np.array(image)


def black_and_white():
    picture = photograph().copy()
    picture[:40], picture[:, 90:] = 0, 255
    return picture


CLEAN = {
    "photograph": photograph,
    "colour": lambda: photograph(colour=True),
    "texture": lambda: data.grass()[:200, :200],
    "page": data.page,
    "chart": chart,
    "dark chart": lambda: 255 - chart(),
    "black and white": black_and_white,
    "constant": lambda: np.full((40, 40), 7, np.uint8),
}


@pytest.mark.parametrize("method", ["auto", "tv"])
@pytest.mark.parametrize("name", CLEAN)
def test_clean_images_are_left_alone(name, method):
    clean = CLEAN[name]()
    assert psnr(bi.restore(clean, method), clean) > 45
    assert psnr(bi.restore(clean * np.uint16(257), method) / 257, clean) > 45


@both_methods
@pytest.mark.parametrize("fraction", [0.05, 0.6])
def test_pure_black_and_white_survive_salt_and_pepper(method, fraction):
    restored = bi.restore(damaged(black_and_white(), "salt_pepper", fraction), method)
    assert restored[:34, :84].mean() < 2
    assert restored[:, 96:].mean() > 253


@both_methods
def test_keep_trusted_changes_only_the_flagged_pixels(method):
    noisy = damaged(photograph(), sigma=10) * 0.1234567 + 1e-9
    restored, outliers = bi.restore(noisy, method, keep_trusted=True, return_outliers=True)
    assert np.array_equal(restored[~outliers], noisy[~outliers])
    assert np.array_equal(restored[outliers], bi.restore(noisy, method)[outliers])
    assert 0.1 < outliers.mean() < 0.22


@both_methods
def test_known_bad_and_non_finite_pixels_are_filled(method):
    clean = photograph()
    image, known_bad = clean.astype(np.float32), np.zeros(clean.shape, bool)
    known_bad[:, 50] = True
    image[:, 50] += 9
    image[10:16, 10:16], image[0, 0], image[70, 100] = np.nan, np.inf, -np.inf
    restored, outliers = bi.restore(image, method, known_bad=known_bad, return_outliers=True)
    holes = known_bad | ~np.isfinite(image)
    assert outliers[holes].all()
    assert abs((restored - clean)[:, 50].mean()) < 2
    assert psnr(restored, clean) > 40


def test_the_mask_of_a_masked_array_is_known_bad():
    image = np.ma.MaskedArray(np.full((16, 16), 5.0), np.eye(16))
    image.data[np.eye(16, dtype=bool)] = 5.5
    assert np.allclose(bi.restore(image), 5, atol=0.01)


@both_methods
def test_what_the_caller_gives_is_respected(method):
    noisy = damaged(photograph(), fraction=0.3, sigma=5)
    _, outliers, report = bi.restore(
        noisy, method, sigma=7, outlier_fraction=0.1, return_outliers=True, return_report=True
    )
    assert (report.method, report.noise, report.outlier_fraction, report.sigma) == (
        method,
        "random",
        0.1,
        7,
    )
    assert 0.09 < outliers.mean() < 0.11
    assert np.array_equal(bi.restore(noisy, method, outlier_fraction=0, keep_trusted=True), noisy)
    _, outliers = bi.restore(noisy, method, "salt_pepper", return_outliers=True)
    assert np.isin(noisy[outliers], (0, 255)).all()


@both_methods
@pytest.mark.parametrize(("noise", "sign"), [("bright", 1), ("dark", -1)])
def test_one_sided_kinds_flag_one_side(method, noise, sign):
    noisy = damaged(photograph(), "salt_pepper", 0.04)
    restored = bi.restore(noisy, method, noise, keep_trusted=True)
    error, left = (sign * (image - photograph().astype(int)) for image in (noisy, restored))
    assert (left[error > 80] < 40).mean() > 0.95
    assert np.array_equal(restored[error < -80], noisy[error < -80])


@both_methods
def test_tiles_agree_with_the_whole_image(method):
    clean = photograph(side=200)
    noisy = damaged(clean, fraction=0.3, sigma=10)
    noisy[:, 71:73] = damaged(clean, fraction=0.6, seed=1)[:, 71:73]  # along a seam
    whole, tiled = (bi.restore(noisy, method, tile=tile) for tile in (None, 80))
    assert psnr(tiled, clean) == pytest.approx(psnr(whole, clean), abs=0.05)
    assert psnr(tiled, whole) > 55


@pytest.mark.parametrize("method", ["learned", "fast"])
@pytest.mark.parametrize("fraction", [0.01, 0.05, 0.3])
@pytest.mark.parametrize("noise", ["salt_pepper", "random"])
def test_impulses_on_faint_noise_are_never_judged_clean(noise, fraction, method):
    clean = photograph()
    noisy = damaged(clean, noise, fraction, sigma=4)
    assert psnr(bi.restore(noisy, method), clean) > psnr(noisy, clean) + 2


@pytest.mark.parametrize("tile", [64, 71, 100])
def test_tiles_of_any_size_leave_no_seam(tile):
    """A layer that looks 32 pixels each way, and knows each pixel's place in a grid of 24."""

    def layer(f):
        grid = torch.arange(f.shape[-1]) % 24 + torch.arange(f.shape[-2])[:, None] % 24
        rows = torch.nn.functional.avg_pool2d(f, (1, 65), 1, (0, 32))
        return torch.nn.functional.avg_pool2d(rows, (65, 1), 1, (32, 0)) + grid / 100

    for shape in np.random.default_rng(tile).integers(1, 330, (12, 2)):
        image = torch.rand(*shape)
        whole, tiled = (bi.restore(image, layer=layer, data_range=1, tile=x) for x in (999, tile))
        torch.testing.assert_close(tiled, whole)


def test_a_tile_without_a_known_pixel_gets_a_typical_value():
    image = np.full((64, 400), 50.0) + np.random.default_rng(0).random((64, 400))
    image[0, 0], image[:, 100:] = 0, np.nan
    assert np.abs(bi.restore(image, "tv", tile=64)[:, 100:] - 50.5).max() < 2


@both_methods
@pytest.mark.parametrize(("noise", "sigma", "gain"), [("random", 0, 6), ("salt_pepper", 4, 2)])
def test_blur_is_undone_up_to_the_borders(method, noise, sigma, gain):
    kernel = bi.kernels.motion(7, 30, fade=0.7).numpy()
    scene = photograph(side=144)
    inside = (slice(8, -8),) * 2  # the blur reaches in from a scene that `restore` does not see
    clean, blurred = scene[inside], ndimage.convolve(scene.astype(float), kernel)[inside]
    noisy = damaged(blurred, noise, 0.25, sigma)
    restored = bi.restore(noisy, method, kernel=5 * kernel)
    border = np.pad(np.zeros((120, 120), bool), 4, constant_values=True)
    assert psnr(restored, clean) > psnr(blurred, clean) + gain
    assert psnr(restored[border], clean[border]) > psnr(blurred[border], clean[border])


def test_a_layer_runs_in_place_of_the_method():
    noisy, layer = damaged(photograph()), bi.AOP(0.005, 0.2)
    restored, report = bi.restore(noisy, layer=layer, return_report=True)
    expected = 255 * layer(torch.tensor(noisy)[None] / 255)[0]
    assert report.method == "layer"
    assert np.abs(restored - expected.numpy()).max() <= 0.501


def test_the_default_layer_gives_the_same_by_hand():
    noisy, layer = damaged(photograph()), bi.BlindInpaint(data_range=(-1, 1))
    assert np.array_equal(bi.restore(noisy, layer=layer), bi.restore(noisy))
    assert layer.data_range == (-1, 1)


def test_levels_beyond_the_network_go_to_tv():
    _, report = bi.restore(damaged(photograph(), sigma=50), sigma=50, return_report=True)
    assert report.method == "tv"
