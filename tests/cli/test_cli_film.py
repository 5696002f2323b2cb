"""`--across-frames`: a stack, or a folder of numbered frames, is one film."""

import json
import re
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import tifffile
from scenery import contents, restore
from skimage import data

import torch_blindinpaint as bi
from torch_blindinpaint.cli import streaming
from torch_blindinpaint.cli.groups import in_films
from torch_blindinpaint.cli.outputs import Task
from torch_blindinpaint.cli.report import Console
from torch_blindinpaint.io import ImageFile, open_image

SERIES = "--method despike --across-frames"


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def exposures(count, side=32):
    """Frames of one sharp star on a sky that brightens, each with a hit of its own."""
    rng = np.random.default_rng(0)
    sky = np.full((count, side, side), 1000.0)
    sky[:, 8, 8] = 20000
    frames = rng.poisson(sky + 20 * np.arange(count)[:, None, None]).astype(np.uint16)
    for index, frame in enumerate(frames):
        frame[20, 2 + 2 * index % 28] = 50000
    return frames


def write_folder(frames, folder="in"):
    Path(folder).mkdir()
    for number, frame in enumerate(frames, start=1):
        tifffile.imwrite(f"{folder}/frame{number}.tif", frame)


def read_folder(folder, numbers):
    return np.stack([tifffile.imread(f"{folder}/frame{number}.tif") for number in numbers])


def interrupted(arguments, after):
    """Press Ctrl-C once so many files are finished."""
    shown = []

    def press(*_):
        shown.append(1)
        if len(shown) == after:
            raise KeyboardInterrupt

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Console, "show", press)
        return restore(arguments)


def test_a_folder_and_a_stack_give_what_the_function_gives():
    frames = exposures(14)
    write_folder(frames)
    tifffile.imwrite("stack.tif", frames)
    assert restore(f"in stack.tif -o out {SERIES}") == 0
    expected = bi.restore(frames, "despike", across_frames=True)
    assert (expected[:, 8, 8] == frames[:, 8, 8]).all()
    assert expected[:, 20].max() < 2000
    np.testing.assert_array_equal(read_folder("out", range(1, 15)), expected)
    np.testing.assert_array_equal(tifffile.imread("out/stack.tif"), expected)


def test_which_files_make_a_film():
    names = "f1 f10 f2 dark_2 dark_1 a b other/f3".split()  # noqa: SIM905
    Path("other").mkdir()
    for name in names:
        np.save(name, np.zeros((8, 8)))
    np.save("f4", np.zeros((9, 8)))
    np.save("f5", np.zeros((2, 8, 8)))
    tasks = [Task(path, path) for path in sorted(Path().rglob("*.npy"))]
    films = {" ".join(x.source.stem for x in film) for film in in_films(tasks, open_image)}
    assert films == {"a b", "dark_1 dark_2", "f1 f2 f10", "f3", "f4", "f5"}


def test_a_resumed_film_is_the_same_and_reads_only_what_it_needs(tmp_path, monkeypatch):
    write_folder(exposures(20))
    assert restore(f"in -o expected {SERIES} --save-mask") == 0
    assert interrupted(f"in -o out {SERIES} --save-mask", after=15) == 130
    Path("out/frame12.tif").unlink()
    opened, read = set(), ImageFile.plane
    monkeypatch.setattr(ImageFile, "plane", lambda x, k: opened.add(x.path.stem) or read(x, k))
    assert restore(f"in -o out {SERIES} --save-mask --skip-existing") == 0
    assert contents(tmp_path / "out") == contents(tmp_path / "expected")
    assert "frame3" not in opened


@pytest.mark.parametrize("meanwhile", ["nothing", "a power cut", "another input", "another option"])
def test_a_stack_resumes_at_the_frame_where_it_stopped(tmp_path, monkeypatch, meanwhile):
    def counting(window, *others, wanted):
        if sum(counts) == limit:
            raise KeyboardInterrupt
        counts.append(len(window[wanted]))
        return restore_window(window, *others, wanted=wanted)

    counts, limit, restore_window = [], 8, streaming._restore_batch
    monkeypatch.setattr(streaming, "_restore_batch", counting)
    tifffile.imwrite("a.tif", exposures(10))
    options = f"{SERIES} --save-mask --skip-existing"
    assert restore(f"a.tif -o out {options}") == 130
    (checkpoint,) = Path("out").iterdir()
    if meanwhile == "a power cut":
        checkpoint.write_bytes(checkpoint.read_bytes()[:-50])
    elif meanwhile == "another input":
        tifffile.imwrite("a.tif", exposures(10) + 1)
    elif meanwhile == "another option":
        options += " --noise bright"

    counts, limit = [], None
    assert restore(f"a.tif -o out {options} --json out.json") == 0
    assert sum(counts) == {"nothing": 2, "a power cut": 3}.get(meanwhile, 10)
    assert restore(f"a.tif -o expected {options} --json expected.json") == 0
    assert contents(tmp_path / "out") == contents(tmp_path / "expected")
    reports = (json.loads(Path(f"{name}.json").read_text()) for name in ("out", "expected"))
    resumed, whole = (report["files"][0]["frames"] for report in reports)
    assert resumed == whole


def test_in_place_the_neighbours_are_the_originals_and_a_run_resumes(tmp_path):
    for folder in ("in", "resumed"):
        write_folder(exposures(10), folder)
    assert restore(f"in -o expected {SERIES}") == restore(f"in -o in {SERIES} --overwrite") == 0
    assert contents(tmp_path / "in") == contents(tmp_path / "expected")
    assert interrupted(f"resumed -o resumed {SERIES} --overwrite", after=3) == 130
    assert restore(f"resumed -o resumed {SERIES} --overwrite --skip-existing") == 0
    assert read_folder("resumed", range(1, 11))[:, 20].max() < 2000
    assert len(contents(tmp_path / "resumed")) == 10


def test_a_broken_frame_fails_alone_and_a_stray_picture_is_named(tmp_path, capsys):
    frames = exposures(7)
    write_folder(frames)
    tifffile.imwrite("in/frame3.tif", frames[2], compression="zlib")
    Path("in/frame3.tif").write_bytes(Path("in/frame3.tif").read_bytes()[:-200] + bytes(200))
    tifffile.imwrite("in/poster.tif", frames[0, :24])
    assert restore(f"in -o out {SERIES} --json r.json") == 1
    files = json.loads((tmp_path / "r.json").read_text())["files"]
    assert [file["input"] for file in files if file["error"]] == ["in/frame3.tif"]
    expected = bi.restore(np.delete(frames, 2, 0), "despike", across_frames=True)
    np.testing.assert_array_equal(read_folder("out", [1, 2, 4, 5, 6, 7]), expected)
    assert re.findall(r"(\S+): restored on its own", capsys.readouterr().err) == ["in/poster.tif"]


def test_an_error_in_the_pipeline_fails_each_frame_that_is_left(tmp_path, capsys):
    write_folder(np.stack([exposures(3)] * 3, -1))
    assert restore(f"in -o out {SERIES} --mosaic 2") == 1
    assert capsys.readouterr().err.count("mosaic has one channel") == 3
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("source", ["in", "stack.tif"])
def test_memory_does_not_grow_with_the_film(tmp_path, monkeypatch, source):
    def unchanged(window, *_, wanted):
        return (streaming.RestoredFrame(x, x.values, x.values < 0, report) for x in window[wanted])

    report = bi.Report("despike", "none", 0, 0, (0, 1))
    monkeypatch.setattr(streaming, "_restore_batch", unchanged)
    peaks = []
    for count in (14, 28):
        (tmp_path / str(count)).mkdir()
        monkeypatch.chdir(tmp_path / str(count))
        frames = np.zeros((count, 256, 256), np.uint16)
        write_folder(frames) if source == "in" else tifffile.imwrite(source, frames)
        tracemalloc.start()
        try:
            assert restore(f"{source} -o out {SERIES} --quiet") == 0
            peaks.append(tracemalloc.get_traced_memory()[1])
        finally:
            tracemalloc.stop()
    assert peaks[1] < peaks[0] + 4 * frames[0].nbytes


def test_the_progress_bar_follows_the_frames(monkeypatch, capsys):
    write_folder(exposures(5))
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert restore(f"in -o out {SERIES}") == 0
    assert {"20", "60", "100"} <= set(re.findall(r"(\d+)%\|", capsys.readouterr().err))


@pytest.mark.parametrize(
    "arguments", ["'in/my film.MOV' -o out", "in -o out", "'in/my film.MOV' -o clean.mp4"]
)
def test_a_video_gets_the_two_ffmpeg_commands(tmp_path, capsys, arguments):
    Path("in").mkdir()
    Path("in/my film.MOV").write_bytes(b"\0\0\0\x14ftypqt  " + bytes(100))
    assert restore(f"{arguments} {SERIES}") != 0
    unpack, pack = re.findall(r"`(ffmpeg [^`]*)`", capsys.readouterr().err)
    assert unpack == "ffmpeg -i 'in/my film.MOV' frames/%06d.png"
    assert "-i clean/%06d.png" in pack
    assert list(contents(tmp_path)) == ["in/my film.MOV"]


def test_frames_are_not_written_into_a_folder_that_is_named_like_a_video(capsys):
    write_folder(exposures(2))
    assert restore(f"in -o clean.mp4 {SERIES}") == 2
    assert "ffmpeg" in capsys.readouterr().err


def test_a_moving_film_in_a_folder_gives_what_the_function_gives():
    picture = data.astronaut()[40:200:2, ::2]
    clean = np.stack([picture[:, 60 + 2 * t : 156 + 2 * t] for t in range(6)])
    frames = clean.copy()
    frames[4, 10:18, 75:83] = 0
    write_folder(frames)
    assert restore("in -o out --method retouch --across-frames") == 0
    result = read_folder("out", range(1, 7))
    np.testing.assert_array_equal(result, bi.restore(frames, "retouch", across_frames=True))
    assert np.square(result - 1.0 * clean).sum() < 0.1 * np.square(frames - 1.0 * clean).sum()
