"""Small files that declare a huge size or count are refused before anything of that size exists."""

import gzip
import struct
import tracemalloc
import zlib
from contextlib import suppress

import numpy as np
import pytest
import tifffile
from PIL import Image

from torch_blindinpaint.io import open_image, read_kernel

CASES = []


def case(name, cause):
    def register(make):
        CASES.append(pytest.param(make, name, cause, id=make.__name__))
        return make

    return register


def png(*chunks):
    return b"\x89PNG\r\n\x1a\n" + b"".join(
        struct.pack(">I", len(body)) + name + body + struct.pack(">I", zlib.crc32(name + body))
        for name, body in (*chunks, (b"IEND", b""))
    )


def png_header(side):
    return b"IHDR", struct.pack(">IIBBBBB", side, side, 8, 0, 0, 0, 0)


def tiff_with(path, tags, **options):
    tifffile.imwrite(path, np.zeros((16, 16), np.uint8), compression="zlib", **options)
    with tifffile.TiffFile(path, mode="r+b") as tiff:
        for name, value in tags.items():
            tiff.pages[0].tags[name].overwrite(value, dtype="I")


@case("a.png", "one IHDR")
def png_with_a_second_header(path):
    pixels = b"IDAT", zlib.compress(bytes(40001 * 10))
    path.write_bytes(png(png_header(40000), pixels, png_header(8)))


@case("a.tif", "tiles of 32768 x 32768")
def tiff_with_huge_tiles(path):
    tiff_with(path, {"TileWidth": 32768, "TileLength": 32768}, tile=(16, 16))


@case("a.png", "too short for 20000 x 20000")
def png_without_its_pixels(path):
    path.write_bytes(png(png_header(20000), (b"IDAT", zlib.compress(bytes(100)))))


@case("a.tif", "lists 1 of its 1,250 strips")
def tiff_without_its_strips(path):
    tiff_with(path, {"ImageWidth": 20000, "ImageLength": 20000})


@case("a.tif", "--max-pixels")
def tiff_with_many_bands(path):
    tiff_with(path, {"ImageWidth": 2000, "ImageLength": 2000, "SamplesPerPixel": 60000})


def tiff_of_pages(path, count, side, more=()):
    """Pages that share one empty strip, and 400 kB at offset 8 for the tags in `more`."""
    tags = [(256, 4, 1, side), (257, 4, 1, side), (258, 3, 1, 8), (259, 3, 1, 8), (262, 3, 1, 1)]
    tags += [(273, 4, 1, 8), (279, 4, 1, 0), *more]
    page = struct.pack("<H", len(tags)) + b"".join(struct.pack("<HHII", *tag) for tag in tags)
    first = 400_008 if more else 8
    following = [first + k * (len(page) + 4) for k in range(1, count)] + [0]
    pages = b"".join(page + struct.pack("<I", offset) for offset in following)
    path.write_bytes(b"II*\0" + struct.pack("<I", first) + bytes(first - 8) + pages)


@case("a.tif", "40,000,000,000 pixels in")
def tiff_with_many_empty_pages(path):
    tiff_of_pages(path, 100, 20000)


@case("a.tif", "far more metadata")
def tiff_whose_pages_share_a_large_tag(path):
    tiff_of_pages(path, 2000, 16, [(65000, 7, 400_000, 8)])


@case("a.tif", "far more metadata")
def tiff_whose_descriptions_overlap(path):
    tiff_of_pages(path, 1, 16, [(270, 2, 400_000, 8)] * 4000)


def patched(path, marker, skip, replacement, **options):
    Image.new("RGB", (16, 16)).save(path, **options)
    data = path.read_bytes()
    start = data.index(marker) + skip
    path.write_bytes(data[:start] + replacement + data[start + len(replacement) :])


@case("a.jpg", "too short for 20000 x 20000")
def jpeg_without_its_blocks(path):
    patched(path, b"\xff\xc0", 5, struct.pack(">HH", 20000, 20000))


@case("a.jpg", "scans")
def jpeg_with_endless_scans(path):
    Image.new("L", (16, 16)).save(path, progressive=True)
    data = path.read_bytes()
    path.write_bytes(data[:-2] + data[data.rindex(b"\xff\xda") : -2] * 5000 + data[-2:])


@case("a.webp", "--max-pixels")
def webp_with_a_huge_canvas(path):
    patched(path, b"VP8X", 12, (60000).to_bytes(3, "little") * 2, xmp=b"<x/>")


@case("a.bmp", "truncated")
def bmp_without_its_rows(path):
    patched(path, b"BM", 18, struct.pack("<ii", 20000, 20000))


@case("a.pgm", "truncated")
def pgm_without_its_values(path):
    path.write_bytes(b"P2 20000 20000 255 1 2 3")


@case("a.npy", "truncated")
def npy_without_its_frames(path):
    with path.open("wb") as file:
        header = {"descr": "|u1", "fortran_order": False, "shape": (10**12, 8, 8)}
        np.lib.format.write_array_header_1_0(file, header)


def fits_header(*axes, **cards):
    lengths = {f"NAXIS{k}": length for k, length in enumerate(axes, start=1)}
    cards = {"SIMPLE": True, "BITPIX": 8, "NAXIS": len(axes), **lengths, **cards}
    return pytest.importorskip("astropy.io.fits").Header(cards).tostring().encode()


@case("a.fits", "1000000000 axes")
def fits_with_endless_axes(path):
    path.write_bytes(fits_header(NAXIS=10**9))


@case("a.fits.gz", "truncated")
def gzipped_fits_without_its_planes(path):
    path.write_bytes(gzip.compress(fits_header(100, 100, 10**9)))


@case("a.fits.gz", "1,000,000 frames in")
def gzipped_fits_of_countless_planes(path):
    path.write_bytes(gzip.compress(fits_header(1, 1, 10**6) + bytes(10**6)))


@case("a.fits.gz", "far more metadata")
def gzipped_fits_with_an_endless_header(path):
    path.write_bytes(gzip.compress(b"SIMPLE  =") + gzip.compress(b" " * 10**6) * 20)


@case("a.fits.fz", "20,000 tiles")
def fits_without_its_tiles(path):
    fits = pytest.importorskip("astropy.io.fits")
    fits.CompImageHDU(np.zeros((16, 16), "i2")).writeto(path)
    old, new = (fits.Card("ZNAXIS2", rows).image[:30].encode() for rows in (16, 20000))
    path.write_bytes(path.read_bytes().replace(old, new))


@case("a.h5", "next to none of it was written")
def hdf5_without_its_frames(path):
    with pytest.importorskip("h5py").File(path, "w") as file:
        file.create_dataset("data", (10**9, 64, 64), "u2", chunks=(1, 64, 64))[0] = 1


@case("a.h5", "chunks of (30000, 30000)")
def hdf5_with_huge_chunks(path):
    with pytest.importorskip("h5py").File(path, "w") as file:
        file.create_dataset("data", (16, 16), "f4", chunks=(30000, 30000), maxshape=(None, None))


@case("a.mrc", "truncated")
def mrc_with_a_huge_extended_header(path):
    pytest.importorskip("mrcfile").write(path, np.zeros((16, 16), "f4"))
    data = path.read_bytes()
    path.write_bytes(data[:92] + struct.pack("<i", 2**31 - 1) + data[96:])


def refusal_and_peak(action):
    """Return the message with which `action` fails, and the most memory that it held."""
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=r"\A.+\Z") as refusal:
            action()
        return str(refusal.value), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(("make", "name", "cause"), CASES)
def test_a_file_is_refused_as_it_is_opened(tmp_path, make, name, cause):
    make(tmp_path / name)
    with suppress(ValueError):
        open_image(tmp_path / name)  # Imports the format's library, which is slow while traced.
    message, peak = refusal_and_peak(lambda: open_image(tmp_path / name))
    assert cause in message
    assert peak < 100 << 20


@pytest.mark.parametrize("spec", ["gaussian:1000", "disk:5000", "motion:1e9,0"])
def test_a_named_kernel_is_refused_before_it_is_built(spec):
    with pytest.raises(ValueError, match="at most"):
        read_kernel(spec)


def test_a_huge_picture_is_no_kernel(tmp_path):
    Image.new("1", (4000, 4000)).save(tmp_path / "kernel.png")
    with pytest.raises(ValueError, match="this has 4000 x 4000"):
        read_kernel(str(tmp_path / "kernel.png"))
