"""The codings that tifffile cannot write, or whose decoder pads a strip that ends early."""

import io
from typing import Any

import imagecodecs
import numpy as np
import tifffile
from PIL import Image
from tifffile import COMPRESSION, DATATYPE

from torch_blindinpaint.io.formats.exif import pack_exif
from torch_blindinpaint.io.formats.jpeg.segments import with_filler
from torch_blindinpaint.io.formats.source import Array, require_same

#: Pillow's names for the fax codings.
FAX: dict[int, str] = {
    COMPRESSION.CCITTRLE: "tiff_ccitt",
    COMPRESSION.CCITTFAX3: "group3",
    COMPRESSION.CCITTFAX4: "group4",
}
#: The rest of a line, the end of it, and the start of another, in any of them.
_FAX_FILLER = b"\x5a\xa5\x00\x01\xba\xba" * 4


def decoded(page: tifffile.TiffPage) -> Array:
    """Return a page's values, in the axes that tifffile gives them."""
    if page.compression not in (*FAX, COMPRESSION.JPEG):
        return page.asarray(maxworkers=1)
    values = np.zeros(page.shaped, page.dtype)
    segments: Any = page.parent.filehandle.read_segments(page.dataoffsets, page.databytecounts)
    for data, index in segments:
        if data is None or index >= np.prod(page.chunked):
            continue
        _, (plane, _, top, left, _), (_, height, width, _) = page.decode(None, index)
        place = values[plane, 0, top : top + height, left : left + width]
        if page.compression in FAX:
            data = imagecodecs.bitorder_decode(data) if page.fillorder == 2 else data
            pair = [_from_fax(x, height, width, page) for x in (data, data + _FAX_FILLER)]
        else:
            pair = [_from_jpeg(x, index, page) for x in (data, with_filler(data))]
        require_same(*pair)
        place[...] = pair[0][: place.shape[0], : place.shape[1]]
    return values.reshape(page.shape)


def _from_jpeg(data: bytes, index: int, page: tifffile.TiffPage) -> Array:
    values, _, _ = page.decode(data, index, jpegtables=page.jpegtables, jpegheader=page.jpegheader)
    return np.asarray(values)[0]


def _from_fax(data: bytes, height: int, width: int, page: tifffile.TiffPage) -> Array:
    """Give libtiff a file of one strip. tifffile's own decoder stops at some valid codes."""
    tags = {256: width, 257: height, 258: 1, 259: page.compression, 262: 1, 273: 0, 278: height}
    tags |= {279: len(data), 292: page.tags.valueof(292, 0)}
    header = pack_exif({code: (DATATYPE.LONG, int(value)) for code, value in tags.items()})
    return np.asarray(imagecodecs.tiff_decode((header or b"") + data)).reshape(height, width, 1)


def fax_coded(bits: Array, compression: int) -> bytes:
    """Have Pillow's libtiff code one strip, and take it out of the file that this makes."""
    file = io.BytesIO()
    Image.fromarray(bits).save(file, "TIFF", compression=FAX[compression], strip_size=2**62)
    file.seek(0)
    with tifffile.TiffFile(file) as tiff:
        (start,), (length,) = tiff.pages[0].dataoffsets, tiff.pages[0].databytecounts
    return file.getvalue()[start : start + length]


def packed(values: Array, bits: int, compression: int) -> bytes:
    """Code one strip of samples that are narrower than their dtype."""
    rows = np.ascontiguousarray(values).reshape(len(values), -1)
    stream = imagecodecs.packints_encode(rows, bits, runlen=rows.shape[1])
    # As an array, since PackBits codes each row apart.
    strip = np.frombuffer(stream, np.uint8).reshape(len(rows), -1)
    return bytes(tifffile.TIFF.COMPRESSORS[compression](strip))
