"""JPEG. Pillow codes the pixels, and the segments of metadata are copied as they are."""

import io
import re
import warnings
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from PIL.JpegImagePlugin import JpegImageFile

from torch_blindinpaint.io.formats.pillow import PillowSource
from torch_blindinpaint.io.formats.source import Array, Metadata, require_same

_MARKER = re.compile(rb"\xff([^\x00\x01\xd0-\xd8\xff])")
_END, _SCAN, _COMMENT = 0xD9, 0xDA, 0xFE
_APPLICATIONS, _ARITHMETIC = range(0xE0, 0xF0), range(0xC9, 0xD0)
#: Segments that describe the old coding of the colours, or list the pictures that follow.
_OUTDATED = (b"Adobe", b"MPF\0")
#: Segments whose content `metadata` hands on to other formats, and names for some others.
_PORTABLE = (b"JFIF\0", b"Exif\0", b"ICC_PROFILE\0")
_NAMES = {0xE1: "the XMP or maker's data", 0xED: "the IPTC data", _COMMENT: "the comment"}
#: Each scan is a pass over the whole picture. Encoders write about ten.
_MOST_SCANS = 500
#: Each block of 8 x 8 pixels takes a bit at least. A decoder would make up the missing ones.
_MOST_PIXELS_PER_BYTE = 1024


class Jpeg(PillowSource):
    """A JPEG file's first picture. It is written at high quality, without chroma subsampling."""

    plugin = JpegImageFile
    options: ClassVar[dict[str, Any]] = {"quality": 97, "subsampling": "4:4:4"}

    def inspect(self) -> None:
        super().inspect()
        self.file.require_room(*self.header.size, _MOST_PIXELS_PER_BYTE)
        self.file.seek(0)
        self._data = data = self.file.read()
        self._segments, scans = [], 0
        for code, start, end in _segments(data):
            body = data[start + 4 : end]
            scans += code == _SCAN
            if scans > _MOST_SCANS:
                raise ValueError(f"the picture has more than {_MOST_SCANS} scans")
            if code == _END and data[end:].strip(b"\0\xff"):
                is_picture = b"\xff\xd8\xff" in data[end:]
                self.dropped.append(
                    "the second picture" if is_picture else "the data that follows the picture"
                )
            if code == _COMMENT or (code in _APPLICATIONS and not body.startswith(_OUTDATED)):
                self._segments.append(data[start:end])
                if not body.startswith(_PORTABLE):
                    self.native.append(_NAMES.get(code, f"the APP{code & 15} segment"))

    def read(self, index: int) -> Array:
        plane = super().read(index)
        with warnings.catch_warnings(action="ignore"):
            require_same(plane, np.asarray(self.plugin(io.BytesIO(with_filler(self._data)))))
        return plane

    def rewrite(self, path: Path, planes: Iterator[Array], name: str) -> None:
        plane = next(planes)
        if np.array_equal(plane, np.atleast_3d(super().read(0))):  # Coding it again would lose.
            path.write_bytes(self._data)
            self.dropped.clear()
            return
        encoded = self.encode(plane, Metadata())
        tables = next(start for code, start, _ in _segments(encoded) if code not in _APPLICATIONS)
        with path.open("wb") as file:
            file.writelines([encoded[:2], *self._segments, encoded[tables:]])


def with_filler(data: bytes) -> bytes:
    """Add bytes to the end of each scan, which a decoder uses only if the scan is cut short."""
    segments = [*_segments(data), (_END, len(data), len(data))]
    if any(code in _ARITHMETIC for code, _, _ in segments):  # Its scans may leave out final zeros.
        return data
    ends = [after[1] for scan, after in pairwise(segments) if scan[0] == _SCAN]
    parts = (data[start:end].rstrip(b"\xff") for start, end in pairwise([0, *ends, len(data)]))
    return bytes(range(1, 255)).join(parts)


def _segments(data: bytes | memoryview) -> Iterator[tuple[int, int, int]]:
    """Yield the code, start and end of each segment, up to the end of the first picture."""
    position, code = 2, 0
    while code != _END and (marker := _MARKER.search(data, position)):
        code, position = marker[1][0], marker.end()
        if code != _END:
            position += int.from_bytes(data[position : position + 2], "big")
        yield code, marker.start(), position
