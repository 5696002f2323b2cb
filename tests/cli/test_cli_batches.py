"""Many files, existing files, and runs that go wrong."""

import json
import sys
import tracemalloc

import numpy as np
import pytest
import tifffile
from scenery import assert_restored, contents, damaged_file, read, restore, scene

from torch_blindinpaint.cli import stacks
from torch_blindinpaint.cli.report import Console


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_folder_with_awkward_names(tmp_path, capsys):
    names = ["a/x.png", "b/x.png", "été 1.TIF", "x.png", "x.bmp", "x_mask.png"]
    for seed, name in enumerate(names):
        damaged_file(tmp_path / "in" / name, seed=seed)
    (tmp_path / "in" / "notes.txt").touch()
    assert restore("in -o out --save-mask --compare") == 0
    for seed, name in enumerate(names):
        assert_restored(read(f"out/{name}"), *scene(seed=seed))
    written = contents(tmp_path / "out")
    assert len(written) == 3 * len(names)
    assert {"a/x_mask.png", "x.bmp_mask.png", "été 1_mask.TIF"} <= set(written)
    assert capsys.readouterr().out.endswith("6 restored, 1 skipped (not an image)\n")


def test_small_like_files_share_a_stream_and_get_the_result_they_get_alone(tmp_path, monkeypatch):
    for seed, side in enumerate([48, 32, 48]):
        damaged_file(tmp_path / "in" / f"{seed}.png", seed=seed, side=side)
        restore(f"in/{seed}.png -o alone")
    streams, real = [], stacks.restore_frames
    monkeypatch.setattr(stacks, "restore_frames", lambda *args: streams.append(1) or real(*args))
    assert restore("'in/*.png' -o together") == 0
    assert len(streams) == 2
    for name in contents(tmp_path / "alone"):
        np.testing.assert_allclose(read(f"together/{name}"), 1.0 * read(f"alone/{name}"), atol=1)


def test_bad_files_do_not_stop_the_others(tmp_path, capsys):
    whole = damaged_file(tmp_path / "in" / "b.png").read_bytes()
    damaged_file(tmp_path / "in" / "d.png", side=32)  # The mask of known bad pixels does not fit.
    (tmp_path / "in" / "a.png").write_bytes(whole[:500])
    (tmp_path / "in" / "c.tif").touch()
    np.save("bad.npy", np.eye(48, 56))
    assert restore("in -o out --known-bad bad.npy --json report.json --quiet") == 1
    assert list(contents(tmp_path / "out")) == ["b.png"]
    printed = capsys.readouterr()
    assert printed.out == ""
    assert [line.split(": ")[1][3:] for line in printed.err.splitlines()] == [
        "a.png",
        "c.tif",
        "d.png",
    ]
    files = json.loads((tmp_path / "report.json").read_text())["files"]
    assert [file["status"] for file in files] == ["failed", "restored", "failed", "failed"]
    assert "truncated" in files[0]["error"]


@pytest.mark.parametrize("name", ["out.png", "out_mask.png", "out_compare.png", "report.json"])
def test_nothing_is_replaced_without_overwrite(tmp_path, capsys, name):
    damaged_file(tmp_path / "in.png")
    (tmp_path / name).write_text("mine")
    command = "in.png -o out.png --save-mask --compare --json report.json"
    assert restore(command) != 0
    assert f"{name} already exists; pass --overwrite" in capsys.readouterr().err
    assert (tmp_path / name).read_bytes() == b"mine"
    assert set(contents(tmp_path)) == {"in.png", name, "report.json"}
    is_named_by_the_user = name in command.split()
    assert restore(f"{command} --overwrite") == (0 if is_named_by_the_user else 2)
    assert ((tmp_path / name).read_bytes() != b"mine") == is_named_by_the_user


def test_the_input_is_replaced_only_by_its_result_and_on_request(tmp_path):
    original = damaged_file(tmp_path / "in.png").read_bytes()
    assert restore("in.png -o .") == 1
    assert restore("in.png -o out.png --json in.png --overwrite") == 2
    assert contents(tmp_path) == {"in.png": original}
    assert restore("in.png -o in.png --overwrite") == 0
    assert_restored(read("in.png"), *scene())


def test_a_rerun_writes_only_what_is_missing(tmp_path, capsys):
    for name in "abc":
        damaged_file(tmp_path / "in" / f"{name}.png")
    (tmp_path / "out").mkdir()
    kept = dict.fromkeys(["a.png", "a_mask.png", "b.png"], b"old")
    for name, data in kept.items():
        (tmp_path / "out" / name).write_bytes(data)
    assert restore("in -o out --save-mask --skip-existing") == 0
    written = contents(tmp_path / "out")
    assert dict(written.items() & kept.items()) == kept
    assert written["b_mask.png"] == written["c_mask.png"]
    assert capsys.readouterr().out.endswith("2 restored, 1 skipped (output exists)\n")


@pytest.mark.parametrize("suffix", ["png", "tif", "jpg", "npy"])
def test_a_write_that_runs_out_of_room_leaves_the_old_file(tmp_path, capsys, suffix):
    resource = pytest.importorskip("resource")
    damaged_file(tmp_path / "in.png")
    restore(f"in.png -o out.{suffix}")
    before, limits = contents(tmp_path), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (400, limits[1]))
    try:
        status = restore(f"in.png -o out.{suffix} --overwrite")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert (status, contents(tmp_path)) == (1, before)
    assert capsys.readouterr().err.startswith("error: in.png: File too large")


def test_ctrl_c_in_the_middle_of_a_stack(tmp_path, capsys, monkeypatch):
    def interrupted(*arguments):
        for index, outcome in enumerate(real(*arguments)):
            if index == 1:
                raise KeyboardInterrupt
            yield outcome

    real = stacks.restore_frames
    monkeypatch.setattr(stacks, "restore_frames", interrupted)
    damaged_file(tmp_path / "a.png")
    tifffile.imwrite("b.tif", np.stack([scene()[1]] * 2))
    assert restore("a.png b.tif -o out --save-mask") == 130
    assert set(contents(tmp_path / "out")) == {"a.png", "a_mask.png"}
    assert capsys.readouterr().err == "interrupted; --skip-existing resumes\n"


def test_stacks_and_their_masks_are_streamed(monkeypatch):
    def copied(frames, *_):
        return (outcome._replace(original=x, image=x.values, outliers=x.values > 0) for x in frames)

    (outcome,) = stacks.restore_frames([stacks.Frame(scene()[1][..., None])], stacks.Options("tv"))
    monkeypatch.setattr(stacks, "restore_frames", copied)
    stack = np.tile(scene()[1], (60, 5, 5))
    tifffile.imwrite("in.tif", stack)
    tracemalloc.start()
    try:
        assert restore("in.tif -o out.tif --save-mask") == 0
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < stack.nbytes / 4
    np.testing.assert_array_equal(tifffile.imread("out_mask.tif"), np.where(stack, 255, 0))


def test_a_terminal_gets_a_progress_bar(tmp_path, capsys, monkeypatch):
    damaged_file(tmp_path / "in.png")
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    restore("in.png -o out.png")
    assert "100%|" in capsys.readouterr().err


def test_progress_moves_within_one_picture(tmp_path, monkeypatch):
    shares = []
    monkeypatch.setattr(Console, "advance", lambda _, share: shares.append(share))
    damaged_file(tmp_path / "in.png", side=160)
    assert restore("in.png -o out.png --tile 64") == 0
    assert len({share for share in shares if 0 < share < 0.99}) >= 3
    assert np.diff(shares).min() > -1e-9
    assert shares[-1] == 1


@pytest.mark.skipif(sys.platform == "win32", reason="Windows forbids such names")
def test_control_characters_in_names_are_escaped(tmp_path, capsys):
    name, shown = "a\x1b[2J\n\u202eé", r"a\x1b[2J\n\u202eé"
    damaged_file(tmp_path / "in" / f"{name}.png")
    (tmp_path / "in" / f"{name}.tif").touch()
    assert restore("in -o out") == 1
    assert restore(f"'{name}' -o out") == restore(f"in -o out '-{name}'") == 2
    out, err = capsys.readouterr()
    assert (out.count(shown), err.count(shown)) == (2, 3)
    assert "\x1b" not in out + err
