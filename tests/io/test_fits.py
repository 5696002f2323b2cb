"""FITS files, checked against astropy's own reader."""

import sys

import numpy as np
import pytest

from torch_blindinpaint.io import open_image

fits = pytest.importorskip("astropy.io.fits")


def flip(source, destination):
    with open_image(source) as image:
        image.save(destination, (frame[::-1] for frame in image.frames()))
        return np.stack(list(image.frames()))[..., 0]


@pytest.mark.parametrize("dtype", ["u1", "i1", "i2", "u2", "i4", "u4", "u8", "f4", "f8"])
def test_every_type_is_read_rewritten_and_created(tmp_path, dtype):
    cube = np.random.default_rng(0).integers(-100, 100, (2, 5, 6)).astype(dtype)
    fits.writeto(tmp_path / "in.fits", cube)
    frames = flip(tmp_path / "in.fits", tmp_path / "out.fits")
    np.testing.assert_array_equal(frames, cube, strict=True)
    np.save(tmp_path / "in.npy", cube)
    flip(tmp_path / "in.npy", tmp_path / "new.fits")
    for name in ("out.fits", "new.fits"):
        np.testing.assert_array_equal(fits.getdata(tmp_path / name), cube[:, ::-1])


def test_headers_and_other_units_are_kept_and_checksums_hold(tmp_path):
    pixels = np.random.default_rng(0).integers(0, 65535, (7, 9), np.uint16)
    table = fits.BinTableHDU.from_columns([fits.Column("flux", "E", array=[1.0, 2.0])])
    science = fits.ImageHDU(pixels, fits.Header([("EXPTIME", 30.0, "seconds")]), name="SCI")
    units = [fits.PrimaryHDU(), table, science, fits.ImageHDU(pixels // 2, name="ERR")]
    fits.HDUList(units).writeto(tmp_path / "in.fits", checksum=True)
    flip(tmp_path / "in.fits", tmp_path / "out.fits")
    with fits.open(tmp_path / "out.fits") as result:
        assert [(unit.verify_checksum(), unit.verify_datasum()) for unit in result] == [(1, 1)] * 4
        assert result["SCI"].header.comments["EXPTIME"] == "seconds"
        np.testing.assert_array_equal(result["SCI"].data, pixels[::-1])
        np.testing.assert_array_equal(result["ERR"].data, pixels // 2)
        assert list(result[1].data["flux"]) == [1, 2]


@pytest.mark.parametrize("zero", [100.0, 1e9])
def test_scaled_integers_are_physical_and_come_back_exactly(tmp_path, zero):
    stored = np.array([[-32768, -32767, 0], [1, 12345, 32767]], np.int16)
    unit = fits.PrimaryHDU(stored)
    unit.header.update(BSCALE=0.1, BZERO=zero, BLANK=-32768)
    unit.writeto(tmp_path / "in.fits")
    physical = np.where(stored == -32768, np.nan, stored * 0.1 + zero)
    np.testing.assert_allclose(flip(tmp_path / "in.fits", tmp_path / "a.fits")[0], physical, 1e-6)
    with open_image(tmp_path / "in.fits") as image:
        image.save(tmp_path / "same.fits", image.frames())
        image.save(tmp_path / "high.fits", (frame + 1e6 for frame in image.frames()))
    assert (tmp_path / "same.fits").read_bytes() == (tmp_path / "in.fits").read_bytes()
    assert (fits.getdata(tmp_path / "high.fits", do_not_scale_image_data=True)[1] == 32767).all()


def test_files_without_a_plain_image_are_refused(tmp_path):
    fits.PrimaryHDU().writeto(tmp_path / "none.fits")
    fits.CompImageHDU(np.ones((8, 8), np.int16)).writeto(tmp_path / "packed.fits")
    with pytest.raises(ValueError, match="no HDU holds an image"):
        open_image(tmp_path / "none.fits")
    with pytest.raises(ValueError, match="funpack"):
        open_image(tmp_path / "packed.fits")


def test_missing_astropy_names_the_extra(tmp_path, monkeypatch):
    fits.writeto(tmp_path / "in.fits", np.ones((2, 2)))
    monkeypatch.delitem(sys.modules, "torch_blindinpaint.io.fits", raising=False)
    monkeypatch.setitem(sys.modules, "astropy.io", None)
    with pytest.raises(ValueError, match=r"\[fits\]"):
        open_image(tmp_path / "in.fits")
