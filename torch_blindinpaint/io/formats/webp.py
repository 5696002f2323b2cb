"""WebP, which is always written losslessly."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from PIL.WebPImagePlugin import WebPImageFile

from torch_blindinpaint.io.formats.pillow import PillowSource
from torch_blindinpaint.io.formats.source import Array, Layout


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

    def rewrite(self, path: Path, planes: Iterator[Array], name: str) -> None:
        path.write_bytes(self.encode(next(planes), self.metadata(), xmp=self._xmp))
