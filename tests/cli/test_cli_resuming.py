"""Jobs that are interrupted, resumed, or run again over their own results."""

import json
import os
import shutil

import numpy as np
import pytest
from PIL import Image
from scenery import assert_restored, contents, damaged_file, read, restore, scene

from torch_blindinpaint.cli import groups
from torch_blindinpaint.cli.report import Console
from torch_blindinpaint.io import ImageFile, write_frames


@pytest.fixture(autouse=True)
def _three_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(groups, "_BATCH_FILES", 1)
    for seed, name in enumerate("abc"):
        damaged_file(tmp_path / "in" / f"{name}.png", seed=seed, side=32)


def interrupted(arguments):
    """Press Ctrl-C as the first file is finished."""

    def press(*_):
        raise KeyboardInterrupt

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Console, "show", press)
        return restore(arguments)


def statuses(report):
    return {file["input"]: file["status"] for file in json.loads(report.read_text())["files"]}


@pytest.mark.parametrize("folder", ["in", "older"])
def test_files_that_were_still_to_be_replaced_are_not_skipped(tmp_path, folder):
    for name in "abc":
        damaged_file(tmp_path / "older" / f"{name}.png", seed=9)
    assert restore("in -o expected --save-mask") == 0
    command = f"in -o {folder} --overwrite --save-mask"
    assert interrupted(command) == interrupted(f"{command} --skip-existing") == 130
    assert restore(f"{command} --skip-existing") == 0
    assert contents(tmp_path / folder) == contents(tmp_path / "expected")


@pytest.mark.parametrize("meanwhile", ["touched", "copied", "edited"])
def test_resuming_goes_by_content(tmp_path, meanwhile):
    assert restore("in -o expected") == 0
    assert interrupted("in -o in --overwrite") == 130
    folder = "in"
    if meanwhile == "copied":
        folder = shutil.copytree("in", "copy", copy_function=shutil.copyfile)
    elif meanwhile == "edited":  # As when a photo manager saves a rating.
        Image.fromarray(read("in/c.png")).save("in/c.png", dpi=(300, 300))
    for path in (tmp_path / folder).iterdir():
        os.utime(path, (1e9, 1e9))
    assert restore(f"{folder} -o {folder} --overwrite --skip-existing") == 0
    assert set(contents(tmp_path / folder)) == {"a.png", "b.png", "c.png"}
    for name in contents(tmp_path / folder):
        np.testing.assert_array_equal(read(f"{folder}/{name}"), read(f"expected/{name}"))
    assert os.stat(f"{folder}/a.png").st_mtime == 1e9


def test_a_kill_just_after_a_file_was_replaced_does_not_restore_it_twice(tmp_path):
    def save_and_die(*arguments, **options):
        save(*arguments, **options)
        raise KeyboardInterrupt

    save = ImageFile.save
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(ImageFile, "save", save_and_die)
        assert restore("in -o in --overwrite") == 130
    assert restore("in -o in --overwrite --skip-existing --json r.json") == 0
    assert list(statuses(tmp_path / "r.json").values()) == ["skipped", "restored", "restored"]


def test_a_file_that_needs_no_change_counts_as_finished(tmp_path):
    Image.new("L", (40, 32), 90).save("in/0.png")
    assert interrupted("in -o in --overwrite") == 130
    assert restore("in -o in --overwrite --skip-existing --json r.json") == 0
    assert statuses(tmp_path / "r.json")["in/0.png"] == "skipped"
    assert len(contents(tmp_path / "in")) == 4


def test_a_broken_file_that_was_exchanged_is_not_taken_for_finished(tmp_path):
    (tmp_path / "in" / "d.png").touch()
    assert restore("in -o in --overwrite") == 1
    damaged_file(tmp_path / "in" / "d.png")
    assert restore("in -o in --overwrite --skip-existing") == 0
    assert_restored(read("in/d.png"), *scene())


def test_skipping_in_place_is_refused_without_a_record(tmp_path, capsys):
    before = contents(tmp_path)
    assert restore("in -o in --overwrite --skip-existing") == 2
    assert "a.png is its own result" in capsys.readouterr().err
    assert contents(tmp_path) == before


def test_a_file_that_failed_in_place_can_be_tried_again(tmp_path):
    damaged_file(tmp_path / "in" / "d.png")
    assert restore("in -o in --overwrite --max-pixels 2000") == 1
    first = read("in/a.png")
    assert restore("in -o in --overwrite --skip-existing") == 0
    assert_restored(read("in/d.png"), *scene())
    np.testing.assert_array_equal(read("in/a.png"), first)
    assert len(contents(tmp_path)) == 4


def test_the_report_outlives_an_interrupt_and_is_completed(tmp_path):
    report = tmp_path / "r.json"
    assert interrupted("in -o out --json r.json") == 130
    assert statuses(report) == {"in/a.png": "restored"}
    assert json.loads(report.read_text())["unfinished"] == ["in/b.png", "in/c.png"]
    assert restore("in -o out --json r.json --skip-existing") == 0
    assert statuses(report) == {f"in/{name}.png": "restored" for name in "abc"}
    assert restore("in -o out --json r.json --skip-existing") == 2  # A whole one is not replaced.


def test_masks_and_comparisons_are_not_the_next_run_s_inputs(tmp_path, capsys):
    damaged_file(tmp_path / "in" / "a_mask.png")  # A picture, in spite of its name.
    command = "in -o in --overwrite --save-mask --compare"
    assert restore(command) == 0
    names = set(contents(tmp_path))
    assert restore(command) == 0
    assert set(contents(tmp_path)) == names
    out, err = capsys.readouterr()
    assert (out.count("in/a_mask.png: "), out.count("in/b_mask.png: ")) == (2, 0)
    assert "another input's mask or comparison" in err


@pytest.mark.parametrize("flag", ["--known-bad", "--ignore"])
@pytest.mark.parametrize("name", ["in/a_mask.png", "in/hot.png", "out/a_mask.png"])
def test_a_file_that_an_option_names_is_never_replaced(tmp_path, flag, name):
    write_frames(name, [np.eye(32, 40, dtype=np.uint8)[..., None]])
    mine = (tmp_path / name).read_bytes()
    assert restore(f"in -o {name.split('/')[0]} --overwrite --save-mask {flag} {name}") == 0
    assert restore(f"in/b.png -o {name} --overwrite {flag} {name}") == 2
    assert restore(f"in/b.png -o b.png --overwrite {flag} {name} --json {name}") == 2
    assert (tmp_path / name).read_bytes() == mine
