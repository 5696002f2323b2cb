"""The transforms, inside torchvision's own machinery."""

import pickle

import numpy as np
import pytest
import torch
from PIL import Image

import torch_blindinpaint as bi
from torch_blindinpaint.samples import sample_photograph

pytest.importorskip("torchvision")

from torchvision import tv_tensors
from torchvision.transforms import v2

from torch_blindinpaint.integrations.torchvision import ImpulseNoise, Restore

CLEAN = torch.from_numpy(sample_photograph("chelsea", 3)[:, 90:138, 140:196])
BYTES = (255 * CLEAN).round().byte()
FORMS = {
    "float": CLEAN,
    "half": CLEAN.half(),
    "bytes": BYTES,
    "16 bits": (BYTES.int() * 257).to(torch.uint16),
    "plane": CLEAN[0],
    "Image": tv_tensors.Image(BYTES),
    "Video": tv_tensors.Video(torch.stack([CLEAN, CLEAN.flip(-1)])),
    "RGB": v2.functional.to_pil_image(BYTES),
    "I;16": Image.fromarray(BYTES[0].numpy().astype(np.uint16) * 257),
}


def error(image, clean):
    return np.mean((np.asarray(image).astype(float) - np.asarray(clean)) ** 2)


@pytest.mark.parametrize("form", FORMS)
def test_damage_and_repair_keep_the_type(form):
    clean = FORMS[form]
    original = np.asarray(clean).copy()
    noisy = ImpulseNoise("salt_pepper", 0.2)(clean)
    restored = Restore("tv")(noisy)
    for image in (noisy, restored):
        assert type(image) is type(clean)
        assert (np.asarray(image).dtype, np.shape(image)) == (original.dtype, original.shape)
    assert (np.asarray(noisy) != original).mean() == pytest.approx(0.2, abs=0.03)
    assert error(restored, clean) < error(noisy, clean) / 10
    np.testing.assert_array_equal(np.asarray(clean), original)


@pytest.mark.parametrize("transform", [ImpulseNoise(), Restore("tv", "random", 5, 0.2)], ids=repr)
def test_annotations_pass_through(transform):
    target = {
        "mask": tv_tensors.Mask(BYTES[0] > 100),
        "boxes": tv_tensors.BoundingBoxes([[1, 2, 9, 9]], format="XYXY", canvas_size=(48, 56)),
        "labels": torch.tensor([3]),
    }
    for image in (CLEAN, tv_tensors.Image(BYTES)):
        changed, passed = pickle.loads(pickle.dumps(v2.Compose([transform])))(image, target)
        assert all(passed[key] is target[key] for key in target)
        assert not torch.equal(changed, image)


def test_alpha_is_not_damaged():
    picture = FORMS["RGB"].convert("RGBA")
    assert ImpulseNoise(fraction=1)(picture).getchannel("A").getextrema() == (255, 255)


def test_levels_are_drawn_for_each_call_from_the_global_seed():
    transform = ImpulseNoise(fraction=(0.1, 0.6), per_channel=False)
    torch.manual_seed(1)
    hits = torch.stack([transform(CLEAN) != CLEAN for _ in range(20)])
    shares = hits.float().mean((1, 2, 3))
    assert 0.07 < shares.min() < 0.25 < 0.45 < shares.max() < 0.63
    assert torch.equal(hits.any(1), hits.all(1))
    torch.manual_seed(1)
    assert torch.equal(transform(CLEAN) != CLEAN, hits[0])


def test_gaussian_noise_on_integers_is_clamped():
    noisy = ImpulseNoise(fraction=0, sigma=0.04)(torch.full((1, 64, 64), 255, dtype=torch.uint8))
    assert (255.0 - noisy).square().mean().sqrt() == pytest.approx(0.04 * 255 / 2**0.5, rel=0.1)


def test_options_reach_restore():
    options = {"kernel": bi.kernels.disk(1), "data_range": 2, "sigma": 0.01, "noise": "random"}
    noisy = ImpulseNoise()(CLEAN)
    assert torch.equal(Restore("tv", **options)(noisy), bi.restore(noisy, "tv", **options))


def test_bad_input_is_named():
    with pytest.raises(ValueError, match="fraction"):
        ImpulseNoise(fraction=25)
    with pytest.raises(ValueError, match="method"):
        Restore("median")
    with pytest.raises(ValueError, match="mode P"):
        ImpulseNoise()(FORMS["RGB"].quantize())


@pytest.mark.parametrize("form", ["float", "bytes", "RGB"])
def test_scratches_cover_whole_pixels_and_are_repaired(form):
    clean = FORMS[form]
    noisy = ImpulseNoise("scratches", 0.1)(clean)
    hit = v2.functional.to_image(noisy) != v2.functional.to_image(clean)
    assert type(noisy) is type(clean)
    assert hit.all(0).sum() > 0.9 * hit.any(0).sum() > 0
    assert error(Restore()(noisy), clean) < error(noisy, clean) / 5


def test_other_noises_and_uneven_damage():
    ramp = torch.tensor([0.1, 0.9])[:, None, None, None].expand(2, 3, 64, 64)
    dim, bright = ImpulseNoise(fraction=0, shot=0.05)(ramp).flatten(1).var(1)
    assert bright / dim == pytest.approx(9, rel=0.1)
    assert (ImpulseNoise(fraction=0, heavy_tailed=0.01)(ramp) - ramp).abs().max() > 0.07
    assert 0 < (ImpulseNoise(fraction=1, uneven=True)(ramp) != ramp).float().mean() < 0.95
