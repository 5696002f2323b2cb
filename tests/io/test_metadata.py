"""What a file says beside its pixels is kept, carried over, or named as dropped."""

import struct

import numpy as np
import pytest
import tifffile
from PIL import Image, IptcImagePlugin
from roundtrip import counts, mirrored

EXIF, GPS, MAKER_NOTE, INTEROPERABILITY = 0x8769, 0x8825, 0x927C, 0xA005


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def picture(channels=3):
    return Image.fromarray(counts((16, 24, channels), np.uint8).squeeze())


@pytest.mark.parametrize(
    ("source", "target", "options"),
    [
        ("a.tif", "b.tif", {}),
        ("a.tif", "b.tif", {"big_tiff": True}),
        ("a.tif", "b.jpg", {}),
        ("a.jpg", "b.tif", {}),
        ("a.png", "b.tif", {}),
    ],
)
def test_exif_and_gps_blocks_are_kept(source, target, options):
    exif = Image.Exif()
    exif[271], exif[GPS] = "Thermal", {1: "N", 2: (47.0, 22.0, 1.5)}
    exif[EXIF] = {MAKER_NOTE: b"R1=\xff\0B=1428", 0x829A: 0.125}
    if source != "a.tif":  # Pillow writes this block into a TIFF with a wrong offset.
        exif[EXIF][INTEROPERABILITY] = {1: "R98"}
    picture().save(source, exif=exif.tobytes(), **options)
    assert mirrored(source, target) == ""
    with Image.open(target) as result:
        kept = result.getexif()
        assert (kept[271], kept.get_ifd(GPS)) == ("Thermal", exif[GPS])
        assert kept.get_ifd(EXIF)[MAKER_NOTE] == exif[EXIF][MAKER_NOTE]
        assert kept.get_ifd(EXIF)[0x829A] == 0.125
        assert kept.get_ifd(INTEROPERABILITY) == exif[EXIF].get(INTEROPERABILITY, {})


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("bigtiff", [False, True])
def test_every_page_s_block_keeps_its_types_and_bytes(order, bigtiff):
    def blocks(name):
        with tifffile.TiffFile(name) as tiff:
            return [page.tags["ExifTag"].value for page in tiff.pages[::2]]

    # The odd pages serve as the blocks, since tifffile writes no other directories.
    with tifffile.TiffWriter("a.tif", byteorder=order, bigtiff=bigtiff) as file:
        for page in range(2):
            odd = [(37380, 10, 1, (-page, 3)), (41988, 5, 1, (0, 0)), (42036, 2, 0, "µ".encode())]
            odd += [(37510, 7, 9, b"\0\xff" * 5), (65000, 12, 2, (1.5, 2.5)), (65001, 1, 2, b"ab")]
            file.write(counts((9, 10)), metadata=None, extratags=[(EXIF + 1, 4, 1, 0)])
            file.write(counts((1, 1)), metadata=None, extratags=odd)
    with tifffile.TiffFile("a.tif", mode="r+b") as tiff:
        for page, block in zip(tiff.pages[::2], tiff.pages[1::2], strict=True):
            tag = page.tags[EXIF + 1].overwrite(block.offset, dtype=18 if bigtiff else 4)
            tiff.filehandle.seek(tag.offset)
            tiff.filehandle.write(struct.pack(f"{order}H", EXIF))
    mirrored("a.tif", "b.tif")
    for old, new in zip(blocks("a.tif"), blocks("b.tif"), strict=True):
        del old["StripOffsets"], new["StripOffsets"]
        assert new == old


def test_a_jpeg_keeps_its_segments():
    caption = b"\x1c\x02\x78\x00\x05Storm"
    iptc = b"Photoshop 3.0\08BIM\x04\x04\0\0" + struct.pack(">I", len(caption)) + caption
    segment = b"\xff\xed" + struct.pack(">H", len(iptc) + 2) + iptc
    picture().save("a.jpg", extra=segment, xmp=b"<x/>", comment="mine", quality=99)
    assert mirrored("a.jpg", "b.jpg") == ""
    with Image.open("b.jpg") as result, Image.open("a.jpg") as original:
        assert IptcImagePlugin.getiptcinfo(result) == {(2, 120): b"Storm"}
        assert (result.info["xmp"], result.info["comment"]) == (b"<x/>", b"mine")
        assert np.abs(np.fliplr(result) - np.asarray(original, float)).mean() < 3
    assert "the IPTC data" in mirrored("a.jpg", "b.png")


def test_pyramid_levels_are_named():
    with tifffile.TiffWriter("a.tif") as file:
        file.write(counts((32, 32)), subifds=1)
        file.write(counts((16, 16)), subfiletype=1)
    assert "dropped the pyramid levels" in mirrored("a.tif", "b.tif")


def test_a_grey_profile_goes_with_grey_pixels_only():
    profile = bytes(16) + b"GRAY" + bytes(200)
    picture(1).save("a.jpg", icc_profile=profile)
    assert mirrored("a.jpg", "b.webp") == "dropped the grey ICC profile"
    assert mirrored("a.jpg", "b.tif") == ""
    with Image.open("b.webp") as colour, Image.open("b.tif") as grey:
        assert (colour.info.get("icc_profile"), grey.info["icc_profile"]) == (None, profile)


def test_a_conversion_names_what_the_new_format_lacks():
    tags = [(42113, "s", 0, "7", True), (33550, "d", 3, (30, 30, 0), True)]
    options = {"resolution": (300, 300), "resolutionunit": "inch", "software": False}
    tifffile.imwrite("a.tif", counts((9, 10)), extratags=tags, **options)
    assert mirrored("a.tif", "b.tif") == ""
    notes = "dropped the tag ModelPixelScaleTag, the resolution, the no-data value"
    assert mirrored("a.tif", "b.npy") == notes


@pytest.mark.parametrize("stated", ["a.ome.tif", "before it was renamed.ome.tif"])
def test_ome_metadata_names_the_new_file(stated):
    planes = "".join(
        f'<TiffData FirstZ="{z}" IFD="0" PlaneCount="1"><UUID FileName="{name}">urn:uuid:{z}</UUID>'
        "</TiffData>"
        for z, name in enumerate([stated, "next.ome.tif"])
    )
    xml = f'<OME UUID="urn:uuid:0"><Image><Pixels>{planes}</Pixels></Image></OME>'
    tifffile.imwrite("a.ome.tif", counts((9, 10)), description=xml, metadata=None)
    assert "also reads next.ome.tif" in mirrored("a.ome.tif", "R&D é.ome.tif")
    with Image.open("R&D é.ome.tif") as result:
        assert result.tag_v2[270] == xml.replace(stated, "R&amp;D &#233;.ome.tif")
