"""Windows bitmaps. Where each channel is a byte, the pixels are replaced and all else is copied."""

from collections.abc import Iterator
from pathlib import Path

import imagecodecs
import numpy as np
from PIL.BmpImagePlugin import BmpImageFile

from torch_blindinpaint.io.formats.pillow import PillowSource
from torch_blindinpaint.io.formats.source import Array


class Bmp(PillowSource):
    """A bitmap. It is written without compression."""

    plugin = BmpImageFile

    def inspect(self) -> None:
        super().inspect()
        decoder, _, self._offset, arguments = self.header.tile[0]
        assert isinstance(arguments, tuple)
        self._order, self._stride, self._direction = arguments
        if decoder == "raw":
            self.file.require_length(self._offset + (self.header.height - 1) * self._stride)
        else:
            self.file.require_room(*self.header.size, 128)  # Two bytes hold a run of 255 pixels.
        self.file.seek(0)
        start = self.file.read(min(self._offset, 74))
        bits = start[24 if start[14] == 12 else 28]
        self._has_bytes = decoder == "raw" and bits >= 24
        # From a short palette of greys Pillow infers the wrong depth, and misreads the pixels.
        self._is_misread = decoder == "raw" and {"1": 1, "L": 8}.get(self._order, bits) != bits
        if start[14] == 124 and start[70:] in (b"DEBM", b"KNIL"):
            (self.native if self._has_bytes else self.dropped).append("the ICC profile")
        if "X" in self._order:
            self.native.append("each pixel's fourth byte, which some programs take for alpha")

    def read(self, index: int) -> Array:
        if not self._is_misread:
            return super().read(index)
        self.file.seek(0)
        colours: Array = imagecodecs.bmp_decode(self.file.read(), asrgb=True)
        return colours[..., 0].astype(self.stacks[0].layout.dtype)

    def rewrite(self, path: Path, planes: Iterator[Array], name: str) -> None:
        if not self._has_bytes:
            if self.header.mode == "P" and self._mode == "RGB":
                self.remarks.append("the palette becomes RGB")
            return super().rewrite(path, planes, name)
        plane, order = next(planes)[:: self._direction], self._order
        self.file.seek(0)
        content = np.frombuffer(self.file.read(), np.uint8).copy()
        shape, strides = (*plane.shape[:2], len(order)), (self._stride, len(order), 1)
        pixels = np.ndarray(shape, np.uint8, content.data, self._offset, strides)
        pixels[..., [order.index(channel) for channel in self.header.mode]] = plane
        path.write_bytes(content.data)
