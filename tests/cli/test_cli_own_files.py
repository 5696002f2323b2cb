"""A run spares what is the user's own: masks, links and privacy."""

import os
from pathlib import Path

import numpy as np
import pytest
from PIL import Image, PngImagePlugin
from scenery import assert_restored, contents, damaged_file, read, restore, scene

from torch_blindinpaint.io import write_frames

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX links and permissions")


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    damaged_file(tmp_path / "in" / "a.png")


@pytest.mark.parametrize("arguments", ["in -o in", "in/a.png -o in/a.png"])
def test_a_user_s_own_mask_is_neither_replaced_nor_restored(tmp_path, capsys, arguments):
    Image.fromarray(255 * np.eye(48, 56, dtype=np.uint8)).save("in/a_mask.png")
    before = contents(tmp_path)
    assert restore(f"{arguments} --overwrite --save-mask") == 2
    assert "in/a_mask.png was edited, or not written by" in capsys.readouterr().err
    assert contents(tmp_path) == before
    assert restore(f"{arguments} --overwrite") == 0
    assert Path("in/a_mask.png").read_bytes() == before["in/a_mask.png"]


@pytest.mark.parametrize("name", ["out/a_mask.png", "out/a_compare.png"])
def test_an_output_that_was_edited_is_the_user_s(name):
    command = "in -o out --overwrite --save-mask --compare"
    assert restore(command) == restore(command) == 0
    with Image.open(name) as picture:  # This editor keeps the metadata.
        text = PngImagePlugin.PngInfo()
        text.add_text("Software", picture.text["Software"])
        picture.putpixel((0, 0), 7)
        picture.save(name, pnginfo=text)
    assert restore(command) == 2


@pytest.mark.parametrize("suffix", ["tif", "npy", "fits", "fits.gz"])
def test_the_mask_of_a_stack_is_known_again_in_each_format(suffix):
    write_frames(f"b.{suffix}", np.stack([scene()[1]] * 4)[..., None], frame_count=4)
    command = f"b.{suffix} -o c.{suffix} --overwrite --save-mask"
    assert restore(command) == restore(command) == 0


@posix_only
@pytest.mark.parametrize("arguments", ["links/b.png -o links/b.png", "links -o links"])
def test_in_place_a_link_stays_and_its_target_is_restored(arguments):
    Path("links").mkdir()
    Path("links/b.png").symlink_to("../in/a.png")
    assert restore(f"{arguments} --overwrite") == 0
    assert Path("links/b.png").is_symlink()
    assert_restored(read("in/a.png"), *scene())


@posix_only
def test_a_file_and_a_link_to_it_are_restored_once():
    assert restore("in/a.png -o expected.png") == 0
    Path("in/0.png").symlink_to("a.png")
    assert restore("in -o in --overwrite") == 0
    assert Path("in/0.png").is_symlink()
    np.testing.assert_array_equal(read("in/0.png"), read("expected.png"))


@posix_only
@pytest.mark.parametrize("link", [os.symlink, os.link])
def test_an_output_that_links_to_the_input_does_not_change_the_input(tmp_path, link):
    link(tmp_path / "in" / "a.png", "out.png")
    assert restore("in/a.png -o out.png --overwrite") == 0
    assert_restored(read("out.png"), *scene())
    np.testing.assert_array_equal(read("in/a.png"), scene()[1])


@posix_only
@pytest.mark.parametrize("name", ["a.png", "a.tif"])
def test_every_output_of_a_private_input_is_private(name):
    Path("in/a.png").chmod(0o600)
    assert restore(f"in/a.png -o out/{name} --save-mask --compare") == 0
    assert [path.stat().st_mode & 0o777 for path in Path("out").iterdir()] == [0o600] * 3
