"""Small files that declare a huge size or count are refused before anything of that size exists."""

import struct
import tracemalloc
import zlib

import numpy as np
import pytest
import tifffile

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
    message, peak = refusal_and_peak(lambda: open_image(tmp_path / name))
    assert cause in message
    assert peak < 100 << 20


@pytest.mark.parametrize("spec", ["gaussian:1000", "disk:5000", "motion:1e9,0"])
def test_a_named_kernel_is_refused_before_it_is_built(spec):
    with pytest.raises(ValueError, match="at most"):
        read_kernel(spec)
