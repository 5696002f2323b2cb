"""A JPEG that is mended keeps its other blocks, its size, and whatever is attached to it."""

from pathlib import Path

import imagecodecs
import numpy as np
import pytest
from PIL import Image
from skimage import data

from torch_blindinpaint.io import open_image

PHOTOGRAPH = data.coffee()[40:233, 100:411]  # Its sides are no multiples of a block's.
PATCH = np.s_[16:32, 16:32]


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def painted(source, destination):
    """Save the picture with a grey patch, and return the notes."""
    with open_image(source) as image:
        (frame,) = image.frames()
        frame[PATCH] = 128
        return image.save(destination, [frame], overwrite=True)


def read(path):
    with Image.open(path) as image:
        return np.atleast_3d(image)


@pytest.mark.parametrize(
    ("mode", "options"),
    [
        ("RGB", {"quality": 60}),
        ("RGB", {"quality": 90, "subsampling": "4:2:0"}),
        ("RGB", {"quality": 90, "subsampling": "4:2:2"}),
        ("RGB", {"quality": 90, "subsampling": "4:4:4"}),
        ("RGB", {"quality": 85, "progressive": True}),
        ("RGB", {"quality": 60, "keep_rgb": True}),
        ("L", {"quality": 85}),
    ],
    ids=str,
)
def test_a_small_change_leaves_the_far_pixels_and_the_size(mode, options):
    Image.fromarray(PHOTOGRAPH).convert(mode).save("a.jpg", **options)
    assert painted("a.jpg", "b.jpg") == []
    before, after = read("a.jpg"), read("b.jpg")
    assert np.abs(after[PATCH] - 128.0).mean() < 4
    assert (before != after).any(-1)[48:].mean() < (0.2 if "keep_rgb" in options else 0.03)
    assert Path("b.jpg").stat().st_size < 1.02 * Path("a.jpg").stat().st_size


@pytest.mark.parametrize("subsampling", ["440", "411"])
def test_a_rare_subsampling_keeps_its_colours(subsampling):
    Path("a.jpg").write_bytes(imagecodecs.jpeg8_encode(PHOTOGRAPH, 90, subsampling=subsampling))
    painted("a.jpg", "b.jpg")
    assert np.abs(read("b.jpg") - read("a.jpg").astype(float))[48:].mean() < 1.5


def test_noise_at_the_highest_quality_can_be_written():
    noise = np.random.default_rng(0).integers(0, 256, (200, 200, 3), np.uint8)
    Image.fromarray(noise).save("a.jpg", quality=100, subsampling=0)
    painted("a.jpg", "b.jpg")
    assert np.abs(read("b.jpg") - read("a.jpg").astype(float))[48:].mean() < 1


def test_a_second_picture_and_a_video_are_still_found_after_a_change_in_place():
    first, gain_map = Image.fromarray(PHOTOGRAPH), Image.fromarray(PHOTOGRAPH[::4, ::4, 0])
    first.save("a.jpg", "MPO", save_all=True, append_images=[gain_map], comment="mine")
    video = b"\0\0\0\x18ftypmp42" + bytes(range(256))
    Path("a.jpg").write_bytes(Path("a.jpg").read_bytes() + video)
    with Image.open("a.jpg") as original:
        original.seek(1)
        expected = np.array(original)

    assert painted("a.jpg", "a.jpg") == []
    content = Path("a.jpg").read_bytes()
    with Image.open("a.jpg") as result:
        sizes = [entry["Size"] for entry in result.mpinfo[0xB002]]
        result.seek(1)
        np.testing.assert_array_equal(result, expected)
    assert content[sum(sizes) :] == video
    assert "video or data attached" in painted("a.jpg", "b.png")[0]
