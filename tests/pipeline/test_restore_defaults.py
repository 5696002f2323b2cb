"""With no option, `restore` mends what is damaged and leaves all else bit for bit."""

import dataclasses

import numpy as np
import pytest
from pictures import damaged, exposure, photograph, psnr
from PIL import Image, ImageDraw
from scipy import ndimage
from skimage import data

import torch_blindinpaint as bi


def rng():
    return np.random.default_rng(0)


def stars():
    points = (rng().random((96, 96)) < 0.006) * rng().pareto(1, (96, 96))
    return rng().normal(30, 6, (96, 96)) + 900 * ndimage.gaussian_filter(points, 1.1)


def markers(radius):
    """Discs with smooth edges, as a plotting library draws them."""
    paper = Image.new("RGB", (512, 512), "white")
    for x, y in rng().normal(256, 110, (90, 2)).tolist():
        ImageDraw.Draw(paper).circle((x, y), 4 * radius, (20, 60, 150))
    return np.array(paper.reduce(4))


def halftone():
    y, x = np.mgrid[:128, :128]
    screen = 0.5 + (np.cos(1.1 * x) + np.cos(1.1 * y)) / 4
    return 255 * (6 * (photograph() / 255 - screen) + 0.5).clip(0, 1)


SOUND_PICTURES = {
    "stars": stars,
    "deep field": lambda: data.hubble_deep_field()[600:728, 700:828],
    "grain": lambda: damaged(photograph(side=64), fraction=0, sigma=15),
    "small markers": lambda: markers(1.3),
    "large markers": lambda: markers(2.5),
    "dither": lambda: np.array(Image.fromarray(photograph()).convert("1").convert("L")),
    "palette": lambda: np.array(Image.fromarray(photograph(True, 64)).convert("P").convert("RGB")),
    "halftone": halftone,
    "matrix code": lambda: np.kron(255 * rng().integers(0, 2, (24, 24)), np.ones((4, 4))),
}


@pytest.mark.parametrize("name", SOUND_PICTURES)
def test_dots_that_belong_to_a_picture_stay(name):
    picture = SOUND_PICTURES[name]().clip(0, 255).astype(np.uint8)
    assert (bi.restore(picture) != picture).mean() < 0.002


SOUND_FRAMES = {
    "flat field": lambda: rng().poisson(2000, (64, 64)).astype(np.uint16),
    "small flat field": lambda: rng().poisson(2000, (24, 24)).astype(np.uint16),
    "floats": lambda: rng().normal(0.5, 0.1, (64, 64)),
    "tiny units": lambda: rng().normal(5e-7, 1e-7, (64, 64)),
    "three bands": lambda: rng().normal(500, 30, (48, 48, 3)),
    "saturated stars": lambda: (10 * stars()).clip(0, 1500).astype(np.int16),
}


@pytest.mark.parametrize("name", SOUND_FRAMES)
def test_an_instruments_noise_stays(name):
    frame = SOUND_FRAMES[name]()
    assert (bi.restore(frame) != frame).mean() < 0.001


@pytest.mark.parametrize("encode", [np.uint8, lambda x: x / 255, lambda x: np.uint16(20 * x)])
def test_sparse_damage_is_no_reason_to_remove_noise(encode):
    clean = rng().normal(np.linspace(40, 140, 96), 10, (96, 96)).clip(0, 255)
    hot = np.random.default_rng(1).random(clean.shape) < 0.006
    frame = encode(np.where(hot, 255, clean))
    restored = bi.restore(frame)
    assert (restored[hot] < 0.8 * frame.max()).all()
    assert (restored != frame)[~hot].mean() < 0.001


def test_a_scratch_goes_whole_and_nothing_else_changes():
    clean, marks = photograph(), Image.new("1", (128, 128))
    for ends in ((0, 9, 127, 110), (20, 127, 90, 0), (0, 70, 127, 50)):
        ImageDraw.Draw(marks).line(ends, 1)
    scratch = np.array(marks)
    restored = bi.restore(np.where(scratch, 255, clean).astype(np.uint8))
    assert (restored[scratch & (clean < 200)] < 255).mean() > 0.98
    assert (restored != clean)[~ndimage.binary_dilation(scratch, iterations=2)].mean() < 0.001


def test_a_patch_of_impulses_is_no_reason_to_remove_noise_elsewhere():
    noisy = damaged(photograph(), fraction=0, sigma=10)
    frame = noisy.copy()
    frame[:40, :40] = damaged(noisy[:40, :40], fraction=0.4)
    restored = bi.restore(frame)
    assert psnr(restored[:40, :40], photograph()[:40, :40]) > 27
    assert (restored != frame)[48:].mean() < 0.001


@pytest.mark.parametrize("request_", [{"sigma": 15}, {"method": "learned"}, {"method": "tv"}])
def test_noise_goes_on_request(request_):
    clean = photograph(side=64)
    noisy = damaged(clean, fraction=0, sigma=15)
    assert psnr(bi.restore(noisy, **request_), clean) > psnr(noisy, clean) + 3


@pytest.mark.parametrize("method", ["tv", "learned", "fast"])
def test_a_named_method_runs_on_a_measurement_too(method):
    frame, _ = exposure(np.full((32, 32), 500))
    assert bi.restore(frame, return_report=True)[1].method == "despike"
    assert bi.restore(frame, method, return_report=True)[1].method == method


def test_one_method_restores_a_whole_stack():
    series = rng().poisson(1000, (5, 48, 48)).clip(880, 1120).astype(np.uint16)
    series[1, 20, 20], series[3, 30, 30] = 60000, 1300
    restored, reports = bi.restore(series, return_report=True)
    assert [each.method for each in reports] == ["none", "despike", "none", "despike", "none"]
    assert np.argwhere(restored != series).tolist() == [[1, 20, 20], [3, 30, 30]]


def test_a_clean_frame_stays_in_a_stack_of_damaged_pictures():
    clean = ndimage.gaussian_filter(photograph(side=48) / 255, 0.6)
    stack = np.stack([clean, np.where(rng().random(clean.shape) < 0.3, 1, clean)])
    restored, reports = bi.restore(stack, return_report=True)
    assert [each.method for each in reports] == ["none", "learned"]
    assert np.array_equal(restored[0], clean)


def test_hot_pixels_go_from_a_linear_picture_with_a_lamp():
    scene = (photograph(True, 64) / 255) ** 2.2 * rng().normal(1, 0.03, (64, 64, 3))
    scene[4:16, 4:16] += 300
    render = scene.copy()
    render[30::9, 30::11] += 8
    restored = bi.restore(render)
    assert restored[20:].max() < 1.2
    assert np.array_equal(restored[4:16, 4:16], scene[4:16, 4:16])


def test_a_fourth_band_with_many_zeros_is_mended_like_the_others():
    bands = rng().poisson(800, (48, 48, 4)).astype(np.uint16)
    bands[:36, :, 3] = 0
    bands[10, 10, :3] = bands[42, 20] = 50000
    assert bi.restore(bands).max() < 1000


@pytest.mark.parametrize("length", [2, 5, 7])
def test_a_short_vector_is_no_picture(length):
    vector = np.append(rng().poisson(400, length - 1), 9000.0)
    assert np.array_equal(bi.restore(vector)[:-1], vector[:-1])


@pytest.mark.parametrize(("gain", "offset"), [(16, 0), (2 / 255, -1)])
def test_an_8_bit_picture_is_known_in_other_units(gain, offset):
    picture = photograph(side=64).astype(float)
    picture[:, 30], picture[40] = 255, 0
    restored = (bi.restore(gain * picture + offset) - offset) / gain
    assert np.abs(restored - bi.restore(picture.astype(np.uint8))).mean() < 0.05


def test_reports_are_equal_only_if_all_their_fields_are():
    report = bi.Report("tv", "random", 0.1, 2.0, (0, 255), changed=0.3)
    assert report == dataclasses.replace(report) != dataclasses.replace(report, changed=0.4)
