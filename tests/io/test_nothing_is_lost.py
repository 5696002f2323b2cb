"""In every format: a file without a change is copied, and one that is replaced loses nothing."""

import gzip
import os
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image
from roundtrip import counts, frames, mirrored

from torch_blindinpaint.io import open_image, write_frames

COLOURS, STACK = counts((16, 24, 3), "u1"), counts((3, 16, 24))
LONG_AGO = 1e9


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def pyramid(name):
    with tifffile.TiffWriter(name) as file:
        file.write(STACK[0], subifds=1)
        file.write(STACK[0, ::2, ::2], subfiletype=1)


def hdf5(name):
    with pytest.importorskip("h5py").File(name, "w") as file:
        file.create_dataset("data", data=STACK / 7, scaleoffset=1)


def quantised_fits(name):
    fits = pytest.importorskip("astropy.io.fits")
    fits.HDUList([fits.PrimaryHDU(), fits.CompImageHDU(STACK[0] / 7)]).writeto(name)


def gzipped_fits(name):
    pytest.importorskip("astropy.io.fits").writeto(name, STACK)


def picture(name):
    Image.fromarray(COLOURS).save(name)


def palette(name):
    Image.fromarray(COLOURS).quantize(16).save(name)


def webp_with_a_chunk(name):
    picture(name)
    body = Path(name).read_bytes()[8:] + b"DPTH\4\0\0\0deep"
    Path(name).write_bytes(b"RIFF" + len(body).to_bytes(4, "little") + body)


WRITERS = {
    "lossy.webp": picture,
    "a.jpg": picture,
    "palette.png": palette,
    "palette.bmp": palette,
    "palette.tif": palette,
    "pyramid.tif": pyramid,
    "lossy.tif": lambda name: tifffile.imwrite(name, COLOURS, compression="jpeg"),
    "plain.pgm": lambda name: Path(name).write_text("P2 2 1 15 3 4"),
    "columns.npy": lambda name: np.save(name, np.asfortranarray(STACK)),
    "a.h5": hdf5,
    "a.fits.fz": quantised_fits,
    "a.fits.gz": gzipped_fits,
    "a.mrc": lambda name: pytest.importorskip("mrcfile").write(name, STACK),
}


def saved_unchanged(source, destination):
    with open_image(source) as image:
        return image.save(destination, image.frames(), overwrite=True)


@pytest.mark.parametrize("name", WRITERS)
def test_a_file_without_a_change_is_copied_or_left_alone(name):
    WRITERS[name](name)
    os.utime(name, (LONG_AGO, LONG_AGO))
    before = os.stat(name)
    assert saved_unchanged(name, f"out/{name}") == saved_unchanged(name, name) == []
    assert Path("out", name).read_bytes() == Path(name).read_bytes()
    assert os.stat(f"out/{name}").st_mtime == LONG_AGO
    assert os.stat(name).st_ctime_ns == before.st_ctime_ns


def test_a_copy_gains_or_loses_gzip_by_its_name():
    gzipped_fits("a.fits.gz")
    saved_unchanged("a.fits.gz", "b.fits")
    saved_unchanged("b.fits", "c.fits.gz")
    packed = [gzip.decompress(Path(name).read_bytes()) for name in ("a.fits.gz", "c.fits.gz")]
    assert packed == [Path("b.fits").read_bytes()] * 2


def test_the_copy_of_an_ome_tiff_names_itself():
    xml = '<OME UUID="urn:0"><TiffData><UUID FileName="a.ome.tif">urn:0</UUID></TiffData></OME>'
    tifffile.imwrite("a.ome.tif", STACK[0], description=xml, metadata=None, compression="zlib")
    saved_unchanged("a.ome.tif", "b.ome.tif")
    with Image.open("b.ome.tif") as result:
        assert result.tag_v2[270] == xml.replace("a.ome", "b.ome")


@pytest.mark.parametrize("name", ["a.tif", "a.npy", "a.fits.gz"])
def test_a_change_in_the_last_frame_alone_is_written(name):
    write_frames(name, STACK[..., None], frame_count=3)
    expected = STACK[..., None].copy()
    expected[2, 0, 0] += 1
    with open_image(name) as image:
        image.save(name, expected, overwrite=True)
    np.testing.assert_array_equal(frames(name), expected)


@pytest.mark.parametrize("name", ["a.png", "a.webp", "a.jpg", "a.bmp", "a.ppm", "a.npy", "a.tif"])
def test_data_that_follows_the_pixels_is_kept(name):
    np.save(name, COLOURS) if name == "a.npy" else picture(name)
    Path(name).write_bytes(Path(name).read_bytes() + b"an attachment")
    assert "dropped" not in mirrored(name, f"out/{name}")
    assert Path("out", name).read_bytes().endswith(b"an attachment")


@pytest.mark.parametrize(
    ("name", "write", "part"),
    [("a.tif", pyramid, "the pyramid levels"), ("a.webp", webp_with_a_chunk, "the DPTH chunk")],
)
def test_a_file_that_would_lose_a_part_is_not_replaced(tmp_path, name, write, part):
    write(name)
    before = Path(name).read_bytes()
    with open_image(name) as image, pytest.raises(ValueError, match=f"would lose {part}"):
        image.save(name, (frame // 2 for frame in image.frames()), overwrite=True)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [before]
    assert f"dropped {part}" in mirrored(name, f"out/{name}")


def test_a_png_with_the_suffix_of_a_jpeg_stays_lossless():
    Image.fromarray(COLOURS).save("a.jpg", "PNG")
    mirrored("a.jpg", "out/a.jpg")
    np.testing.assert_array_equal(frames("out/a.jpg")[0], COLOURS[:, ::-1])
