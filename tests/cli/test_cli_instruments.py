"""Files as instruments write them, through `blindinpaint restore`."""

import json
import re

import numpy as np
import pytest
import tifffile
from PIL import Image
from scenery import contents, damaged_file, read, restore, scene

import torch_blindinpaint as bi
from torch_blindinpaint.cli import streaming
from torch_blindinpaint.io import open_image, write_frames

Y, X = np.mgrid[:48, :48]
RAMP = 1000 + 5 * X + 2 * Y
DESPIKE = "--method despike --keep-trusted"


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def exposures(count=1):
    """Smooth frames below 2000 counts, each with 12 hot pixels."""
    rng = np.random.default_rng(0)
    stack = rng.poisson(RAMP, (count, *RAMP.shape)).astype(np.uint16)
    for frame in stack:
        frame.flat[rng.choice(frame.size, 12, replace=False)] = 50000
    return stack


def test_six_bands_with_their_mask_and_comparison():
    cube = np.moveaxis(exposures(6), 0, -1)
    tifffile.imwrite("in.tif", cube, photometric="minisblack", planarconfig="contig")
    assert restore(f"in.tif -o out.tif {DESPIKE} --save-mask --compare") == 0
    assert tifffile.imread("out.tif").max() < 2000
    assert tifffile.imread("out_mask.tif")[cube == 50000].all()


def test_a_noisy_fourth_band_is_data_unless_the_file_marks_it_as_alpha(capsys):
    cube = np.moveaxis(exposures(4), 0, -1)
    np.save("in.npy", cube)
    assert restore(f"in.npy -o all.tif {DESPIKE}") == 0
    with tifffile.TiffFile("all.tif") as result:
        assert (result.asarray().max() < 2000, result.pages[0].extrasamples) == (True, (0,))
    tifffile.imwrite("in.tif", cube, photometric="rgb", extrasamples=["unassalpha"])
    assert restore(f"in.tif -o told.tif {DESPIKE} --no-alpha") == 0
    assert "--no-alpha" not in capsys.readouterr().err
    assert tifffile.imread("told.tif").max() < 2000
    assert restore(f"in.tif -o kept.tif {DESPIKE}") == 0
    assert "--no-alpha" in capsys.readouterr().err
    np.testing.assert_array_equal(tifffile.imread("kept.tif")[..., 3], cube[..., 3])


def test_chips_of_two_sizes_in_a_gzipped_folder(tmp_path, capsys):
    fits = pytest.importorskip("astropy.io.fits")
    first, second, quality = exposures(3)
    chips = [("SCI", first), ("DQ", quality), ("SCI", second[:40])]
    units = [fits.ImageHDU(data, name=name) for name, data in chips]
    (tmp_path / "in").mkdir()
    fits.HDUList([fits.PrimaryHDU(), *units]).writeto("in/a.fits.gz")
    assert restore(f"in -o out {DESPIKE} --save-mask --json r.json") == 0
    assert [fits.getdata("out/a.fits.gz", k).max() < 2000 for k in (1, 2, 3)] == [True, False, True]
    assert fits.getdata("out/a_mask.fits.gz", 1)[second[:40] == 50000].all()
    (note,) = json.loads((tmp_path / "r.json").read_text())["files"][0]["notes"][:1]
    assert note.endswith("copied unchanged: DQ")
    assert f"note: in/a.fits.gz: {note}\n" in capsys.readouterr().err


def test_a_mosaic_in_the_header_and_a_mask_that_lies_over_the_picture():
    fits = pytest.importorskip("astropy.io.fits")
    gain, (frame,) = np.tile([[1, 0.5], [0.5, 0.15]], (24, 24)), exposures()
    mosaic = np.where(frame == 50000, frame, frame * gain).astype(np.uint16)
    fits.writeto("in.fits", mosaic, fits.Header({"BAYERPAT": "RGGB"}))
    assert restore(f"in.fits -o out.png {DESPIKE} --save-mask") == 0
    np.testing.assert_allclose(read("out.png")[::-1], RAMP * gain, rtol=0.2)
    assert read("out_mask.png")[::-1][frame == 50000].all()


@pytest.mark.parametrize("no_data", [-9999, np.nan])
@pytest.mark.parametrize("flags", ["", "--ignore -3e4", "--ignore list.txt"])
def test_no_data_pixels_stay_beside_those_that_the_user_names(tmp_path, no_data, flags):
    frame = np.where((X < 5) | (X == 2 * Y), no_data, exposures()[0].astype(np.float32))
    frame[30, 20] = -3e4
    (tmp_path / "list.txt").write_text("20 30")
    tifffile.imwrite("in.tif", frame, extratags=[(42113, "s", 0, str(no_data))])
    assert restore(f"in.tif -o out.tif {DESPIKE} {flags}") == 0
    result, missing = tifffile.imread("out.tif"), (X < 5) | (X == 2 * Y)
    np.testing.assert_array_equal(result[missing], frame[missing])
    assert (result[~missing].max() < 2000, result[30, 20] == -3e4) == (True, bool(flags))


def test_a_list_of_bad_pixels(tmp_path):
    frame = np.full((20, 40), 1000, np.uint16)
    frame[5, 30] = frame[9, 9] = 1003
    np.save("in.npy", frame)
    (tmp_path / "bad.txt").write_text("# column row time\n30 5 0\n")
    assert restore("in.npy -o out.npy --known-bad bad.txt --noise none --keep-trusted") == 0
    assert np.argwhere(np.load("out.npy") != 1000).tolist() == [[9, 9]]


def test_a_dataset_whose_frames_vouch_for_each_other(capsys):
    h5py, stack = pytest.importorskip("h5py"), exposures(5)
    with h5py.File("in.nxs", "w") as file:
        file["data"], file["dark"] = stack, stack[0]
    assert restore(f"in.nxs -o out {DESPIKE}") == 1
    assert "--dataset: /dark (48, 48), /data (5, 48, 48)" in capsys.readouterr().err
    assert restore(f"in.nxs -o out {DESPIKE} --dataset data --across-frames --save-mask") == 0
    expected = bi.restore(stack, "despike", keep_trusted=True, across_frames=True)
    with h5py.File("out/in.nxs") as file:
        np.testing.assert_array_equal(file["data"], expected)
    assert tifffile.imread("out/in_mask.tif")[stack == 50000].all()


def test_the_frames_of_a_long_stack_share_the_method_that_the_function_chooses(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(streaming, "batch_size", lambda *_: 1)
    stack = exposures(3)
    stack[1] = scene(side=48)[1][:, :48] * np.uint16(257)  # Alone, this is a picture.
    np.save("stack.npy", stack)
    (tmp_path / "in").mkdir()
    for index, frame in enumerate(stack):
        np.save(f"in/{index}.npy", frame)
    assert restore("stack.npy in -o out --method auto --json r.json") == 0
    files = json.loads((tmp_path / "r.json").read_text())["files"]
    *alone, together = ([frame["method"] for frame in file["frames"]] for file in files)
    assert alone == [["despike"], ["learned"], ["despike"]]
    assert together == [report.method for report in bi.restore(stack, return_report=True)[1]]
    assert len(set(together)) == 1


def test_soft_spots_are_counted_and_the_option_is_named(capsys):
    spots = sum(np.exp(-((X - at) ** 2 + (Y - at) ** 2) / 2) for at in (12, 34))
    np.save("in.npy", exposures()[0] + 20000 * spots)
    assert restore(f"in.npy -o kept.npy {DESPIKE}") == 0
    assert re.search(r"kept \d+ soft spots.*--remove-points", capsys.readouterr().err)
    assert restore(f"in.npy -o gone.npy {DESPIKE} --remove-points") == 0
    assert "--remove-points" not in capsys.readouterr().err
    assert np.load("gone.npy")[12, 12] < 5000 < np.load("kept.npy")[12, 12]


def test_sixteen_greys_are_restored_on_their_own_scale(tmp_path):
    clean = (X // 3).astype(np.uint8)
    noisy = np.where(np.random.default_rng(0).random(X.shape) < 0.1, 15 * (Y % 2), clean)
    (tmp_path / "in.pgm").write_bytes(b"P5 48 48 15 " + noisy.astype(np.uint8).tobytes())
    assert restore("in.pgm -o out.png --json r.json") == 0
    assert np.abs(read("out.png") / 17 - clean).mean() < np.abs(noisy - clean).mean() / 4
    (frame,) = json.loads((tmp_path / "r.json").read_text())["files"][0]["frames"]
    assert frame["value_range"] == [0, 15]


@pytest.mark.parametrize(("noise", "left"), [("auto", []), ("dark", [[20, 10]])])
def test_a_fax_loses_its_specks(noise, left):
    page = (X > 22) | (Y < 4)
    specked = page.copy()
    specked[20, 10], specked[30, 36] = True, False
    Image.fromarray(specked).save("in.tif", compression="group4", tiffinfo={262: 0})
    assert restore(f"in.tif -o out.tif --noise {noise} --save-mask --compare") == 0
    assert read("out.tif").dtype == bool
    assert np.argwhere(read("out.tif") != page).tolist() == left
    np.testing.assert_array_equal(read("out_mask.tif") > 0, read("out.tif") != specked)


@pytest.mark.parametrize(("method", "left"), [("auto", 4), ("retouch", 0)])
def test_a_clump_on_a_page_may_be_a_full_stop_and_goes_only_on_request(method, left):
    Image.fromarray((X // 2 != 10) | (Y // 2 != 10)).save("in.png")
    assert restore(f"in.png -o out.png --method {method}") == 0
    assert (~read("out.png")).sum() == left


def preview_and_mosaic(path, **options):
    with tifffile.TiffWriter(path) as file:
        file.write(np.zeros((8, 8, 3), np.uint8), subfiletype=1, subifds=1, **options)
        file.write(exposures()[0], photometric="cfa")


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.tif", {"extratags": [(50706, "B", 4, (1, 4, 0, 0))]}, "DNG camera raw.*rawpy"),
        ("a.tif", {}, "camera raw.*rawpy"),
        ("a.NEF", {}, "NEF camera raw"),
        ("a.cr3", b"\0\0\0\x18ftypcrx ", "CR3 camera raw"),
        ("IM0001", bytes(128) + b"DICM", "DICOM.*pydicom.*docs/files.md"),
    ],
)
def test_raw_and_dicom_are_refused_by_name(tmp_path, capsys, name, content, cause):
    if isinstance(content, bytes):
        (tmp_path / name).write_bytes(content)
    else:
        preview_and_mosaic(name, **content)
    assert restore(f"{name} -o out") == 1
    assert re.match(f"error: {name}: {cause}", capsys.readouterr().err)
    assert list(contents(tmp_path)) == [name]


def test_raw_files_in_a_folder_are_skipped_by_name(tmp_path, capsys):
    (tmp_path / "in").mkdir()
    preview_and_mosaic("in/a.dng")
    assert restore("in -o out") == 2
    damaged_file(tmp_path / "in" / "a.png")
    assert restore("in -o out") == 0
    assert capsys.readouterr().err.count("skipped in/a.dng and all like it: DNG") == 2


def test_a_named_file_is_known_by_its_content(tmp_path):
    tifffile.imwrite("frame.001", exposures()[0])
    assert restore(f"frame.001 -o out {DESPIKE}") == restore(f"frame.001 -o b.001 {DESPIKE}") == 0
    assert tifffile.imread("out/frame.001").max() == tifffile.imread("b.001").max() < 2000


@pytest.mark.parametrize("name", ["in.tif", "in.png"])
def test_masked_and_transparent_pixels_stay_and_are_never_read(name):
    valid = (X + 2 * Y) % 16 > 1
    results = []
    for hidden in (0, 60000):
        frame = np.where(valid, exposures()[0], hidden)
        if name == "in.tif":
            with tifffile.TiffWriter(name) as file:
                file.write(frame, metadata=None)
                file.write(valid, photometric="mask", subfiletype=4, metadata=None)
        else:
            write_frames(name, [np.dstack([frame, valid * np.uint16(65535)])], overwrite=True)
        assert restore(f"{name} -o out {DESPIKE} --overwrite") == 0
        with open_image(f"out/{name}") as image:
            result = next(image.frames())[..., 0]
        assert (result[~valid] == hidden).all()
        results.append(result[valid])
    np.testing.assert_array_equal(*results)
    assert results[0].max() < 2000


def test_no_result_becomes_the_no_data_value(tmp_path):
    frame = np.where((X + Y) % 2, 999, 1001).astype(np.uint16)
    frame[5, 5], frame[20:22, 20:22] = 1000, 50000
    tifffile.imwrite("in.tif", frame, extratags=[(42113, "s", 0, "1000")])
    assert restore("in.tif -o out.tif --sigma 30") == 0
    assert np.argwhere(tifffile.imread("out.tif") == 1000).tolist() == [[5, 5]]


def test_a_spectrum_comes_back_in_its_shape():
    spectrum = np.random.default_rng(0).normal(100 + np.arange(300) / 10, 1).astype(np.float32)
    spectrum[[40, 200]] = 5000
    np.save("in.npy", spectrum)
    assert restore(f"in.npy -o out.npy {DESPIKE} --save-mask --compare") == 0
    expected = bi.restore(spectrum[None], "despike", keep_trusted=True)[0]
    np.testing.assert_array_equal(np.load("out.npy"), expected, strict=True)
    np.testing.assert_array_equal(np.load("out_mask.npy"), 255 * (expected != spectrum))


def test_the_mask_of_a_fits_cube_that_starts_with_its_bands():
    fits, cube = pytest.importorskip("astropy.io.fits"), np.moveaxis(exposures(2), 0, -1)
    fits.writeto("in.fits", cube)
    assert restore(f"in.fits -o out.fits {DESPIKE} --save-mask") == 0
    assert fits.getdata("out_mask.fits")[cube == 50000].all()
