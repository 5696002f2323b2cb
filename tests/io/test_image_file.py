"""What holds for every format: streaming, refusals, damaged files and ``.npy`` layouts."""

import os
import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import tifffile

from torch_blindinpaint.io import open_image, write_frames

SUFFIXES = [".png", ".tif", ".jpg", ".webp", ".bmp", ".pgm", ".fits", ".fits.gz", ".npy"]


def noise(shape, dtype=np.uint8):
    return np.random.default_rng(0).integers(0, 255, shape).astype(dtype)


def make(path, frames):
    if ".fits" in path.suffixes:
        pytest.importorskip("astropy")
    write_frames(path, frames, frame_count=len(frames))
    return path


def copy(source, destination, **options):
    with open_image(source) as image:
        image.save(destination, image.frames(), **options)
    return destination


def never_pulled():
    pytest.fail("a frame was asked for")
    yield


@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize(
    ("shape", "count", "frame_shape"),
    [
        ((7,), 1, (1, 7, 1)),
        ((5, 3), 1, (5, 3, 1)),
        ((5, 6, 3), 1, (5, 6, 3)),
        ((5, 6, 1), 1, (5, 6, 1)),
        ((3, 5, 6), 3, (5, 6, 1)),
        ((2, 3, 5, 6), 6, (5, 6, 1)),
        ((2, 5, 6, 3), 2, (5, 6, 3)),
    ],
)
def test_npy_layouts(tmp_path, shape, count, frame_shape, order):
    array = noise(shape, ">i2")
    np.save(tmp_path / "in.npy", np.asarray(array, order=order))
    with open_image(tmp_path / "in.npy") as image:
        frames = list(image.frames())
        assert image.frame_count == count
    assert all(frame.dtype.isnative for frame in frames)
    np.testing.assert_array_equal(frames, array.reshape(count, *frame_shape))
    result = np.load(copy(tmp_path / "in.npy", tmp_path / "out.npy"))
    np.testing.assert_array_equal(result, array, strict=True)


@pytest.mark.parametrize(
    ("array", "cause"),
    [
        (np.array([[None]]), "pickled"),
        (np.ones((2, 2), complex), "complex128"),
        (np.ones(()), "not a signal, image or stack"),
        (np.ones((0, 5)), "not a signal, image or stack"),
    ],
)
def test_arrays_that_are_not_images(tmp_path, array, cause):
    np.save(tmp_path / "in.npy", array)
    with pytest.raises(ValueError, match=cause):
        open_image(tmp_path / "in.npy")


@pytest.mark.parametrize(
    ("shape", "dtype", "name", "cause"),
    [
        ((5, 6), "uint16", "out.jpg", "16-bit depth"),
        ((5, 6), "float32", "out.png", "float32"),
        ((2, 5, 6), "uint8", "out.png", "2 pages"),
        ((5, 6, 4), "uint8", "out.jpg", "the alpha channel"),
        ((5, 6, 3), "uint8", "out.fits", "hold colour"),
        ((1, 20000), "uint8", "out.webp", "16383"),
        ((5, 6), "uint8", "out.gif", "unknown image suffix"),
    ],
)
def test_lossy_conversions_are_refused_before_any_work(tmp_path, shape, dtype, name, cause):
    np.save(tmp_path / "in.npy", np.ones(shape, dtype))
    with open_image(tmp_path / "in.npy") as image, pytest.raises(ValueError, match=cause):
        image.save(tmp_path / name, never_pulled())


def test_the_input_is_replaced_only_on_request(tmp_path):
    stack = noise((3, 5, 6, 1))
    path = make(tmp_path / "in.tif", stack)
    with open_image(path) as image:
        with pytest.raises(FileExistsError, match="--overwrite"):
            image.save(path, never_pulled())
        image.save(path, (~frame for frame in image.frames()), overwrite=True)
    np.testing.assert_array_equal(tifffile.imread(path), ~stack[..., 0])


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda frame: [], "got 0"),
        (lambda frame: [frame, frame], "got more"),
        (lambda frame: [frame[1:]], "needs uint8"),
        (lambda frame: [frame / 2], "needs uint8"),
    ],
)
def test_wrong_frames_leave_no_file(tmp_path, suffix, change, cause):
    path = make(tmp_path / f"in{suffix}", noise((1, 5, 6, 1)))
    with open_image(path) as image, pytest.raises(ValueError, match=cause):
        image.save(tmp_path / f"out{suffix}", change(next(image.frames())))
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("suffix", [x for x in SUFFIXES if x != ".jpg"])
def test_a_channel_axis_may_be_a_view(tmp_path, suffix):
    with open_image(make(tmp_path / f"a{suffix}", [noise((5, 6))[..., None]])) as image:
        np.testing.assert_array_equal(next(image.frames())[..., 0], noise((5, 6)))


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_outputs_are_deterministic_and_the_limit_is_exact(tmp_path, suffix):
    path = make(tmp_path / f"in{suffix}", noise((1, 20, 30, 1)))
    first, second = (copy(path, tmp_path / f"{stem}{suffix}").read_bytes() for stem in "ab")
    assert first == second
    open_image(path, max_pixels=600).close()
    with pytest.raises(ValueError, match="--max-pixels 600"):
        open_image(path, max_pixels=599)


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("fraction", [0, 0.003, 0.02, 0.5])
def test_truncated_files_give_one_line_naming_them(tmp_path, suffix, fraction):
    path = make(tmp_path / f"in{suffix}", noise((1, 60, 60, 1)))
    path.write_bytes(path.read_bytes()[: int(path.stat().st_size * fraction)])
    with pytest.raises((ValueError, OSError), match=rf"\A.*in\{suffix}: .+\Z"):
        copy(path, tmp_path / "out.tif")
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("kind", ["tif", "imagej.tif", "fits", "fits.gz", "npy", "h5", "mrc"])
def test_memory_does_not_grow_with_a_stack(tmp_path, kind):
    peaks, lengths = [], (4, 30) if "tif" in kind else (20, 200)  # tifffile is slow when traced.
    for count in lengths:
        stack = np.broadcast_to(np.eye(160, dtype=np.uint16), (count, 160, 160))
        path = tmp_path / f"{count}.{kind}"
        if kind == "imagej.tif":
            tifffile.imwrite(path, stack, imagej=True)
        elif kind == "h5":  # Every chunk runs through all frames, which is the worst case.
            with pytest.importorskip("h5py").File(path, "w") as file:
                file.create_dataset("data", data=stack, chunks=(count, 8, 160))
        elif kind == "mrc":
            pytest.importorskip("mrcfile").write(path, stack)
        else:
            make(path, stack[..., None])
        tracemalloc.start()
        try:
            copy(path, tmp_path / f"out {count}.{kind}")
            peaks.append(tracemalloc.get_traced_memory()[1])
        finally:
            tracemalloc.stop()
    assert peaks[1] - peaks[0] < stack.nbytes / 5


def test_the_input_is_closed_before_it_is_replaced(tmp_path, monkeypatch):
    def replace_as_windows_does(old, new):
        with pytest.raises((ValueError, OSError), match="closed"):
            next(image.frames())
        real(old, new)

    path, real = make(tmp_path / "in.npy", noise((1, 5, 6, 1))), os.replace
    monkeypatch.setattr(Path, "replace", replace_as_windows_does)
    with open_image(path) as image:
        image.save(path, (~frame for frame in image.frames()), overwrite=True)
    np.testing.assert_array_equal(np.load(path), ~noise((5, 6)))


def test_frames_may_be_read_ahead_of_the_writer(tmp_path):
    stack = noise((4, 5, 6, 4))
    with open_image(make(tmp_path / "in.tif", stack)) as image:
        image.save(tmp_path / "out.tif", [~frame for frame in image.frames()])
    stack[..., :3] ^= 255
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "out.tif"), stack)


def test_a_png_loads_no_other_format(tmp_path):
    script = (
        "import sys; from torch_blindinpaint.io import open_image;"
        "list(open_image(sys.argv[1]).frames());"
        "print(*{'tifffile', 'astropy', 'PIL'} & set(sys.modules))"
    )
    command = [sys.executable, "-c", script, make(tmp_path / "in.png", noise((1, 5, 6, 3)))]
    assert subprocess.run(command, capture_output=True, check=True).stdout.strip() == b""
