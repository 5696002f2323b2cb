"""PNG, JPEG, WebP, BMP and PNM, checked against Pillow and against bytes built by hand."""

import struct
import zlib

import numpy as np
import pytest
import tifffile
from PIL import Image, ImageCms, ImageOps, PngImagePlugin

from torch_blindinpaint.cli.marks import upright
from torch_blindinpaint.io import open_image, read_mask, write_frames

ORIENTATION = 274


def noise(shape, dtype=np.uint8):
    return np.random.default_rng(0).integers(0, np.iinfo(dtype).max, shape, dtype)


def invert(source, destination):
    with open_image(source) as image:
        frames = list(image.frames())
        image.save(destination, (~frame for frame in frames))
    return frames[0]


def png_bytes(width, height, colour_type, rows):
    def chunk(name, body):
        return (
            struct.pack(">I", len(body)) + name + body + struct.pack(">I", zlib.crc32(name + body))
        )

    header = chunk(b"IHDR", struct.pack(">IIBBBBB", width, height, 16, colour_type, 0, 0, 0))
    pixels = zlib.compress(b"".join(b"\0" + row.astype(">u2").tobytes() for row in rows))
    return b"\x89PNG\r\n\x1a\n" + header + chunk(b"IDAT", pixels) + chunk(b"IEND", b"")


@pytest.mark.parametrize(
    ("suffix", "samples"),
    [(".png", n) for n in (1, 2, 3, 4)]
    + [(".webp", 3), (".webp", 4), (".bmp", 1), (".bmp", 3), (".pgm", 1), (".ppm", 3)],
)
def test_colour_is_replaced_and_alpha_is_untouched(tmp_path, suffix, samples):
    pixels, colours = noise((9, 7, samples)), 3 if samples >= 3 else 1
    Image.fromarray(pixels.squeeze()).save(tmp_path / f"in{suffix}", lossless=True, exact=True)
    frame = invert(tmp_path / f"in{suffix}", tmp_path / f"out{suffix}")
    np.testing.assert_array_equal(frame, pixels[..., :colours])
    assert frame.flags.writeable
    pixels[..., :colours] ^= 255
    with Image.open(tmp_path / f"out{suffix}") as result:
        np.testing.assert_array_equal(result, pixels.squeeze())


@pytest.mark.parametrize(("colour_type", "samples"), [(0, 1), (4, 2), (2, 3), (6, 4)])
def test_16_bit_png_keeps_every_bit(tmp_path, colour_type, samples):
    pixels, colours = noise((5, 6, samples), np.uint16), 3 if samples >= 3 else 1
    (tmp_path / "in.png").write_bytes(png_bytes(6, 5, colour_type, pixels))
    frame = invert(tmp_path / "in.png", tmp_path / "inverted.png")
    np.testing.assert_array_equal(frame, pixels[..., :colours])
    invert(tmp_path / "inverted.png", tmp_path / "back.tif")
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "back.tif"), pixels.squeeze())


@pytest.mark.parametrize(
    ("name", "mode", "options", "expanded"),
    [
        ("in.png", "P", {}, "RGB"),
        ("in.png", "P", {"transparency": 3}, "RGBA"),
        ("in.png", "L", {"transparency": 3}, "LA"),
        ("in.png", "RGB", {"transparency": (1, 2, 3)}, "RGBA"),
        ("in.bmp", "P", {}, "RGB"),
        ("in.tif", "P", {}, "RGB"),
    ],
)
def test_palettes_and_transparent_colours_are_expanded(tmp_path, name, mode, options, expanded):
    Image.fromarray(noise((20, 20, 3))).quantize(16).convert(mode).save(tmp_path / name, **options)
    destination = (tmp_path / name).with_stem("out")
    invert(tmp_path / name, destination.with_stem("inverted"))
    invert(destination.with_stem("inverted"), destination)
    with Image.open(tmp_path / name) as original, Image.open(destination) as result:
        assert result.mode == expanded
        np.testing.assert_array_equal(result, original.convert(expanded))


@pytest.mark.parametrize("source", [".png", ".jpg", ".tif", ".webp"])
@pytest.mark.parametrize("target", [".png", ".jpg", ".tif", ".webp"])
def test_orientation_profile_and_resolution_survive(tmp_path, source, target):
    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    exif = Image.Exif()
    exif[ORIENTATION] = 6
    picture = Image.fromarray(noise((8, 12, 3)))
    picture.save(tmp_path / f"in{source}", exif=exif, icc_profile=profile, dpi=(300, 150))
    assert invert(tmp_path / f"in{source}", tmp_path / f"out{target}").shape == (8, 12, 3)
    with Image.open(tmp_path / f"out{target}") as result:
        assert result.getexif()[ORIENTATION] == 6
        assert result.info["icc_profile"] == profile
        if ".webp" not in (source, target):
            assert [float(dots) for dots in result.info["dpi"]] == pytest.approx([300, 150], 1e-3)


def test_png_text_is_kept(tmp_path):
    notes = PngImagePlugin.PngInfo()
    notes.add_itxt("Title", "Zürich, 5 µm")
    Image.fromarray(noise((4, 4))).save(tmp_path / "in.png", pnginfo=notes)
    invert(tmp_path / "in.png", tmp_path / "out.png")
    with Image.open(tmp_path / "out.png") as result:
        assert result.text == {"Title": "Zürich, 5 µm"}


def test_jpeg_keeps_fine_colour_detail(tmp_path):
    pixels = noise((32, 32, 3))
    Image.fromarray(pixels).save(tmp_path / "in.png")
    invert(tmp_path / "in.png", tmp_path / "out.JPG")
    with Image.open(tmp_path / "out.JPG") as result:
        assert np.abs(np.asarray(result, float) - ~pixels).mean() < 3


def test_pnm_keeps_its_values_and_its_white_level(tmp_path):
    (tmp_path / "in.ppm").write_bytes(b"P3\n# camera\n2 1\n4095\n1 2 3 300 4000 4095\n")
    with open_image(tmp_path / "in.ppm") as image:
        image.save(tmp_path / "out.ppm", (frame + 1 for frame in image.frames()))
    expected = b"P6\n# camera\n2 1\n4095\n" + struct.pack(">6H", 2, 3, 4, 301, 4001, 4095)
    assert (tmp_path / "out.ppm").read_bytes() == expected


@pytest.mark.parametrize(
    "content",
    [
        b"P5#after the magic\n2 1 255\n\n\x07",
        b"P5\r#ends in CR\r2 1\r255\r\n\x07",
        b"P5 2#as white space\n1 255#and here\n\n\x07",
        b"P2 2 1 255 10 # among the values\n7",
    ],
)
def test_pnm_comments_may_stand_anywhere(tmp_path, content):
    (tmp_path / "in.pgm").write_bytes(content)
    assert invert(tmp_path / "in.pgm", tmp_path / "out.pgm").ravel().tolist() == [10, 7]
    assert invert(tmp_path / "out.pgm", tmp_path / "out.png").ravel().tolist() == [245, 248]


@pytest.mark.parametrize("name", ["out.png", "out.tif"])
def test_a_pgm_s_white_stays_white(tmp_path, name):
    (tmp_path / "in.pgm").write_bytes(b"P2 3 1 1023 0 341 1023")
    with open_image(tmp_path / "in.pgm") as image:
        image.save(tmp_path / name, image.frames())
    with Image.open(tmp_path / name) as result:
        assert np.array(result).tolist() == [[0, 21845, 65535]]


@pytest.mark.parametrize("name", ["a.jpg", "a.tif"])
def test_cmyk_is_refused_by_name(tmp_path, name):
    Image.new("CMYK", (8, 8)).save(tmp_path / name)
    with pytest.raises(ValueError, match=": CMYK images are not supported"):
        open_image(tmp_path / name)


@pytest.mark.parametrize("source", ["in.png", "palette.png", "in.bmp", "in.pbm", "in.tif"])
@pytest.mark.parametrize("target", ["out.png", "out.bmp", "out.pbm", "out.tif"])
def test_one_bit_stays_one_bit(tmp_path, source, target):
    page = noise((9, 11)) > 100
    picture = Image.fromarray(page)
    if source == "palette.png":
        picture = Image.fromarray((~page).astype(np.uint8))
        picture.putpalette([255] * 3 + [0] * 3)
    picture.save(tmp_path / source)
    invert(tmp_path / source, tmp_path / target)
    with Image.open(tmp_path / target) as result:
        np.testing.assert_array_equal(result, ~page, strict=True)


@pytest.mark.parametrize("name", ["a.png", "a.webp"])
def test_animations_are_refused(tmp_path, name):
    first, second = (Image.fromarray(frame) for frame in noise((2, 8, 8, 3)))
    first.save(tmp_path / name, save_all=True, append_images=[second])
    with pytest.raises(ValueError, match="TIFF stack"):
        open_image(tmp_path / name)


def test_a_huge_header_is_refused_unread(tmp_path):
    (tmp_path / "huge.png").write_bytes(png_bytes(100_000, 100_000, 0, []))
    with pytest.raises(ValueError, match="--max-pixels"):
        open_image(tmp_path / "huge.png")


def test_content_decides_the_format(tmp_path):
    Image.fromarray(noise((4, 5))).save(tmp_path / "in.jpg", "PNG")
    np.testing.assert_array_equal(
        invert(tmp_path / "in.jpg", tmp_path / "a.png")[..., 0], noise((4, 5))
    )


@pytest.mark.parametrize("name", ["mask.png", "mask.tif", "mask.bmp"])
@pytest.mark.parametrize("mode", ["1", "L"])
def test_masks_may_be_1_bit(tmp_path, name, mode):
    mask = noise((9, 11)) > 200
    Image.fromarray(mask).convert(mode).save(tmp_path / name)
    np.testing.assert_array_equal(read_mask(tmp_path / name), mask[..., None], strict=True)


@pytest.mark.parametrize("orientation", range(1, 9))
def test_upright_frames_match_what_pillow_shows(tmp_path, orientation):
    write_frames(tmp_path / "a.png", [noise((4, 6, 3))], orientation=orientation)
    with open_image(tmp_path / "a.png") as image, Image.open(tmp_path / "a.png") as shown:
        turned = upright(next(image.frames()), image.orientation)
        assert shown.getexif()[ORIENTATION] == orientation
        np.testing.assert_array_equal(turned, ImageOps.exif_transpose(shown))
