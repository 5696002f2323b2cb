"""A mask is saved, edited in an image editor, and applied."""

import json
import re
import shlex

import numpy as np
import pytest
from PIL import Image, ImageOps
from scenery import damaged_file, read, restore, scene

from torch_blindinpaint.cli import main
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


def test_the_documented_round_trip_applies_exactly_the_edited_mask(pytestconfig):
    page = (pytestconfig.rootpath / "docs" / "command-line.md").read_text(encoding="utf-8")
    section = page.partition("## Checking and editing the mask")[2].partition("\n## ")[0]
    first, second = map(shlex.split, re.findall(r"blindinpaint (.*)", section))
    ramp = np.add.outer(np.arange(48), np.arange(56))[..., None] + [40, 50, 60]
    scan = ramp.astype(np.uint8)
    scan[30:32, 10:12] = scan[30:32, 40:42] = 255
    scan[9:11, 18:38] += 12
    Image.fromarray(scan).save("scan.png")
    assert main(first) == 0
    mask = read("first_mask.png")
    assert mask[30:32, [10, 40]].all()

    mask[20:, 28:] = 0  # The speck on the right is to stay.
    mask = np.maximum(mask, np.array(edited("soft rgba"))[..., :3])
    Image.fromarray(mask).convert("RGBA").save("first_mask.png")
    assert main([*second, "--save-mask"]) == 0
    clean, marked = read("clean.png"), mask > 0
    np.testing.assert_array_equal(read("clean_mask.png") > 0, marked)
    np.testing.assert_array_equal(clean[~marked], scan[~marked])
    np.testing.assert_allclose(clean[marked], ramp[marked], atol=6)
