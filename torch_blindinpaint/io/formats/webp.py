"""WebP, which is always written losslessly."""

import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from PIL.WebPImagePlugin import WebPImageFile

from torch_blindinpaint.io.formats.pillow import PillowSource
from torch_blindinpaint.io.formats.source import Array, Layout

_LOSSY_PIXELS = b"VP8 "
#: The chunks that Pillow writes again.
_KNOWN = {_LOSSY_PIXELS, b"VP8L", b"VP8X", b"ALPH", b"ICCP", b"EXIF", b"XMP "}


class WebP(PillowSource):
    """A still WebP picture. The colours under transparent pixels are kept."""

    plugin = WebPImageFile
    options: ClassVar[dict[str, Any]] = {"lossless": True, "exact": True}

    def inspect(self) -> None:
        start = self.file.read(30)
        if start[12:16] == b"VP8X":  # libwebp allocates this canvas before Pillow tells its size.
            width, height = (1 + int.from_bytes(start[at : at + 3], "little") for at in (24, 27))
            self.admit(Layout(height, width, 4, np.dtype("uint8")))
        super().inspect()
        self._xmp = self.header.info.get("xmp", b"")
        if self._xmp:
            self.native.append("the XMP data")
        self._end = 8 + int.from_bytes(start[4:8], "little")
        if self._end < self.file.size:
            self.native.append("the data that follows the picture")
        names = set(self._chunk_names())
        self._is_lossy = _LOSSY_PIXELS in names
        self.dropped += [f"the {name.decode('latin-1')} chunk" for name in sorted(names - _KNOWN)]

    def _chunk_names(self) -> Iterator[bytes]:
        position = 12
        while position + 8 <= min(self._end, self.file.size):
            self.file.seek(position)
            name, length = struct.unpack("<4sI", self.file.read(8))
            position += 8 + length + length % 2
            yield name

    def rewrite(self, path: Path, planes: Iterator[Array], name: str) -> None:
        with path.open("wb") as file:
            file.write(self.encode(next(planes), self.metadata(), xmp=self._xmp))
            self.file.copy_to(file, self._end)
        if self._is_lossy:
            self.remarks.append("the WebP is now lossless and larger, to spare the other pixels")
