"""Whatever can be read can be written, and the writer keeps or names all that the reader found."""

import json
import os
import struct
from xml.etree import ElementTree

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image
from roundtrip import counts, frames, mirrored

from torch_blindinpaint.io import open_image


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def with_tags(values, tags, **options):
    tifffile.imwrite("a.tif", values, metadata=None, **options)
    with tifffile.TiffFile("a.tif", mode="r+b") as tiff:
        for name, value in tags.items():
            tiff.pages[0].tags[name].overwrite(value)


@pytest.mark.parametrize(
    ("dtype", "tags", "options"),
    [
        ("i4", {"SampleFormat": 3}, {"predictor": 2}),
        ("i2", {"SampleFormat": 3}, {"predictor": 2}),
        ("i4", {"SampleFormat": 3}, {"predictor": 2, "byteorder": ">"}),
        ("u8", {}, {"predictor": None}),
        ("u2", {"Predictor": 1}, {"predictor": 2}),
        ("f4", {"Predictor": 34894}, {"predictor": 3}),
        ("u2", {"ExtraSamples": (999,)}, {}),
        ("u2", {"ExtraSamples": (0, 0, 0)}, {}),
        ("u2", {"ResolutionUnit": 0}, {"resolution": (3, 3)}),
        ("u2", {"ResolutionUnit": 77}, {"resolution": (3, 3)}),
        ("u2", {"NewSubfileType": 24}, {"subfiletype": 1}),
        ("i2", {"SampleFormat": 4}, {}),
        ("u2", {"Compression": 32946}, {}),
    ],
    ids=str,
)
def test_odd_tiff_settings(dtype, tags, options):
    values = counts((9, 10, 4), dtype)
    if "SampleFormat" in tags:
        values = values[..., 0]
    else:
        options |= {"photometric": "rgb", "extrasamples": [0]}
    with_tags(values, tags, compression="zlib", **options)
    mirrored("a.tif", "b.tif")
    np.testing.assert_array_equal(tifffile.imread("b.tif"), tifffile.imread("a.tif")[:, ::-1])
    if tags == {"ExtraSamples": (999,)} or "ResolutionUnit" in tags:
        with tifffile.TiffFile("b.tif") as result:
            assert all(result.pages[0].tags[name].value == tags[name] for name in tags)


def test_three_channels_of_one_bit():
    bits = counts((9, 10, 3)) > 50
    strip = imagecodecs.zlib_encode(np.packbits(bits.reshape(9, -1), axis=1))
    options = {"shape": bits.shape, "dtype": "u1", "compression": "zlib"}
    with_tags(iter([bytes(strip)]), {"BitsPerSample": (1, 1, 1)}, **options)
    mirrored("a.tif", "b.tif")
    np.testing.assert_array_equal(tifffile.imread("b.tif"), bits[:, ::-1])


def test_integers_of_64_bits_under_a_predictor():
    values = counts((9, 10), "i8")
    strip = imagecodecs.zlib_encode(np.diff(values, prepend=0))
    options = {"shape": (9, 20), "dtype": "i4", "predictor": 2, "compression": "zlib"}
    with_tags(iter([bytes(strip)]), {"BitsPerSample": 64, "ImageWidth": 10}, **options)
    mirrored("a.tif", "b.tif")
    np.testing.assert_array_equal(tifffile.imread("b.tif"), values[:, ::-1])


@pytest.mark.parametrize(
    ("name", "options"),
    [("Lab", {"photometric": "cielab"}), ("LogLuv", {}), ("old-style JPEG", {})],
)
def test_other_colour_spaces_are_refused_by_name(name, options):
    tags = {"LogLuv": {"PhotometricInterpretation": 32845}, "old-style JPEG": {"Compression": 6}}
    with_tags(counts((9, 10, 3), "u1"), tags.get(name, {}), **options)
    with pytest.raises(ValueError, match=f"(?i){name}.* not supported"):
        frames("a.tif")


def micro_manager_file(pixels, compression):
    """One page, behind a header that points to a summary and an index."""
    summary, strip = json.dumps({"Prefix": "cells"}).encode().ljust(24), pixels.tobytes()
    strip = imagecodecs.zlib_encode(strip) if compression == 8 else strip
    first = 40 + len(summary) + 28
    tags = {256: 10, 257: 9, 258: 16, 259: compression, 262: 1, 273: first + 90, 279: len(strip)}
    parts = [
        struct.pack("<2sH9I", b"II", 42, first, 54773648, 64, 0, 0, 0, 0, 2355492, len(summary)),
        summary,
        struct.pack("<7IH", 3453623, 1, 0, 0, 0, 0, first, len(tags)),
        *(struct.pack("<HHII", code, 4, 1, value) for code, value in tags.items()),
    ]
    return b"".join(parts) + bytes(4) + strip


def test_micro_manager_s_header_and_index_are_kept_or_named(tmp_path):
    pixels = counts((9, 10), "<u2")
    (tmp_path / "a.tif").write_bytes(micro_manager_file(pixels, 1))
    assert mirrored("a.tif", "b.tif") == ""
    assert (tmp_path / "b.tif").read_bytes() == micro_manager_file(pixels[:, ::-1], 1)
    assert "dropped Micro-Manager's header and index" in mirrored("a.tif", "b.png")
    (tmp_path / "a.tif").write_bytes(micro_manager_file(pixels, 8))
    assert "dropped Micro-Manager's header and index" in mirrored("a.tif", "c.tif")


def ome_file(**options):
    planes = "".join(
        f'<TiffData FirstT="{t}" IFD="0"><UUID FileName="{name}.ome.tif">urn:{t}</UUID></TiffData>'
        for t, name in enumerate("ax")
    )
    sizes = 'SizeX="10" SizeY="9" SizeZ="1" SizeC="1" SizeT="2"'
    pixels = f'<Pixels DimensionOrder="XYZCT" Type="uint16" {sizes}>{planes}</Pixels>'
    xml = f'<OME UUID="urn:0"><Image>{pixels}</Image></OME>'
    tifffile.imwrite("a.ome.tif", counts((9, 10)), description=xml, metadata=None, **options)


def test_the_first_file_of_an_ome_series_is_whole():
    ome_file(extratags=[(270, "s", 0, "ImageJ=1.53\nimages=50\n")])
    assert "also reads x.ome.tif" in mirrored("a.ome.tif", "b.ome.tif")
    np.testing.assert_array_equal(frames("b.ome.tif").squeeze(), counts((9, 10))[:, ::-1])


@pytest.mark.parametrize("description", ["ImageJ=1.53\nimages=5\n", '{"shape": [5, 40, 50]}'])
def test_a_page_that_was_split_from_a_stack_is_whole(description):
    Image.fromarray(counts((40, 50))).save("a.tif", description=description)
    np.testing.assert_array_equal(frames("a.tif")[..., 0], [counts((40, 50))])


@pytest.mark.skipif(os.name != "posix", reason="Windows forbids such names")
@pytest.mark.parametrize("compression", [None, "zlib"])
def test_ome_xml_stays_valid_under_any_name(compression):
    ome_file(compression=compression)
    mirrored("a.ome.tif", "b\x1b\n.ome.tif")
    with tifffile.TiffFile("b\x1b\n.ome.tif") as result:
        root = ElementTree.fromstring(result.pages[0].description)
    assert [len(planes) for planes in root.iter("TiffData")] == [0, 1]


@pytest.mark.parametrize("is_marked", [True, False])
def test_a_bitmap_keeps_its_alpha(tmp_path, is_marked):
    pixels = counts((9, 11, 4), "u1")
    Image.fromarray(pixels).save("a.bmp")  # Its header does not say what the fourth byte is.
    if is_marked:
        (tmp_path / "a.bmp").write_bytes(imagecodecs.bmp_encode(pixels))
    assert mirrored("a.bmp", "b.bmp") == ""
    pixels[..., :3] = pixels[:, ::-1, :3]
    Image.fromarray(pixels).save("expected.bmp")
    expected = (
        imagecodecs.bmp_encode(pixels) if is_marked else (tmp_path / "expected.bmp").read_bytes()
    )
    assert (tmp_path / "b.bmp").read_bytes() == expected
    assert ("alpha" in mirrored("a.bmp", "b.png")) != is_marked


@pytest.mark.parametrize(("dtype", "digits"), [("f4", 1), ("u2", 7), ("u2", 0)])
def test_a_lossy_hdf5_filter_is_not_applied_again(dtype, digits):
    h5py = pytest.importorskip("h5py")
    with h5py.File("a.h5", "w") as file:
        options = {"scaleoffset": digits, "chunks": (2, 4, 10), "compression": "gzip"}
        data = file.create_dataset("data", data=counts((3, 9, 10), dtype), **options)
        file.attrs["plot"] = data.ref
    new = frames("a.h5")
    new[:, 0, 0] = 1000.0123
    with open_image("a.h5") as image:
        notes = image.save("b.h5", new)
    with h5py.File("b.h5") as file:
        np.testing.assert_array_equal(file[file.attrs["plot"]], new[..., 0])
    assert any("lossy filter" in note for note in notes) == (digits > 0)


@pytest.mark.parametrize("size", [512, 4096, 1 << 20])
def test_hdf5_after_a_user_block_that_looks_like_another_format(tmp_path, size):
    h5py = pytest.importorskip("h5py")
    with h5py.File("a.h5", "w", userblock_size=size) as file:
        file["data"] = counts((9, 10))
    with (tmp_path / "a.h5").open("r+b") as file:
        file.write(b"P5 beamline")
    mirrored("a.h5", "b.h5")
    assert (tmp_path / "b.h5").read_bytes().startswith(b"P5 beamline")
    np.testing.assert_array_equal(frames("b.h5").squeeze(), counts((9, 10))[:, ::-1])


@pytest.mark.parametrize("cards", [{}, {"BZERO": 2**63}, {"BSCALE": 3}])
def test_wide_fits_integers_with_a_blank_keep_every_bit(cards):
    fits = pytest.importorskip("astropy.io.fits")
    stored = 2**60 + counts((9, 10), "i8")
    stored[4, 4] = -7
    unit = fits.PrimaryHDU(stored)
    unit.header.update(BLANK=-7, **cards)
    unit.writeto("a.fits")
    with open_image("a.fits") as image:
        ((frame, gaps),) = image.frames_with_gaps()
        frame[0, 0] = cards.get("BZERO", 0) + 30
        image.save("b.fits", [frame])
    stored[0, 0] = 30 // cards.get("BSCALE", 1)
    assert np.argwhere(gaps[..., 0]).tolist() == [[4, 4]]
    np.testing.assert_array_equal(fits.getdata("b.fits", do_not_scale_image_data=True), stored)


def test_checksums_hold_in_a_header_with_irregular_cards(tmp_path):
    fits = pytest.importorskip("astropy.io.fits")
    fits.writeto("a.fits", counts((9, 10)), fits.Header({"FILTER": "Ha"}), checksum=True)
    data = (tmp_path / "a.fits").read_bytes().replace(b"'Ha      '", b" Ha \xb5     ")
    (tmp_path / "a.fits").write_bytes(data)
    mirrored("a.fits", "b.fits")
    result = (tmp_path / "b.fits").read_bytes()
    assert int(np.frombuffer(result, ">u4").sum(dtype="u8")) % (2**32 - 1) == 0
    assert len(result) == len(data)
    np.testing.assert_array_equal(frames("b.fits").squeeze(), counts((9, 10))[:, ::-1])
