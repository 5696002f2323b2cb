"""What a header says about the values is heeded: gaps, signedness and the order of axes."""

import bz2
import struct

import numpy as np
import pytest
import tifffile
from PIL import Image
from roundtrip import counts, frames, gaps, layouts, mirrored

VALID = counts((16, 24)) > 30


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def h5py():
    return pytest.importorskip("h5py")


@pytest.mark.parametrize("order", ["IMim", "IiMm", "IMi", "IF"])
def test_each_mask_page_belongs_to_the_image_of_its_size(order):
    pages = {"I": counts((16, 24)), "i": counts((8, 12)), "M": VALID, "m": VALID[:8, :12]}
    pages["F"] = VALID.repeat(2, 0).repeat(2, 1)
    with tifffile.TiffWriter("a.tif") as file:
        for kind in order:
            options = {} if kind in "Ii" else {"photometric": "mask", "subfiletype": 4}
            file.write(pages[kind], metadata=None, **options)
    image, *overviews = gaps("a.tif")
    np.testing.assert_array_equal(image, ~VALID)
    for overview in overviews:
        np.testing.assert_array_equal(overview, ~pages["m"] & ("m" in order))


@pytest.mark.parametrize("name", ["a.png", "a.tif", "a.webp"])
def test_fully_transparent_pixels_hold_no_data(name):
    pixels = counts((16, 24, 4), "u1")
    pixels[..., 3] = 255 * VALID
    Image.fromarray(pixels).save(name, lossless=True)
    np.testing.assert_array_equal(gaps(name), [~VALID])
    assert not gaps(name, alpha=False)[0].any()
    Image.fromarray(pixels * np.uint8([1, 1, 1, 0])).save(name, lossless=True)
    assert not gaps(name)[0].any()


def test_zeros_in_a_noisy_band_hide_nothing_even_if_it_is_marked_as_alpha():
    Image.fromarray(counts((16, 24, 4), "u1", 20)).save("a.png")
    assert not gaps("a.png")[0].any()


def test_the_fourth_band_of_an_array_is_alpha_only_if_it_looks_like_it():
    pixels = counts((16, 24, 4), "u1")
    np.save("data.npy", pixels)
    pixels[..., 3] = 255 * VALID
    np.save("picture.npy", pixels)
    assert [frames(name).shape[-1] for name in ("data.npy", "picture.npy")] == [4, 3]


@pytest.mark.parametrize(
    ("attributes", "fill", "missing"),
    [
        ({"_FillValue": np.int16(3), "missing_value": [5, 7]}, None, [3, 5, 7]),
        ({"valid_range": np.int16([2, 8])}, None, [0, 1, 9]),
        ({"valid_min": 1, "valid_max": 7}, None, [0, 8, 9]),
        ({"valid_max": 13.5, "scale_factor": 0.5, "add_offset": 10}, None, [8, 9]),
        ({"CodeMissingValue": np.bytes_("4"), "NoData": 2.0, "valid_range": "all"}, None, [2, 4]),
        ({}, 6, [6]),
        ({"units": "K"}, 0, []),
    ],
)
def test_no_data_in_hdf5(h5py, attributes, fill, missing):
    values = counts((9, 10), "i2", 10)
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("data", data=values, fillvalue=fill).attrs.update(attributes)
    np.testing.assert_array_equal(gaps("a.h5"), [np.isin(values, missing)])


@pytest.mark.parametrize(("dtype", "fill"), [("u1", 255), ("i1", -127)])
def test_netcdf_s_default_fill_is_a_valid_byte_unless_an_attribute_names_it(h5py, dtype, fill):
    values = np.where(VALID, counts(VALID.shape), fill).astype(dtype)
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("data", data=values, fillvalue=fill)
    assert not gaps("a.h5")[0].any()
    with h5py.File("a.h5", "r+") as file:
        file["data"].attrs["_FillValue"] = np.array(fill, dtype)
    np.testing.assert_array_equal(gaps("a.h5"), [~VALID])


@pytest.mark.parametrize(
    ("labels", "shape", "frames_shape"),
    [
        ("y x band", (9, 10, 6), (6, 9, 10, 1)),
        ("y x band", (9, 10, 3), (1, 9, 10, 3)),
        ("band y x", (6, 9, 10), (6, 9, 10, 1)),
        ("time y x band", (2, 9, 10, 6), (2, 9, 10, 6)),
        ("time band y x", (2, 6, 9, 10), (12, 9, 10, 1)),
    ],
)
def test_the_axes_labelled_y_and_x_are_the_frame(h5py, labels, shape, frames_shape):
    with h5py.File("a.h5", "w") as file:
        cube = file.create_dataset("cube", data=counts(shape))
        for axis, label in zip(cube.dims, labels.split(), strict=True):
            axis.label = label
    assert frames("a.h5").shape == frames_shape
    mirrored("a.h5", "b.h5")
    with h5py.File("b.h5") as file:
        expected = np.flip(counts(shape), labels.split().index("x"))
        np.testing.assert_array_equal(file["cube"], expected)


def test_unsigned_values_in_a_signed_dataset(h5py):
    values = counts((9, 10), "u1", 256)
    with h5py.File("a.h5", "w") as file:
        file["data"] = values.view("i1")
        file["data"].attrs.update(_Unsigned="true", _FillValue=np.int8(-1))
    np.testing.assert_array_equal(frames("a.h5").squeeze(), values, strict=True)
    assert layouts("a.h5")[0].no_data == 255
    mirrored("a.h5", "b.h5")
    with h5py.File("b.h5") as file:
        np.testing.assert_array_equal(file["data"], values.view("i1")[:, ::-1], strict=True)


@pytest.mark.parametrize("chunked", [False, True])
@pytest.mark.parametrize(
    ("convention", "count", "axis"),
    [
        ("velox", 20, 2),
        ("velox", 3, 2),
        ("y:theta:x", 20, 1),
        ("labels", 2, 2),
        ("scales", 20, 2),
        ("nexus", 20, 2),
    ],
)
def test_frames_lie_along_the_axis_that_the_file_names(h5py, convention, count, axis, chunked):
    stack = counts((count, 9, 10))
    stored = np.moveaxis(stack, 0, axis)
    name = "Data/Image/3f/Data" if convention == "velox" else "entry/data"
    with h5py.File("a.emd", "w") as file:
        data = file.create_dataset(name, data=stored, chunks=(3, 3, 2) if chunked else None)
        if convention == "nexus":
            data.parent.attrs["axes"] = ["y", "x", "energy"]
        for k, label in enumerate(["lat", "lon", "time"]):
            if convention == "labels":
                data.dims[k].label = label
            elif convention == "scales":
                file.create_dataset(label, stored.shape[k : k + 1], "f4").make_scale()
                data.dims[k].attach_scale(file[label])
        data.attrs["axes"] = convention
    np.testing.assert_array_equal(frames("a.emd")[..., 0], stack)
    mirrored("a.emd", "b.emd")
    with h5py.File("b.emd") as file:
        np.testing.assert_array_equal(file[name], np.moveaxis(stack[..., ::-1], 0, axis))


def test_indices_into_an_hdf5_palette_are_refused(h5py):
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("a", data=counts((9, 10), "u1")).attrs["IMAGE_SUBCLASS"] = (
            b"IMAGE_INDEXED"
        )
    with pytest.raises(ValueError, match="palette"):
        frames("a.h5")


@pytest.mark.parametrize(
    ("stored", "header", "read"),
    [
        ("i1", {}, "i1"),
        ("i1", {"nversion": 0, "ispg": 0, "dmin": 0, "dmax": 0}, "u1"),
        ("i1", {"nversion": 0, "ispg": 0, "dmin": -5}, "i1"),
        ("i1", {"dmax": 255}, "u1"),
        (">i2", {"dmax": 60000}, "u2"),
    ],
)
def test_the_signedness_of_older_mrc_files(stored, header, read):
    mrcfile = pytest.importorskip("mrcfile")
    with mrcfile.new("a.mrc", counts((9, 10), stored)) as file:
        for field, value in header.items():
            file.header[field] = value
    np.testing.assert_array_equal(frames("a.mrc").squeeze(), counts((9, 10), read), strict=True)


def test_an_mrc_map_with_other_axes_says_how_it_is_cut():
    with pytest.importorskip("mrcfile").new("a.mrc", counts((8, 9, 10))) as file:
        file.header.mapc, file.header.mapr, file.header.maps = 3, 1, 2
    assert "across Y" in mirrored("a.mrc", "b.mrc")


def test_mrc_in_bzip2_is_refused_by_name(tmp_path):
    (tmp_path / "a.mrc").write_bytes(bz2.compress(bytes(2000)))
    with pytest.raises(ValueError, match="packed with bzip2"):
        frames("a.mrc")


@pytest.mark.parametrize("compression", [None, "zlib"])
def test_tags_from_before_tiff_6_give_the_sign_and_the_alpha(compression):
    values = counts((9, 10, 2), "i2") - 50
    tags = [(32995, "H", 1, 1), (32996, "H", 1, 1)]
    options = {"planarconfig": "contig", "photometric": "minisblack", "compression": compression}
    tifffile.imwrite("a.tif", values.view("u2"), extratags=tags, **options)
    with tifffile.TiffFile("a.tif", mode="r+b") as tiff:  # Takes ExtraSamples out.
        tiff.filehandle.seek(tiff.pages[0].tags[338].offset)
        tiff.filehandle.write(struct.pack("<H", 337))
    np.testing.assert_array_equal(frames("a.tif")[0], values[..., :1], strict=True)
    mirrored("a.tif", "b.tif")
    np.testing.assert_array_equal(frames("b.tif")[0], values[:, ::-1, :1], strict=True)


@pytest.mark.parametrize(
    ("bands", "cards"),
    [
        (3, {}),
        (12, {"CTYPE1": "WAVE", "CTYPE2": "RA---TAN", "CTYPE3": "DEC--TAN"}),
        (12, {"CTYPE2": "X", "CTYPE3": "Y"}),
    ],
)
def test_a_fits_cube_may_start_with_its_bands(bands, cards):
    fits, cube = pytest.importorskip("astropy.io.fits"), counts((9, 10, bands))
    fits.writeto("a.fits", cube, fits.Header(cards))
    np.testing.assert_array_equal(frames("a.fits"), [cube])
    mirrored("a.fits", "b.fits")
    np.testing.assert_array_equal(fits.getdata("b.fits"), cube[:, ::-1])


@pytest.mark.parametrize(("bits", "row"), [(8, b"\0\1\1\0"), (4, b"\x01\x10\0\0")])
def test_a_bitmap_with_a_short_palette(tmp_path, bits, row):
    header = struct.pack("<2sIIIIiiHH6I", b"BM", 66, 0, 62, 40, 4, 1, 1, bits, 0, 4, 0, 0, 2, 0)
    (tmp_path / "a.bmp").write_bytes(header + bytes(4) + b"\xff\xff\xff\0" + row)
    assert frames("a.bmp").ravel().tolist() == [False, True, True, False]


def test_values_above_a_pgm_s_white_are_not_cut_off(tmp_path):
    (tmp_path / "a.pgm").write_bytes(b"P5 2 1 15\n\x03\x20")
    with pytest.raises(ValueError, match="reach 32, but the header allows 15"):
        frames("a.pgm")
