"""TIFF storage, pages and tags."""

import numpy as np
import pytest
import tifffile
from PIL import Image, ImageSequence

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
def test_extra_samples_are_untouched(tmp_path, planar):
    pixels, axis = noise((8, 9, 5)), 0 if planar == "separate" else 2
    options = {"photometric": "rgb", "planarconfig": planar, "extrasamples": (2, 0)}
    tifffile.imwrite(tmp_path / "in.tif", np.moveaxis(pixels, 2, axis), **options)
    pixels[..., :3] += 1
    with tifffile.TiffFile(add_one(tmp_path)) as result:
        np.testing.assert_array_equal(np.moveaxis(result.asarray(), axis, 2), pixels)
        assert result.pages[0].extrasamples == (2, 0)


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
