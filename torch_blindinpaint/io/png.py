"""PNG at 8 and 16 bits. libpng codes the pixels, because Pillow cuts 16-bit colour to 8."""

from __future__ import annotations

import struct
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import BinaryIO

import imagecodecs
import numpy as np

from .source import Array, Layout, Metadata, Source

Chunk = tuple[bytes, bytes]

_SIGNATURE_LENGTH = 8
_HEADER_END = 33  # The signature and the IHDR chunk.
_GREY = 0
_SAMPLES_BY_COLOUR_TYPE = {_GREY: 1, 2: 3, 3: 3, 4: 2, 6: 4}
#: Chunks that stay true when pixels change, though their names do not mark them safe to copy.
_STILL_VALID = {b"iCCP", b"sRGB", b"gAMA", b"cHRM", b"cICP", b"mDCV", b"sCAL", b"pCAL", b"tIME"}
_METRES_PER_INCH = 0.0254
_MAX_PROFILE_BYTES = 64 << 20


class Png(Source):
    """A PNG file. A palette becomes RGB, and a transparent colour becomes an alpha channel."""

    def __init__(self, file: BinaryIO) -> None:
        super().__init__(file)
        chunks = list(self._chunks_without_pixels())
        named = dict(chunks)
        if chunks[0][0] != b"IHDR" or [name for name, _ in chunks].count(b"IHDR") > 1:
            raise ValueError("the file is damaged: it must have one IHDR chunk, at its start")
        if b"acTL" in named:
            raise ValueError("animated PNG is not supported; save the frames as a TIFF stack")
        width, height, depth, colour_type = struct.unpack_from(">IIBB", named[b"IHDR"])
        samples = _SAMPLES_BY_COLOUR_TYPE[colour_type]
        if b"tRNS" in named and samples in (1, 3):
            samples += 1
        dtype = "bool" if (depth, colour_type) == (1, _GREY) else f"uint{max(depth, 8)}"
        self.layouts = [Layout.from_samples(height, width, samples, np.dtype(dtype))]
        self._kept = [
            (name, body) for name, body in chunks if name in _STILL_VALID or name[3:].islower()
        ]

    def _chunks_without_pixels(self) -> Iterator[Chunk]:
        position, name = _SIGNATURE_LENGTH, b""
        while name != b"IEND":
            self.require_length(position + 12)
            self.file.seek(position)
            length, name = struct.unpack(">I4s", self.file.read(8))
            position += length + 12
            self.require_length(position)
            if name != b"IDAT":
                yield name, self.file.read(length)

    def read(self, index: int) -> Array:
        self.file.seek(0)
        return imagecodecs.png_decode(self.file.read()).astype(self.layouts[0].dtype, copy=False)

    def metadata(self) -> Metadata:
        named = dict(self._kept)
        icc = dpi = None
        if b"iCCP" in named:
            _, _, compressed = named[b"iCCP"].partition(b"\0\0")
            icc = zlib.decompressobj().decompress(compressed, _MAX_PROFILE_BYTES)
        if b"pHYs" in named:
            x, y, in_metres = struct.unpack(">IIB", named[b"pHYs"])
            dpi = (x * _METRES_PER_INCH, y * _METRES_PER_INCH) if in_metres else None
        return Metadata(icc, named.get(b"eXIf"), dpi)

    def rewrite(self, path: Path, planes: Iterator[Array]) -> None:
        _encode(path, next(planes), self._kept)

    @classmethod
    def write(
        cls, path: Path, planes: Iterator[Array], layouts: Sequence[Layout], metadata: Metadata
    ) -> None:
        chunks = []
        if metadata.icc:
            chunks.append((b"iCCP", b"ICC profile\0\0" + zlib.compress(metadata.icc)))
        if metadata.exif:
            chunks.append((b"eXIf", metadata.exif))
        if metadata.dpi:
            x, y = (round(dots / _METRES_PER_INCH) for dots in metadata.dpi)
            if max(x, y) < 2**31:  # An electron micrograph can be finer than PNG can say.
                chunks.append((b"pHYs", struct.pack(">IIB", x, y, 1)))
        _encode(path, next(planes), chunks)


def _encode(path: Path, plane: Array, chunks: Sequence[Chunk]) -> None:
    """Write a PNG with `chunks` placed between its header and its pixels."""
    encoded = memoryview(imagecodecs.png_encode(np.ascontiguousarray(plane), level=4))
    with path.open("wb") as file:
        file.write(encoded[:_HEADER_END])
        for name, body in chunks:
            file.write(struct.pack(">I4s", len(body), name) + body)
            file.write(struct.pack(">I", zlib.crc32(name + body)))
        file.write(encoded[_HEADER_END:])
