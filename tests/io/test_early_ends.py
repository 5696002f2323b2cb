"""Coded pixels that end early are refused, where a decoder would make up the rest."""

import numpy as np
import pytest
import tifffile
from PIL import Image
from roundtrip import counts, frames, mirrored

PAGE = counts((40, 50)) > 80


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def tiff_of_strip(strip, shape, **tags):
    tifffile.imwrite("a.tif", iter([strip]), shape=shape, dtype=bool, compression="zlib")
    with tifffile.TiffFile("a.tif", mode="r+b") as tiff:
        for name, value in tags.items():
            tiff.pages[0].tags[name].overwrite(value)


@pytest.mark.parametrize("share", [0.2, 0.5, 0.9])
@pytest.mark.parametrize(
    "compression", ["group4", "group3", "tiff_ccitt", "jpeg", "tiff_lzw", "packbits"]
)
def test_a_short_strip(compression, share):
    is_fax = compression in ("group4", "group3", "tiff_ccitt")
    Image.fromarray(PAGE if is_fax else counts((40, 50), "u1")).save(
        "a.tif", compression=compression
    )
    with tifffile.TiffFile("a.tif", mode="r+b") as tiff:
        tag = tiff.pages[0].tags["StripByteCounts"]
        tag.overwrite(int(tag.value[0] * share))
    with pytest.raises(ValueError, match=r"a\.tif: .*(damaged|corrupted)"):
        frames("a.tif")


@pytest.mark.parametrize(
    ("compression", "tags"),
    [("group4", {}), ("group4", {266: 2}), ("group3", {292: 1}), ("group3", {292: 5, 266: 2})],
)
def test_whole_fax_pages_are_read_in_strips_and_either_bit_order(compression, tags):
    Image.fromarray(PAGE).save("a.tif", compression=compression, tiffinfo=tags | {278: 16})
    np.testing.assert_array_equal(frames("a.tif")[0, ..., 0], PAGE)


def test_group_4_with_runs_of_no_length():
    lines = [
        "001" + "1011" + "0000110111" + "001" + "00110101" + "011" + "1",  # 4 white, 0, 0, 4 black
        "111",
        "111",
    ]
    bits = "".join(lines) + "000000000001" * 2
    strip = np.packbits(np.array(list(bits), int)).tobytes()
    tiff_of_strip(strip, (3, 16), Compression=4, PhotometricInterpretation=1)
    expected = np.tile(np.arange(16) // 4 == 1, (3, 1))
    np.testing.assert_array_equal(frames("a.tif")[0, ..., 0], expected)


@pytest.mark.parametrize("options", [{"tile": (16, 32)}, {"rowsperstrip": 16}])
@pytest.mark.parametrize("shape", [(40, 50), (40, 50, 3)])
def test_whole_jpeg_strips_and_tiles_are_read(shape, options):
    tifffile.imwrite("a.tif", counts(shape, "u1"), compression="jpeg", **options)
    np.testing.assert_array_equal(frames("a.tif").squeeze(), tifffile.imread("a.tif"))


@pytest.mark.parametrize("options", [{}, {"progressive": True}, {"restart_marker_blocks": 3}])
def test_a_jpeg_that_is_closed_in_the_middle(tmp_path, options):
    Image.fromarray(counts((40, 50, 3), "u1")).save("a.jpg", **options)
    with Image.open("a.jpg") as whole:
        np.testing.assert_array_equal(frames("a.jpg")[0], whole)
    data = (tmp_path / "a.jpg").read_bytes()
    (tmp_path / "a.jpg").write_bytes(data[:-60] + data[-2:])
    with pytest.raises(ValueError, match="end early"):
        mirrored("a.jpg", "b.png")
