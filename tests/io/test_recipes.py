"""The Python in docs/files.md runs as it stands, and the recipes remove hot pixels."""

import re

import numpy as np
import pytest
import tifffile

FRAME = np.random.default_rng(0).poisson(1000, (64, 64)).astype(np.uint16)
GAIN = np.tile([[1, 2], [2, 3]], (32, 32)).astype(np.uint16)


def with_hot_pixels(frame):
    frame = frame.copy()
    frame[20, 31] = frame[41, 12] = 60000
    return frame


@pytest.fixture
def page(pytestconfig, tmp_path, monkeypatch):
    """Run the block of the page that has a word in it, and return the names that it defines."""
    text = (pytestconfig.rootpath / "docs" / "files.md").read_text(encoding="utf-8")
    monkeypatch.chdir(tmp_path)

    def run(word):
        (block,) = (x for x in re.findall(r"```python\n(.*?)```", text, re.DOTALL) if word in x)
        exec(block, names := {})
        return names

    return run


def test_reading_and_saving(page):
    page("open_image")
    assert tifffile.imread("clean.tif").max() < 2000 < tifffile.imread("stack.tif").max()


def test_camera_raw(page):
    pytest.importorskip("rawpy")
    tags = [(50706, "B", 4, (1, 4, 0, 0)), (33421, "H", 2, (2, 2)), (33422, "B", 4, (0, 1, 1, 2))]
    recipe, developed = page("rawpy")["develop"], []
    for mosaic in (FRAME * GAIN, with_hot_pixels(FRAME * GAIN)):
        tifffile.imwrite("a.dng", mosaic, photometric="cfa", extratags=tags)
        developed.append(recipe("a.dng").astype(int))
    assert developed[0].shape == (64, 64, 3)
    assert np.abs(developed[1] - developed[0]).max() < developed[0].max() / 10


def test_dicom(page):
    pydicom = pytest.importorskip("pydicom")
    scan = pydicom.Dataset()
    scan.SOPClassUID, scan.PatientID = pydicom.uid.SecondaryCaptureImageStorage, "7"
    scan.set_pixel_data(with_hot_pixels(FRAME), "MONOCHROME2", 16)
    scan.save_as("a.dcm", enforce_file_format=True)
    page("pydicom")["clean_dicom"]("a.dcm", "b.dcm")
    result = pydicom.dcmread("b.dcm")
    assert (result.PatientID, result.pixel_array.max() < 2000) == ("7", True)
    assert (result.pixel_array == FRAME).mean() > 0.99
    assert result.SOPInstanceUID != scan.SOPInstanceUID
