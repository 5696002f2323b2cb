"""TIFF storage, pages and tags."""

import numpy as np
import pytest
import tifffile
from PIL import Image, ImageSequence
from roundtrip import layouts, mirrored

from torch_blindinpaint.io import open_image


def noise(shape, dtype=np.uint16):
    return np.random.default_rng(0).integers(0, 100, shape).astype(dtype)


def add_one(folder):
    with open_image(folder / "in.tif") as image:
        image.save(folder / "out.tif", (frame + 1 for frame in image.frames()))
    return folder / "out.tif"


@pytest.mark.parametrize("dtype", ["uint8", "uint16", "int16", "float32"])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"byteorder": ">"},
        {"bigtiff": True},
        {"compression": "lzw", "predictor": True},
        {"compression": "packbits"},
        {"compression": "zlib", "tile": (16, 16), "byteorder": ">"},
    ],
    ids=str,
)
def test_storage_and_pages_are_kept(tmp_path, dtype, options):
    stack = noise((5, 20, 30), dtype)
    tifffile.imwrite(tmp_path / "in.tif", stack, **options)
    with tifffile.TiffFile(add_one(tmp_path)) as new, tifffile.TiffFile(tmp_path / "in.tif") as old:
        np.testing.assert_array_equal(new.asarray(), stack + 1, strict=True)
        assert (new.byteorder, new.is_bigtiff) == (old.byteorder, old.is_bigtiff)
        for name in ("compression", "predictor", "tile", "description"):
            assert getattr(new.pages[0], name) == getattr(old.pages[0], name)


def test_libtiff_reads_pages_of_different_sizes_with_their_own_tags(tmp_path):
    pages = [noise((6, 7)), noise((9, 5, 3), np.uint8)]
    with tifffile.TiffWriter(tmp_path / "in.tif") as writer:
        for number, page in enumerate(pages):
            tags = [(65000, "d", 1, number + 0.5, True), (286, 5, 1, (3, 4), True)]
            writer.write(page, compression="lzw", extratags=tags, resolution=(12.5, 25))
    with Image.open(add_one(tmp_path)) as result:
        assert result.n_frames == 2
        for number, page in enumerate(ImageSequence.Iterator(result)):
            assert [page.tag_v2[code] for code in (65000, 286, 282)] == [number + 0.5, 0.75, 12.5]
            np.testing.assert_array_equal(page, pages[number] + 1)


@pytest.mark.parametrize("planar", ["contig", "separate"])
@pytest.mark.parametrize(
    ("space", "marks"), [("rgb", (2, 0)), ("rgb", (0,)), ("minisblack", (0, 0, 1, 0, 0))]
)
def test_every_band_but_a_marked_alpha_is_data(tmp_path, planar, space, marks):
    is_data = [True] * (3 if space == "rgb" else 1) + [mark == 0 for mark in marks]
    pixels, axis = noise((8, 9, len(is_data))), 0 if planar == "separate" else 2
    options = {"photometric": space, "planarconfig": planar, "extrasamples": marks}
    tifffile.imwrite(tmp_path / "in.tif", np.moveaxis(pixels, 2, axis), **options)
    with tifffile.TiffFile(add_one(tmp_path)) as result:
        np.testing.assert_array_equal(np.moveaxis(result.asarray(), axis, 2), pixels + is_data)
        assert result.pages[0].extrasamples == marks
    with pytest.raises(ValueError, match=f"PNG cannot hold {len(is_data)} bands"):
        mirrored(tmp_path / "in.tif", tmp_path / "out.png")


@pytest.mark.parametrize(
    "options", [{}, {"truncate": True}, {"byteorder": ">"}, {"compression": "zlib"}], ids=str
)
def test_imagej_hyperstack(tmp_path, options):
    stack = noise((3, 2, 8, 9))
    metadata = {"axes": "ZCYX", "spacing": 0.5, "unit": "um", "Labels": list("abcdef")}
    tifffile.imwrite(tmp_path / "in.tif", stack, imagej=True, metadata=metadata, **options)
    with tifffile.TiffFile(add_one(tmp_path)) as new, tifffile.TiffFile(tmp_path / "in.tif") as old:
        np.testing.assert_array_equal(new.asarray(), stack + 1)
        assert new.imagej_metadata == old.imagej_metadata
        assert (new.series[0].dataoffset is None) == ("compression" in options)


def test_an_imagej_lookup_table_is_not_a_palette(tmp_path):
    pixels, table = noise((8, 9), np.uint8), noise((3, 256)) * 257
    tifffile.imwrite(tmp_path / "in.tif", pixels, imagej=True, colormap=table)
    with tifffile.TiffFile(add_one(tmp_path)) as result:
        np.testing.assert_array_equal(result.asarray(), pixels + 1)
        np.testing.assert_array_equal(result.pages[0].colormap, table)


def test_ome_description(tmp_path):
    stack = noise((2, 5, 8, 9))
    metadata = {"axes": "TZYX", "PhysicalSizeX": 0.2, "PhysicalSizeXUnit": "µm"}
    tifffile.imwrite(tmp_path / "in.tif", stack, ome=True, metadata=metadata)
    with tifffile.TiffFile(add_one(tmp_path)) as new, tifffile.TiffFile(tmp_path / "in.tif") as old:
        np.testing.assert_array_equal(new.asarray(), stack + 1)
        assert new.ome_metadata == old.ome_metadata


def test_lossy_compression_becomes_lossless(tmp_path):
    tifffile.imwrite(tmp_path / "in.tif", noise((32, 32, 3), np.uint8), compression="jpeg")
    with Image.open(add_one(tmp_path)) as result:
        np.testing.assert_array_equal(result, tifffile.imread(tmp_path / "in.tif") + 1)


def test_inverted_grey_stays_in_tiff(tmp_path):
    tifffile.imwrite(tmp_path / "in.tif", noise((8, 9)), photometric="miniswhite")
    with tifffile.TiffFile(add_one(tmp_path)) as result:
        assert result.pages[0].photometric == tifffile.PHOTOMETRIC.MINISWHITE
    with open_image(tmp_path / "in.tif") as image, pytest.raises(ValueError, match="white is zero"):
        image.save(tmp_path / "out.png", image.frames())


def test_a_stack_cut_between_pages_is_not_a_shorter_stack(tmp_path):
    tifffile.imwrite(tmp_path / "in.tif", noise((5, 20, 30)), compression="zlib")
    with tifffile.TiffFile(tmp_path / "in.tif") as whole:
        cut = whole.pages[3].offset
    (tmp_path / "in.tif").write_bytes((tmp_path / "in.tif").read_bytes()[:cut])
    with pytest.raises(ValueError, match="damaged after 3 pages"):
        open_image(tmp_path / "in.tif")


@pytest.mark.parametrize("compression", ["group4", "group3", "tiff_ccitt", "packbits", "raw"])
@pytest.mark.parametrize("white_is_zero", [False, True])
def test_scans_keep_their_coding_and_their_white(tmp_path, compression, white_is_zero):
    page = noise((20, 27)) > 20
    options = {"compression": compression, "tiffinfo": {262: int(not white_is_zero)}}
    first, second = Image.fromarray(page), Image.fromarray(~page)
    first.save(tmp_path / "one.tif", **options)
    first.save(tmp_path / "in.tif", save_all=True, append_images=[second], **options)
    mirrored(tmp_path / "in.tif", tmp_path / "out.tif")
    mirrored(tmp_path / "one.tif", tmp_path / "out.png")
    with Image.open(tmp_path / "out.tif") as result, Image.open(tmp_path / "out.png") as converted:
        result.seek(1)
        assert (result.mode, converted.mode, result.info["compression"]) == ("1", "1", compression)
        np.testing.assert_array_equal(result, ~page[:, ::-1])
        np.testing.assert_array_equal(converted, page[:, ::-1])


@pytest.mark.parametrize("compression", [1, 5, 32773])
def test_four_bits_stay_four_bits_and_white_stays_white(tmp_path, compression):
    greys = noise((8, 10), np.uint8) % 16
    strip = tifffile.TIFF.COMPRESSORS[compression](greys[:, ::2] << 4 | greys[:, 1::2])
    options = {"shape": greys.shape, "dtype": "u1", "compression": "zlib"}
    tifffile.imwrite(tmp_path / "in.tif", iter([bytes(strip)]), **options)
    with tifffile.TiffFile(tmp_path / "in.tif", mode="r+b") as tiff:
        tiff.pages[0].tags["BitsPerSample"].overwrite(4)
        tiff.pages[0].tags["Compression"].overwrite(compression)
    with Image.open(add_one(tmp_path)) as result:
        assert (result.tag_v2[258], result.tag_v2[259]) == ((4,), compression)
        np.testing.assert_array_equal(result, 17 * np.minimum(greys + 1, 15))
    assert "from 15 to 255" in mirrored(tmp_path / "in.tif", tmp_path / "out.png")
    with Image.open(tmp_path / "out.png") as result:
        np.testing.assert_array_equal(result, 17 * greys[:, ::-1])


def test_twelve_bits_of_colour_stay_packed(tmp_path):
    tifffile.imwrite(tmp_path / "in.tif", noise((8, 9, 3)) * 40, bitspersample=12)
    with tifffile.TiffFile(add_one(tmp_path)) as result:
        assert result.pages[0].bitspersample == 12
        np.testing.assert_array_equal(result.asarray(), noise((8, 9, 3)) * 40 + 1)


def test_overviews_are_restored_and_a_transparency_mask_is_copied(tmp_path):
    with tifffile.TiffWriter(tmp_path / "in.tif") as writer:
        writer.write(noise((16, 16)))
        writer.write(noise((16, 16)) > 50, photometric="mask", subfiletype=4)
        writer.write(noise((8, 8)), subfiletype=1)
    with tifffile.TiffFile(add_one(tmp_path)) as result:
        _, mask, overview = result.pages
        assert (mask.photometric, mask.subfiletype, overview.subfiletype) == (4, 4, 1)
        np.testing.assert_array_equal(mask.asarray(), noise((16, 16)) > 50)
        np.testing.assert_array_equal(overview.asarray(), noise((8, 8)) + 1)


@pytest.mark.parametrize(
    ("dtype", "text", "value"),
    [("f4", "-3.40282e+38", np.float32(-3.40282e38)), ("f4", "nan", np.nan), ("u1", "-9999", None)],
)
def test_the_no_data_value_is_one_of_the_dtype(tmp_path, dtype, text, value):
    tifffile.imwrite(tmp_path / "in.tif", noise((8, 9), dtype), extratags=[(42113, "s", 0, text)])
    np.testing.assert_equal(layouts(tmp_path / "in.tif")[0].no_data, value)


def test_a_colour_filter_array_is_a_mosaic(tmp_path):
    tags = [(33421, "H", 2, (6, 6))]
    tifffile.imwrite(tmp_path / "in.tif", noise((12, 12)), photometric="cfa", extratags=tags)
    assert layouts(add_one(tmp_path))[0].mosaic == 6
