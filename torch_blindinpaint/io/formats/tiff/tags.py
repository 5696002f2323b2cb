"""A TIFF page's tags: which are kept, and how they go to and from other formats."""

import html
import re
import struct
from typing import Any

import tifffile
from tifffile import DATATYPE, RESUNIT

from torch_blindinpaint.io.conversion import is_grey_profile
from torch_blindinpaint.io.formats.exif import (
    BLOCKS,
    DESCRIPTIVE,
    Directory,
    pack_exif,
    read_directory,
    unpack_exif,
)
from torch_blindinpaint.io.formats.source import Layout, Metadata
from torch_blindinpaint.io.formats.stream import Stream
from torch_blindinpaint.io.formats.tiff.pages import GDAL_NODATA, has_palette

Tag = tuple[int, int, int, Any, bool]

_DESCRIPTION, _X_RESOLUTION, _Y_RESOLUTION, _PROFILE = 270, 282, 283, 34675

#: Tags that describe how the old pixels were stored, or that the writer sets by itself.
_STORAGE = frozenset(tifffile.TIFF.TAG_FILTERED) | {
    *(_X_RESOLUTION, _Y_RESOLUTION, 296),
    *(288, 289, 320),  # Free space and the colour map.
    *(292, 293, 326, 327, 328, 50674),  # Fax coding and LERC.
    *(347, *range(512, 522), 529, 530, 531, 532),  # JPEG and YCbCr.
}
#: MetaMorph's and Zeiss LSM's tags, which point to places in the old file.
_PLACES = frozenset({*range(33628, 33632), 34412})
#: Tags that other formats get in some form, or that say nothing about the picture.
_PORTABLE = frozenset({*DESCRIPTIVE, _PROFILE, GDAL_NODATA, 254, 255, 297})
_INCHES_PER_UNIT: dict[int, float] = {RESUNIT.INCH: 1.0, RESUNIT.CENTIMETER: 1 / 2.54}

_OME_ROOT = re.compile(rb"""<(?:\w+:)?OME\s[^<>]*?\bUUID\s*=\s*["']([^"'<>]*)""")
_OME_FILE = re.compile(
    rb"""(?P<before><(?:\w+:)?UUID\s[^<>]*?\bFileName\s*=\s*)(?P<name>"[^"<]*"|'[^'<]*')"""
    rb"(?P<after>[^<>]*>\s*(?P<uuid>[^<\s]*)(\s*</(?:\w+:)?UUID>)?)"
)


def sort_tags(page: tifffile.TiffPage) -> tuple[list[str], list[str]]:
    """Name the page's metadata that a new TIFF would lack, and that which only TIFF holds."""
    dropped: list[str] = ["the pyramid levels or other sub-images"] if page.subifds else []
    native: list[str] = []
    for tag in page.tags.values():
        if tag.count and tag.code not in _STORAGE and not _is_shape_note(tag, page):
            if not _is_copied(tag, page):
                dropped.append(f"the tag {tag.name}")
            elif tag.code not in _PORTABLE:
                native.append(f"the tag {tag.name}")
    return dropped, native


def copied_tags(page: tifffile.TiffPage, old_name: str, new_name: str) -> list[Tag]:
    """Return the tags to write again, for a file that changes its name."""
    tags = []
    for tag in page.tags.values():
        if _is_copied(tag, page):
            value = _stored_value(tag)
            if tag.code == _DESCRIPTION and isinstance(value, bytes):
                value = _renamed_ome(value, old_name, new_name)[0]
            tags.append((tag.code, int(tag.dtype), tag.count, value, True))
    return tags


def rename_in_place(page: tifffile.TiffPage, old_name: str, new_name: str) -> None:
    """Give a page of a file that is open for writing its new name."""
    for tag in page.tags.getall(_DESCRIPTION) or ():
        old = _stored_value(tag)
        if isinstance(old, bytes) and (new := _renamed_ome(old, old_name, new_name)[0]) != old:
            tag.overwrite(new)


def other_ome_files(page: tifffile.TiffPage, own_name: str) -> list[str]:
    """Name the other files of the OME dataset that this page describes."""
    return _renamed_ome(page.description.encode(), own_name, own_name)[1]


def _renamed_ome(xml: bytes, old_name: str, new_name: str) -> tuple[bytes, list[str]]:
    """Put a new name where OME-XML refers to its own file. Also return the others that it names."""
    root = _OME_ROOT.search(xml)
    references = [
        (html.unescape(match["name"][1:-1].decode(errors="replace")), match["uuid"])
        for match in _OME_FILE.finditer(xml)
    ]
    # The identifier tells even if the file was renamed before.
    own = {name for name, uuid in references if root and uuid == root[1]} or {old_name}
    quoted = b'"%s"' % html.escape(new_name).encode("ascii", "xmlcharrefreplace")
    names = (name for name, _ in references)

    def rename(match: re.Match[bytes]) -> bytes:
        if next(names) not in own:
            return match[0]
        # XML cannot hold control characters. Planes that name no file are in this one.
        return match["before"] + quoted + match["after"] if new_name.isprintable() else b""

    return _OME_FILE.sub(rename, xml), [name for name, _ in references if name not in own]


def blocks_of(page: tifffile.TiffPage, file: Stream) -> Directory:
    """Read the page's EXIF and GPS blocks."""
    form, blocks = page.parent.tiff, Directory()
    for code in BLOCKS[:1] if page.is_sis else BLOCKS:  # Olympus has its own use for the second.
        tag = page.tags.get(code)
        if tag is None or tag.count != 1 or tag.valuebytecount not in (4, 8):
            continue
        file.seek(tag.offset + 4 + form.offsetsize)  # Pillow does not know BigTIFF's pointers.
        pointer = file.read(tag.valuebytecount)
        offset = int.from_bytes(pointer, "little" if form.byteorder == "<" else "big")
        if 0 < offset < file.size:
            with file.metered():
                block = read_directory(file, offset, form.byteorder, form.is_bigtiff, group=code)
            blocks |= {code: (DATATYPE.LONG, block)} if block else {}
    return blocks


def metadata_of(page: tifffile.TiffPage, file: Stream) -> Metadata:
    """Collect what other formats can hold of a page's tags."""
    order, big = page.parent.byteorder, page.parent.is_bigtiff
    with file.metered():
        described = read_directory(file, page.offset, order, big, only=DESCRIPTIVE)
    exif, dpi = pack_exif(described | blocks_of(page, file), order), None
    resolution = resolution_of(page)
    if resolution and page.resolutionunit in _INCHES_PER_UNIT:
        x, y = (dots / units / _INCHES_PER_UNIT[page.resolutionunit] for dots, units in resolution)
        dpi = (x, y)
    return Metadata(icc=page.iccprofile, exif=exif, dpi=dpi)


def tags_from(metadata: Metadata, layout: Layout) -> list[Tag]:
    """Return the tags that store another format's description and no-data value."""
    tags = [
        (code, kind, 1, value, True)
        for code, (kind, value) in unpack_exif(metadata.exif, DESCRIPTIVE).items()
        if kind == DATATYPE.ASCII or (kind == DATATYPE.SHORT and isinstance(value, int))
    ]
    if layout.no_data is not None:
        tags.append((GDAL_NODATA, DATATYPE.ASCII, 1, repr(layout.no_data), True))
    return tags


def resolution_of(page: tifffile.TiffPage) -> list[tuple[int, int]] | None:
    """Return the horizontal and vertical resolution as exact fractions, if both are valid."""
    pair = [page.tags.valueof(code) for code in (_X_RESOLUTION, _Y_RESOLUTION)]
    valid = all(isinstance(value, tuple) and len(value) == 2 and min(value) > 0 for value in pair)
    return pair if valid else None


def _is_shape_note(tag: tifffile.TiffTag, page: tifffile.TiffPage) -> bool:
    """Tell whether this is the description in which tifffile states an array's shape, alone."""
    pattern = r'\{"shape": \[[\d, ]*\]\}'
    return tag.code == _DESCRIPTION and bool(re.fullmatch(pattern, page.description))


def _is_copied(tag: tifffile.TiffTag, page: tifffile.TiffPage) -> bool:
    if has_palette(page):  # It becomes RGB.
        states_shape = tag.code == _DESCRIPTION and (page.is_shaped or page.is_ome)
        if states_shape or (tag.code == _PROFILE and is_grey_profile(page.iccprofile)):
            return False
    is_pointer = tag.dtype in (DATATYPE.IFD, DATATYPE.IFD8) or (
        tag.code in tifffile.TIFF.TAG_READERS and tag.dtype == DATATYPE.LONG and tag.count == 1
    )
    return tag.count > 0 and not (tag.code in _STORAGE or tag.code in _PLACES or is_pointer)


def _stored_value(tag: tifffile.TiffTag) -> Any:
    """Take a tag's value from the file, since tifffile turns many into objects it cannot write."""
    handle = tag.parent.filehandle
    handle.seek(tag.valueoffset)
    value = handle.read(tag.valuebytecount)
    if tag.dtype in (DATATYPE.BYTE, DATATYPE.ASCII, DATATYPE.UNDEFINED):
        return value
    item = tifffile.TIFF.DATA_FORMATS[tag.dtype]  # Such as "2I", for a fraction.
    return struct.unpack(f"{tag.parent.tiff.byteorder}{tag.count * int(item[0])}{item[1]}", value)
