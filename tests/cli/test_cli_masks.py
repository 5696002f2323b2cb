"""A mask is saved, edited in an image editor, and applied."""

import json

import numpy as np
import pytest
from PIL import Image, ImageOps
from scenery import damaged_file, read, restore, scene

from torch_blindinpaint.cli.marks import read_marked
from torch_blindinpaint.io import open_image

STROKE = np.zeros((48, 56), np.uint8)
STROKE[8:12, 16:40] = 255


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def edited(kind):
    """The stroke as an editor saves it."""
    soft, full = STROKE.copy(), np.full_like(STROKE, 255)
    soft[8] //= 9
    channels = {
        "grey": [STROKE],
        "rgb": [STROKE] * 3,
        "soft rgba": [soft] * 3 + [full],
        "erased": [full] * 3 + [soft],
        "black layer": [0 * full] * 3 + [soft],
        "red": [STROKE, 0 * full, 0 * full],
    }
    return Image.fromarray(np.dstack(channels[kind]).squeeze())


@pytest.mark.parametrize(
    ("kind", "name"),
    [(kind, "mask.png") for kind in ("grey", "rgb", "soft rgba", "erased", "black layer", "red")]
    + [("rgb", "mask.jpg"), ("soft rgba", "mask.tif")],
)
def test_editors_masks_mark_the_same_pixels(tmp_path, kind, name):
    edited(kind).save(name)
    with open_image(damaged_file(tmp_path / "in.png")) as image:
        marked = read_marked(tmp_path / name, 10**6).for_frame(image.stacks[0].layout, None)
    np.testing.assert_array_equal(marked[..., 0], STROKE > 0)


@pytest.mark.parametrize("orientation", [3, 5, 6, 7, 8])
def test_a_mask_that_the_editor_set_upright_is_turned_back_or_named(orientation, capsys):
    exif = Image.Exif()
    exif[274] = orientation
    Image.fromarray(scene()[0]).save("in.png", exif=exif)
    Image.fromarray(STROKE).save("mask.png", exif=exif)
    with Image.open("mask.png") as mask:
        ImageOps.exif_transpose(mask).save("upright.png")
    assert restore("in.png -o out.png --known-bad upright.png --noise none --save-mask") == 0
    assert ("viewers turn" in capsys.readouterr().err) == (orientation == 3)
    assert orientation == 3 or read("out_mask.png")[STROKE > 0].all()


def test_a_file_in_which_nothing_changed_is_counted_apart(tmp_path, capsys):
    damaged_file(tmp_path / "in" / "a.png")
    Image.new("L", (56, 48), 90).save("in/b.png")
    assert restore("in -o out --json r.json") == 0
    *_, line, total = capsys.readouterr().out.splitlines()
    assert (line.endswith("unchanged -> out/b.png"), total) == (True, "1 restored, 1 unchanged")
    files = json.loads((tmp_path / "r.json").read_text())["files"]
    assert [file["status"] for file in files] == ["restored", "unchanged"]
    np.testing.assert_array_equal(read("out/b.png"), 90)
