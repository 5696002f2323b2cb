"""Describe a TIFF page in the terms that `tifffile.TiffWriter.write` takes."""

from __future__ import annotations

import struct
from typing import Any

import tifffile
from tifffile import COMPRESSION, DATATYPE, PHOTOMETRIC, RESUNIT

from .exif import ORIENTATION, exif_with_orientation, orientation_in
from .source import Metadata

_DESCRIPTION, _X_RESOLUTION, _Y_RESOLUTION = 270, 282, 283

#: Tags that describe how the old pixels were stored, or that point to places in the old file.
_NOT_COPIED = frozenset(tifffile.TIFF.TAG_FILTERED) | {
    *(_X_RESOLUTION, _Y_RESOLUTION, 296),  # The writer sets resolution from its own arguments.
    *(288, 289, 320),  # Free space and the colour map.
    *(347, *range(512, 522), 529, 530, 531, 532),  # JPEG and YCbCr.
    *range(33628, 33632),  # MetaMorph.
    *(34412, 50674),  # Zeiss LSM, and LERC's parameters.
}
_LOSSLESS = {
    COMPRESSION.NONE,
    COMPRESSION.LZW,
    COMPRESSION.ADOBE_DEFLATE,
    COMPRESSION.DEFLATE,
    COMPRESSION.PACKBITS,
    COMPRESSION.LZMA,
    COMPRESSION.ZSTD,
}
_INCHES_PER_UNIT: dict[int, float] = {RESUNIT.INCH: 1.0, RESUNIT.CENTIMETER: 1 / 2.54}


def has_palette(page: tifffile.TiffPage) -> bool:
    """Tell whether values are colour indices. In ImageJ they are measurements, shown in colour."""
    return page.photometric == PHOTOMETRIC.PALETTE and not page.parent.is_imagej


def options_like(page: tifffile.TiffPage) -> dict[str, Any]:
    """Return the options that write new pixels with the storage and the tags of `page`."""
    is_colour = has_palette(page) or page.photometric == PHOTOMETRIC.YCBCR
    options: dict[str, Any] = {
        "photometric": PHOTOMETRIC.RGB if is_colour else page.photometric,
        "extrasamples": page.extrasamples or None,
        "compression": page.compression if page.compression in _LOSSLESS else "zlib",
        "extratags": [_copy(tag) for tag in page.tags.values() if _is_copied(tag, page)],
    }
    if page.samplesperpixel > 1:
        options["planarconfig"] = page.planarconfig
    if options["photometric"] == PHOTOMETRIC.PALETTE:
        options["colormap"] = page.colormap
    if page.predictor != 1 and page.compression != COMPRESSION.NONE:
        options["predictor"] = page.predictor
    if page.is_tiled and page.tilelength % 16 == page.tilewidth % 16 == 0:
        options["tile"] = (page.tilelength, page.tilewidth)
    if resolution := _resolution(page):
        options.update(resolution=resolution, resolutionunit=page.resolutionunit)
    return options


def metadata_of(page: tifffile.TiffPage) -> Metadata:
    """Collect what other formats can hold of a page's tags."""
    exif, dpi = exif_with_orientation(page.tags.valueof(ORIENTATION)), None
    resolution = _resolution(page)
    if resolution and page.resolutionunit in _INCHES_PER_UNIT:
        x, y = (dots / units / _INCHES_PER_UNIT[page.resolutionunit] for dots, units in resolution)
        dpi = (x, y)
    return Metadata(page.iccprofile, exif, dpi)


def options_from(metadata: Metadata) -> dict[str, Any]:
    """Return the options that store another format's metadata as tags."""
    options: dict[str, Any] = {"iccprofile": metadata.icc}
    if metadata.dpi:
        options.update(resolution=metadata.dpi, resolutionunit=RESUNIT.INCH)
    if orientation := orientation_in(metadata.exif):
        options["extratags"] = [(ORIENTATION, DATATYPE.SHORT, 1, orientation, False)]
    return options


def _resolution(page: tifffile.TiffPage) -> list[tuple[int, int]] | None:
    """Return the horizontal and vertical resolution as exact fractions, if both are valid."""
    pair = [page.tags.valueof(code) for code in (_X_RESOLUTION, _Y_RESOLUTION)]
    valid = all(isinstance(value, tuple) and len(value) == 2 and min(value) > 0 for value in pair)
    return pair if valid else None


def _is_copied(tag: tifffile.TiffTag, page: tifffile.TiffPage) -> bool:
    if tag.code == _DESCRIPTION and has_palette(page) and (page.is_shaped or page.is_ome):
        return False  # It states a shape that has no colour axis.
    is_pointer = tag.dtype in (DATATYPE.IFD, DATATYPE.IFD8)
    return tag.count > 0 and tag.code not in _NOT_COPIED and not is_pointer


def _copy(tag: tifffile.TiffTag) -> tuple[int, int, int, Any, bool]:
    """Take a tag's value from the file, since tifffile turns many into objects it cannot write."""
    handle = tag.parent.filehandle
    handle.seek(tag.valueoffset)
    value: Any = handle.read(tag.valuebytecount)
    if tag.dtype not in (DATATYPE.BYTE, DATATYPE.ASCII, DATATYPE.UNDEFINED):
        item = tifffile.TIFF.DATA_FORMATS[tag.dtype]  # Such as "2I", for a fraction.
        order = tag.parent.tiff.byteorder
        value = struct.unpack(f"{order}{tag.count * int(item[0])}{item[1]}", value)
    return tag.code, tag.dtype, tag.count, value, True
