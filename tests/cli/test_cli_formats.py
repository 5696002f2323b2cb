"""The files that people bring, through `blindinpaint restore`."""

import struct
import zlib

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageCms
from scenery import assert_restored, damaged_file, read, restore, scene
from scipy import ndimage


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("channels", [1, 3])
def test_colour_is_restored_and_alpha_is_untouched(channels):
    clean, noisy = scene(channels)
    alpha = scene(seed=1)[1]
    Image.fromarray(np.dstack([noisy, alpha])).save("in.png")
    assert restore("in.png -o out.png") == 0
    assert_restored(read("out.png")[..., :-1].squeeze(), clean, noisy)
    np.testing.assert_array_equal(read("out.png")[..., -1], alpha)


def test_a_palette_with_impulses_in_whole_pixels():
    clean, noisy = scene()
    colours = (255 * np.linspace(0, 1, 256)[:, None] ** [0.8, 1, 1.2]).astype(np.uint8)
    picture = Image.fromarray(noisy)
    picture.putpalette(colours.tobytes())
    picture.save("in.png")
    assert restore("in.png -o out.png") == 0
    assert_restored(read("out.png"), colours[clean], colours[noisy])


@pytest.mark.parametrize(("name", "mode"), [("a.jpg", "CMYK"), ("a.tif", "CMYK")])
def test_other_modes_are_refused_by_name(capsys, name, mode):
    Image.new(mode, (8, 8)).save(name)
    assert restore(f"{name} -o out") == 1
    assert capsys.readouterr().err.startswith(f"error: {name}: {mode}")


@pytest.mark.parametrize("channels", [1, 3])
def test_16_bit_png_keeps_its_low_bits(channels):
    clean, noisy = (image.astype(np.uint16) * 251 for image in scene(channels))
    imagecodecs.imwrite("in.png", noisy)
    assert restore("in.png -o out.png --keep-trusted") == 0
    result = imagecodecs.imread("out.png")
    assert_restored(result, clean, noisy)
    assert (result == noisy).mean() > 0.8


@pytest.mark.parametrize(
    ("dtype", "options"),
    [
        ("uint16", {"compression": "lzw"}),
        ("uint16", {"tile": (16, 16)}),
        ("int16", {"byteorder": ">"}),
        ("float32", {"bigtiff": True}),
        ("uint16", {"imagej": True, "resolution": (4, 4), "metadata": {"unit": "um"}}),
    ],
    ids=str,
)
def test_tiff_keeps_depth_pages_and_calibration(dtype, options):
    clean, noisy = np.stack([scene(seed=0), scene(seed=1)], axis=1).astype(dtype) * 16
    tifffile.imwrite("in.tif", noisy, **options)
    assert restore("in.tif -o out.tif") == 0
    with tifffile.TiffFile("in.tif") as old, tifffile.TiffFile("out.tif") as new:
        assert_restored(new.asarray(), clean, noisy)
        assert (new.imagej_metadata, new.is_bigtiff) == (old.imagej_metadata, old.is_bigtiff)
        for name in ("compression", "tile", "resolution"):
            assert getattr(new.pages[1], name) == getattr(old.pages[1], name)


def test_a_turned_photograph_and_its_mask_display_like_the_input():
    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    exif = Image.Exif()
    exif[274] = 6
    Image.fromarray(scene(3)[1]).save("in.JPG", exif=exif, icc_profile=profile, dpi=(300, 300))
    assert restore("in.JPG -o out.jpg --save-mask") == 0
    with Image.open("out.jpg") as result, Image.open("out_mask.png") as mask:
        assert result.getexif()[274] == mask.getexif()[274] == 6
        assert result.size == mask.size == (56, 48)
        assert (result.info["icc_profile"], result.info["dpi"]) == (profile, (300, 300))


def test_fits_keeps_headers_and_other_units():
    fits = pytest.importorskip("astropy.io.fits")
    clean, noisy = (image.astype(np.uint16) * 200 for image in scene())
    science = fits.ImageHDU(noisy, fits.Header([("EXPTIME", 30.0)]), name="SCI")
    fits.HDUList([fits.PrimaryHDU(), science, fits.ImageHDU(noisy, name="DQ")]).writeto("in.fits")
    assert restore("in.fits -o out.fits") == 0
    assert_restored(fits.getdata("out.fits", "SCI"), clean, noisy)
    assert fits.getheader("out.fits", "SCI") == fits.getheader("in.fits", "SCI")
    assert fits.getheader("out.fits", "SCI")["BZERO"] == 32768
    np.testing.assert_array_equal(fits.getdata("out.fits", "DQ"), noisy)


def test_big_endian_floats_with_nan():
    clean, noisy = (image.astype(">f4") - np.float32(100) for image in scene())
    np.save("in.npy", np.where(np.eye(48, 56), np.nan, noisy).astype(">f4"))
    assert restore("in.npy -o out.npy --compare") == 0
    assert_restored(np.load("out.npy"), clean, noisy)


def test_every_form_of_a_kernel_gives_the_same_file(tmp_path):
    weights = np.array([[0, 0, 0], [0, 4, 3], [0, 0, 1]], np.uint8)
    clean, noisy = scene()
    blurred = ndimage.convolve(clean.astype(float), weights / 8).round().astype(np.uint8)
    Image.fromarray(np.where(noisy == clean, blurred, noisy)).save("in.png")
    Image.fromarray(weights).save("k.png")
    np.save("k.npy", weights / 2)
    (tmp_path / "k.csv").write_bytes(b"\xef\xbb\xbf0;0;0\r\n0;0,5;0,375\r\n0;0;0,125\r\n")
    for kind in ("png", "npy", "csv"):
        assert restore(f"in.png -o {kind}.png --kernel k.{kind}") == 0
        np.testing.assert_array_equal(read(f"{kind}.png"), read("png.png"))
    assert np.std(read("png.png") - clean.astype(float)) < np.std(blurred - clean.astype(float))


@pytest.mark.parametrize(("text", "cause"), [("0 0\n0 0", "all zero"), ("1 nan", "NaN")])
def test_a_bad_kernel_stops_the_run(tmp_path, capsys, text, cause):
    damaged_file(tmp_path / "in.png")
    (tmp_path / "k.txt").write_text(text)
    assert restore("in.png -o out.png --kernel k.txt") == 2
    assert cause in capsys.readouterr().err
    assert not (tmp_path / "out.png").exists()


def test_the_pixel_limit_names_the_option_that_lifts_it(tmp_path, capsys):
    data = damaged_file(tmp_path / "in.png").read_bytes()
    header = b"IHDR" + struct.pack(">II", 100_000, 100_000) + data[24:29]
    checksum = struct.pack(">I", zlib.crc32(header))
    (tmp_path / "huge.png").write_bytes(data[:12] + header + checksum + data[33:])
    assert restore("huge.png -o out") == 1
    assert "500,000,000 pixels; raise it with --max-pixels" in capsys.readouterr().err
    assert restore(f"in.png -o out --max-pixels {48 * 56 - 1}") == 1
    assert restore(f"in.png -o out --max-pixels {48 * 56}") == 0


def test_a_kernel_larger_than_the_frame_is_refused(tmp_path, capsys):
    damaged_file(tmp_path / "in.png")
    assert restore("in.png -o out.png --kernel gaussian:100") == 1
    assert "601 pixels across, is larger than the frame" in capsys.readouterr().err
