"""FITS files, checked against astropy's own reader."""

import sys

import numpy as np
import pytest
from PIL import Image
from roundtrip import counts, layouts, mirrored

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


def test_a_file_without_an_image_is_refused(tmp_path):
    fits.PrimaryHDU().writeto(tmp_path / "none.fits")
    with pytest.raises(ValueError, match="no HDU holds an image"):
        open_image(tmp_path / "none.fits")


@pytest.mark.parametrize("suffix", [".fits", ".fits.gz"])
@pytest.mark.parametrize(
    "names",
    [
        "SCI err dq SCI var_poisson wavelength other",
        "CCD1 ccd1.mask CCD2 ccd2_ivar weight",
        "MASK",
    ],
)
def test_science_units_in_capitals_are_restored_and_others_are_named(tmp_path, names, suffix):
    units = [fits.ImageHDU(counts((5, 6 + k)), name=name) for k, name in enumerate(names.split())]
    fits.HDUList([fits.PrimaryHDU(), *units]).writeto(tmp_path / f"in{suffix}", checksum=True)
    notes = mirrored(tmp_path / f"in{suffix}", tmp_path / f"out{suffix}")
    assert (tmp_path / f"out{suffix}").read_bytes().startswith(b"\x1f\x8b") == ("gz" in suffix)
    with fits.open(tmp_path / f"out{suffix}") as result:
        for name, old, new in zip(names.split(), units, result[1:], strict=True):
            assert new.verify_checksum() == 1
            np.testing.assert_array_equal(new.data, old.data[:, :: -1 if name.isupper() else 1])
            assert (name.upper() in notes.replace(",", "").split()) == name.islower()


@pytest.mark.parametrize(
    ("dtype", "options", "written"),
    [
        ("u2", {"tile_shape": (1, 8, 8)}, "RICE_1"),
        ("i4", {"compression_type": "HCOMPRESS_1", "hcomp_scale": 4}, "HCOMPRESS_1"),
        ("f4", {}, "GZIP_2"),
        ("f8", {"compression_type": "GZIP_1", "quantize_level": 0}, "GZIP_1"),
    ],
)
def test_compressed_tiles_stay_compressed_and_lose_nothing(tmp_path, dtype, options, written):
    packed = fits.CompImageHDU(counts((2, 16, 20), dtype), fits.Header({"GAIN": 2}), **options)
    units = [fits.PrimaryHDU(), packed, fits.CompImageHDU(counts((5, 6)), name="DQ")]
    source, target = tmp_path / "in.fits.fz", tmp_path / "out.fits.fz"
    fits.HDUList(units).writeto(source, checksum=True)
    assert ("quantised" in mirrored(source, target)) == (dtype == "f4")
    with fits.open(target) as new, fits.open(source) as old:
        np.testing.assert_array_equal(new[1].data, old[1].data[..., ::-1], strict=True)
        np.testing.assert_array_equal(new["DQ"].data, counts((5, 6)))
        assert (new[1].compression_type, new[1].tile_shape) == (written, old[1].tile_shape)
        assert new[1].header["GAIN"] == 2
    with fits.open(target, disable_image_compression=True) as tables:
        assert [unit.verify_checksum() for unit in tables] == [1, 1, 1]


@pytest.mark.parametrize(
    ("pattern", "shape", "period"),
    [
        ("GBRG", (6, 6), 2),
        ("RGB" * 12, (6, 6), 6),
        ("NONE", (6, 6), None),
        ("RGGB", (3, 6, 6), None),
    ],
)
def test_a_mosaic_is_read_from_the_primary_header(tmp_path, pattern, shape, period):
    primary = fits.PrimaryHDU(header=fits.Header({"BAYERPAT": pattern}))
    fits.HDUList([primary, fits.ImageHDU(counts(shape))]).writeto(tmp_path / "in.fits")
    data = (tmp_path / "in.fits").read_bytes()
    (tmp_path / "unquoted.fits").write_bytes(data.replace(b"'GBRG    '", b" GBRG     "))
    for name in ("in.fits", "unquoted.fits"):
        assert layouts(tmp_path / name)[0].mosaic == period


@pytest.mark.parametrize(("cards", "step"), [({}, -1), ({"ROWORDER": "TOP-DOWN"}, 1)])
def test_a_picture_of_a_fits_file_is_the_right_way_up(tmp_path, cards, step):
    fits.writeto(tmp_path / "in.fits", counts((5, 6)), fits.Header(cards))
    assert "the FITS header" in mirrored(tmp_path / "in.fits", tmp_path / "a.png")
    with Image.open(tmp_path / "a.png") as picture:
        np.testing.assert_array_equal(picture, counts((5, 6))[::step, ::-1])
    mirrored(tmp_path / "a.png", tmp_path / "back.fits")
    np.testing.assert_array_equal(fits.getdata(tmp_path / "back.fits"), counts((5, 6))[::-step])


def test_missing_astropy_names_the_extra(tmp_path, monkeypatch):
    fits.writeto(tmp_path / "in.fits", np.ones((2, 2)))
    monkeypatch.delitem(sys.modules, "torch_blindinpaint.io.formats.fits.file", raising=False)
    monkeypatch.setitem(sys.modules, "astropy.io", None)
    with pytest.raises(ValueError, match=r"\[fits\]"):
        open_image(tmp_path / "in.fits")
