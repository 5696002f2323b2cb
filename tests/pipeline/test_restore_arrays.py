"""Whatever holds the picture, the result is the same and comes back in the same form."""

import numpy as np
import pytest
import torch
from pictures import damaged, photograph, psnr
from PIL import Image, ImageDraw

import torch_blindinpaint as bi

ENCODINGS = {
    "float 0-1": ("f4", 1 / 255, 0),
    "float 0-255": ("f8", 1, 0),
    "half": ("f2", 1 / 255, 0),
    "uint16": ("u2", 257, 0),
    "12 bits": ("u2", 16, 0),
    "big-endian": (">u2", 257, 0),
    "int16": ("i2", 100, -20000),
    "int64": ("i8", 1, 0),
    "signed float": ("f4", 2 / 255, -1),
    "offset float": ("f8", 0.001, 1e6),
    "tiny float": ("f4", 1e-12, 0),
}


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("noise", ["random", "salt_pepper"])
def test_every_encoding_gives_the_same_quality(encoding, noise):
    dtype, gain, offset = ENCODINGS[encoding]
    clean = photograph()
    noisy = damaged(clean, noise, 0.2, 8)
    encoded = (noisy.astype(float) * gain + offset).astype(dtype)
    restored, report = bi.restore(encoded, "tv", return_report=True)
    reference, expected = bi.restore(noisy, "tv", return_report=True)
    assert restored.dtype == encoded.dtype
    assert report.sigma / gain == pytest.approx(expected.sigma, rel=0.05)
    decoded = (restored.astype(float) - offset) / gain
    assert psnr(decoded, clean) == pytest.approx(psnr(reference, clean), abs=0.15)
    assert psnr(decoded, clean) > psnr(noisy, clean) + 12


@pytest.mark.parametrize("noise", ["random", "salt_pepper"])
@pytest.mark.parametrize("gain", [1, 255])
def test_noise_that_was_not_clipped_keeps_the_nominal_range(noise, gain):
    clean = torch.tensor(photograph())[None] / 255
    noisy = bi.noise.corrupt(clean, noise, 0.2, 0.08) * gain
    _, report = bi.restore(noisy, "tv", return_report=True)
    assert (report.noise, report.value_range) == (noise, (0, gain))


@pytest.mark.parametrize("dtype", [torch.uint8, torch.uint16, torch.bfloat16, torch.float64])
def test_tensors_come_back_as_they_came(dtype, device):
    noisy = damaged(photograph(colour=True, side=64))
    tensor = torch.tensor(noisy).permute(2, 0, 1).to(device, dtype)
    restored, outliers = bi.restore(tensor, "tv", return_outliers=True)
    assert (restored.dtype, restored.shape, restored.device) == (dtype, tensor.shape, tensor.device)
    assert (outliers.dtype, outliers.shape) == (torch.bool, tensor.shape)
    assert psnr(restored.double().permute(1, 2, 0).cpu(), bi.restore(noisy, "tv")) > 45


@pytest.mark.parametrize("mode", ["L", "LA", "RGB", "RGBA", "I", "F", "I;16"])
def test_pil_images_keep_their_mode_alpha_and_profile(mode):
    clean = photograph(colour=mode.startswith("RGB"), side=64)
    image = Image.fromarray(damaged(clean)).convert(mode)
    image.info["icc_profile"] = b"profile"
    if mode.endswith("A"):
        image.putalpha(Image.fromarray(damaged(photograph(side=64), seed=1)))
    restored = bi.restore(image, "tv")
    assert (restored.mode, restored.info["icc_profile"]) == (mode, b"profile")
    values = np.atleast_3d(restored)
    if mode.endswith("A"):
        assert np.array_equal(values[..., -1], image.getchannel("A"))
        values = values[..., :-1]
    assert psnr(values.squeeze(), clean) > 27


def test_a_noisy_fourth_band_is_data_unless_it_is_called_alpha():
    clean = np.dstack([photograph(colour=True, side=48), photograph(side=48)])
    noisy = damaged(clean, sigma=5)
    assert psnr(bi.restore(noisy, "tv")[..., 3], clean[..., 3]) > 27
    assert np.array_equal(bi.restore(noisy, "tv", alpha=True)[..., 3], noisy[..., 3])


def opacity(kind):
    y, x = np.mgrid[:48, :48]
    text = Image.new("L", (48, 48))
    ImageDraw.Draw(text).text((1, 1), "Alpha, i.e.\nopacity;\nno data", 255)
    bands = {
        "opaque": 255 + 0 * x,
        "ramp": 5.3 * x,
        "vignette": 250 - 7 * np.hypot(y - 24, x - 24),
        "cut-out": (255 * (18 - np.hypot(y - 24, x - 24))).clip(0, 255),
        "pinholes": 255 * (np.random.default_rng(0).random(x.shape) > 0.05),
        "text": np.array(text),
    }
    return bands[kind].astype(np.uint8)


@pytest.mark.parametrize("kind", ["opaque", "ramp", "vignette", "cut-out", "pinholes", "text"])
@pytest.mark.parametrize("gain", [np.uint8(1), np.float32(1 / 255)], ids=["8", "float"])
def test_the_alpha_of_an_array_stays_as_it_is(kind, gain):
    image = gain * np.dstack([damaged(photograph(colour=True, side=48)), opacity(kind)])
    restored = bi.restore(image, layer=lambda f: f / 2)
    assert np.array_equal(restored[..., 3], image[..., 3])
    assert not np.array_equal(restored[..., :3], image[..., :3])


def test_a_palette_becomes_rgb():
    image = Image.fromarray(damaged(photograph(side=64))).convert("P")
    assert psnr(bi.restore(image, "tv"), photograph(side=64)[..., None]) > 25


@pytest.mark.parametrize("mode", ["CMYK", "1"])
def test_other_modes_are_refused_by_name(mode):
    with pytest.raises(ValueError, match=f"mode {mode};"):
        bi.restore(Image.new(mode, (8, 8)))


def test_read_only_and_reversed_arrays_work_and_stay_as_they_are():
    noisy = damaged(photograph())[::-1, ::-2]
    before = noisy.copy()
    noisy.flags.writeable = False
    assert np.array_equal(bi.restore(noisy, "tv"), bi.restore(before.copy(), "tv"))
    assert np.array_equal(noisy, before)


def test_each_frame_of_a_stack_is_restored_as_it_would_be_alone():
    clean = photograph(side=64)
    frames = [damaged(clean, "random", p, s, seed=1) for p, s in [(0.1, 0), (0.4, 15)]]
    frames += [damaged(clean, "salt_pepper", 0.5), clean, clean // 4]
    restored, reports = bi.restore(np.stack(frames), "tv", return_report=True)
    assert [each.noise for each in reports] == ["random", "random", "salt_pepper", "none", "none"]
    for frame, result in zip(frames, restored, strict=True):
        assert np.abs(result - bi.restore(frame, "tv").astype(int)).max() <= 1


def test_channel_axis_overrides_the_layout():
    noisy = damaged(photograph(colour=True, side=64))
    planar = bi.restore(noisy.transpose(2, 0, 1), "tv", channel_axis=0)
    assert np.array_equal(planar.transpose(1, 2, 0), bi.restore(noisy, "tv"))


@pytest.mark.parametrize("method", ["tv", "learned", "despike"])
@pytest.mark.parametrize("shape", [(1, 1), (1, 40), (40, 1), (2, 3), (9, 7, 3), (0, 8, 8)])
def test_tiny_and_empty_inputs_keep_their_shape(shape, method):
    image = np.random.default_rng(0).random(shape)
    for told in ({}, {"noise": "salt_pepper"}, {"noise": "bright", "outlier_fraction": 0.1}):
        restored = bi.restore(image, method, **told)
        assert restored.shape == shape
        assert np.isfinite(restored).all()


@pytest.mark.parametrize("dtype", ["u1", "i2", "u8"])
def test_saturated_edges_do_not_wrap(dtype):
    top, bottom = np.iinfo(dtype).max, np.iinfo(dtype).min
    edge = torch.zeros(1, 48, 48, dtype=torch.float64)
    edge[..., 24:] = 1
    blurred = bi.blur(edge, bi.kernels.disk(2))[0].numpy()
    image = (bottom + blurred.clip(0, 1 - 1e-12) * (float(top) - bottom)).astype(dtype)
    restored = bi.restore(image, kernel=bi.kernels.disk(2))
    middle = (float(top) + bottom) / 2
    assert (restored[:, :23] < middle).all()
    assert (restored[:, 25:] > middle).all()


@pytest.mark.parametrize(
    ("arguments", "error", "cause"),
    [
        ({"image": "photo.png"}, TypeError, "path"),
        ({"image": np.float32(5)}, ValueError, "length"),
        ({"image": np.zeros(0)}, ValueError, "length"),
        ({"image": np.zeros(5), "channel_axis": 0}, ValueError, "channel_axis"),
        ({"image": np.zeros(5), "known_bad": np.ones(4, bool)}, ValueError, "known_bad"),
        ({"image": np.zeros((0, 5))}, ValueError, "height"),
        ({"image": np.zeros((5, 5), bool)}, TypeError, "bool"),
        ({"image": np.zeros((5, 5), complex)}, TypeError, "complex"),
        ({"method": "median"}, ValueError, "method"),
        ({"noise": "salt"}, ValueError, "noise"),
        ({"sigma": -1}, ValueError, "sigma"),
        ({"sigma": float("nan")}, ValueError, "sigma"),
        ({"outlier_fraction": 25}, ValueError, "for 25% pass 0.25"),
        ({"kernel": np.zeros((3, 3))}, ValueError, "kernel"),
        ({"kernel": np.ones(3)}, ValueError, "kernel"),
        ({"kernel": np.ones((3, 3)), "method": "despike"}, ValueError, "blur"),
        ({"known_bad": np.zeros((3, 3))}, ValueError, "known_bad"),
        ({"channel_axis": 2}, ValueError, "channel_axis"),
        ({"data_range": 0}, ValueError, "data_range"),
        ({"data_range": (5, 1)}, ValueError, "data_range"),
        ({"mosaic": 0}, ValueError, "mosaic"),
        ({"across_frames": True}, ValueError, "stack of frames"),
        ({"keep_points": False, "method": "tv"}, ValueError, "for measurements"),
        ({"ignore": np.zeros((3, 3))}, ValueError, "ignore"),
        ({"tile": 3}, ValueError, "tile"),
        ({"layer": bi.AOP(), "sigma": 3}, ValueError, "leave out sigma"),
        ({"image": np.zeros((8, 8, 3)), "mosaic": 2}, ValueError, "Bayer"),
    ],
)
def test_bad_arguments_are_named(arguments, error, cause):
    with pytest.raises(error, match=cause):
        bi.restore(**{"image": np.zeros((8, 8)), **arguments})
