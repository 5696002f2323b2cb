"""JPEG. Pillow codes the pixels. The metadata, and whatever follows the picture, are copied."""

import io
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from PIL.JpegImagePlugin import JpegImageFile

from torch_blindinpaint.io.formats.jpeg.encoding import encode_like
from torch_blindinpaint.io.formats.jpeg.segments import (
    APPLICATIONS,
    COMMENT,
    END,
    SCAN,
    find_segments,
    is_index,
    updated_index,
    with_filler,
)
from torch_blindinpaint.io.formats.pillow import PillowSource
from torch_blindinpaint.io.formats.source import Array, require_same

#: Segments that a conversion need not name: `metadata` hands them on, or they describe the coding.
_UNNAMED = (b"JFIF\0", b"Exif\0", b"ICC_PROFILE\0", b"Adobe", b"MPF\0")
_NAMES = {0xE1: "the XMP or maker's data", 0xED: "the IPTC data", COMMENT: "the comment"}
#: Each scan is a pass over the whole picture. Encoders write about ten.
_MOST_SCANS = 500
#: Each block of 8 x 8 pixels takes a bit at least. A decoder would make up the missing ones.
_MOST_PIXELS_PER_BYTE = 1024


class Jpeg(PillowSource):
    """A JPEG file's first picture. A gain map, a second picture or a video may follow it."""

    plugin = JpegImageFile
    #: For a picture that was not a JPEG before.
    options: ClassVar[dict[str, Any]] = {"quality": 97, "subsampling": "4:4:4"}

    def inspect(self) -> None:
        super().inspect()
        self.file.require_room(*self.header.size, _MOST_PIXELS_PER_BYTE)
        self.file.seek(0)
        self._data = data = self.file.read()
        self._picture_end = len(data)
        #: The segments of metadata, by their position in the file.
        self._segments: dict[int, bytes] = {}
        scans = 0
        for code, start, end in find_segments(data):
            scans += code == SCAN
            if scans > _MOST_SCANS:
                raise ValueError(f"the picture has more than {_MOST_SCANS} scans")
            if code == END:
                self._picture_end = end
            elif code == COMMENT or code in APPLICATIONS:
                self._segments[start] = data[start:end]
                if not data.startswith(_UNNAMED, start + 4):
                    self.native.append(_NAMES.get(code, f"the APP{code & 15} segment"))
        if data[self._picture_end :].strip(b"\0\xff"):
            self.native.append("the picture, video or data attached to the JPEG")

    def read(self, index: int) -> Array:
        plane = super().read(index)
        with warnings.catch_warnings(action="ignore"):
            require_same(plane, np.asarray(self.plugin(io.BytesIO(with_filler(self._data)))))
        return plane

    def rewrite(self, path: Path, planes: Iterator[Array], name: str) -> None:
        encoded = encode_like(self._data, next(planes))
        tables = next(at for code, at, _ in find_segments(encoded) if code not in APPLICATIONS)
        size = 2 + sum(map(len, self._segments.values())) + len(encoded) - tables
        with path.open("wb") as file:
            file.write(encoded[:2])
            for old_position, segment in self._segments.items():
                shift = (size - file.tell()) - (self._picture_end - old_position)
                file.write(updated_index(segment, size, shift) if is_index(segment) else segment)
            file.write(encoded[tables:])
            # A motion photo's video is found from the end of the file, so it needs no index.
            file.write(self._data[self._picture_end :])
