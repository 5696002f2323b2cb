"""PNG at 1, 8 and 16 bits. libpng codes the pixels, because Pillow cuts 16-bit colour to 8."""

import io
import struct
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path

import imagecodecs
import numpy as np

from torch_blindinpaint.io.formats.source import (
    Array,
    Layout,
    Metadata,
    Series,
    Source,
    is_black_and_white,
)
from torch_blindinpaint.io.formats.stream import DEFLATE_RATIO

Chunk = tuple[bytes, bytes]

_SIGNATURE_LENGTH = 8
_HEADER_END = 33  # The signature and the IHDR chunk.
_GREY, _PALETTE = 0, 3
_SAMPLES_BY_COLOUR_TYPE = {_GREY: 1, 2: 3, _PALETTE: 3, 4: 2, 6: 4}
#: The only chunks that the decoder gets. It would decompress every text and profile too.
_DECODED = {b"IHDR", b"PLTE", b"tRNS", b"IDAT", b"IEND"}
#: Chunks that stay true when pixels change, though their names do not mark them safe to copy.
_STILL_VALID = {*b"iCCP sRGB gAMA cHRM cICP mDCV cLLI sCAL pCAL tIME sTER sPLT gmAP gdAT".split()}
#: Chunks that stay true as long as the depth and the colour type do.
_TIED_TO_TYPE = {b"sBIT", b"bKGD"}
#: Chunks that only describe the old pixels or their storage, so that nothing is lost with them.
_OUTDATED = {b"hIST", b"iDOT", *_TIED_TO_TYPE}
_TEXT = {b"tEXt", b"zTXt", b"iTXt"}
_METRES_PER_INCH = 0.0254
_MAX_PROFILE_BYTES = 64 << 20


class Png(Source):
    """A PNG file. A palette becomes RGB, and a transparent colour becomes an alpha channel."""

    def inspect(self) -> None:
        self._decoded_ranges = [(0, _SIGNATURE_LENGTH)]
        chunks = list(self._chunks_without_pixels())
        named = dict(chunks)
        if chunks[0][0] != b"IHDR" or [name for name, _ in chunks].count(b"IHDR") > 1:
            raise ValueError("the file is damaged: it must have one IHDR chunk, at its start")
        if b"acTL" in named:
            raise ValueError("animated PNG is not supported; save the frames as a TIFF stack")
        width, height, depth, colour_type = struct.unpack_from(">IIBB", named[b"IHDR"])
        samples, dtype = _SAMPLES_BY_COLOUR_TYPE[colour_type], f"uint{max(depth, 8)}"
        is_scan = colour_type == _GREY or (
            b"iCCP" not in named and is_black_and_white(named.get(b"PLTE", b""))
        )
        if b"tRNS" in named and samples in (1, 3):
            samples += 1
        elif depth == 1 and is_scan:
            samples, dtype = 1, "bool"
        layout = Layout.from_samples(height, width, samples, np.dtype(dtype))
        self.stacks = [Series(self.admit(layout))]
        self.file.require_room(width, height, 8 * DEFLATE_RATIO / depth)

        keeps_type = depth >= 8 and colour_type != _PALETTE and b"tRNS" not in named
        valid = _STILL_VALID | _TIED_TO_TYPE if keeps_type else _STILL_VALID
        self._kept = [(name, body) for name, body in chunks if name in valid or name[3:].islower()]
        self._expands_palette = colour_type == _PALETTE and dtype != "bool"
        for name in named:
            if name in _DECODED or name in _OUTDATED or name in (b"iCCP", b"eXIf", b"pHYs"):
                continue
            part = "the text" if name in _TEXT else f"the {name.decode('latin-1')} chunk"
            (self.native if name in valid or name[3:].islower() else self.dropped).append(part)

    def _chunks_without_pixels(self) -> Iterator[Chunk]:
        position, name = _SIGNATURE_LENGTH, b""
        while name != b"IEND":
            self.file.require_length(position + 12)
            self.file.seek(position)
            length, name = struct.unpack(">I4s", self.file.read(8))
            if name in _DECODED:
                self._decoded_ranges.append((position, position + length + 12))
            position += length + 12
            self.file.require_length(position)
            if name != b"IDAT":
                yield name, self.file.read(length)
        self._end = position
        if position < self.file.size:
            self.native.append("the data that follows the picture")

    def read(self, index: int) -> Array:
        essentials = io.BytesIO()
        for start, end in self._decoded_ranges:
            self.file.copy_to(essentials, start, end)
        plane: Array = imagecodecs.png_decode(essentials.getvalue())
        return np.atleast_3d(plane)[..., 0] > 0 if self.stacks[0].layout.dtype == bool else plane

    def metadata(self) -> Metadata:
        named = dict(self._kept)
        icc = dpi = None
        if b"iCCP" in named:
            _, _, compressed = named[b"iCCP"].partition(b"\0\0")
            icc = zlib.decompressobj().decompress(compressed, _MAX_PROFILE_BYTES)
        if b"pHYs" in named:
            x, y, in_metres = struct.unpack(">IIB", named[b"pHYs"])
            dpi = (x * _METRES_PER_INCH, y * _METRES_PER_INCH) if in_metres else None
        return Metadata(icc=icc, exif=named.get(b"eXIf"), dpi=dpi)

    def rewrite(self, path: Path, planes: Iterator[Array], name: str) -> None:
        _encode(path, next(planes), self._kept)
        with path.open("ab") as file:
            self.file.copy_to(file, self._end)
        if self._expands_palette:
            self.remarks.append("the palette becomes RGB")

    @classmethod
    def write(cls, path: Path, planes: Iterator[Array], metadata: Metadata) -> None:
        chunks = []
        if metadata.signature:
            chunks.append((b"tEXt", b"Software\0" + metadata.signature.encode()))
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
    if plane.dtype == bool:
        from PIL import Image  # imagecodecs writes no fewer than 8 bits.

        Image.fromarray(plane[..., 0]).save(buffer := io.BytesIO(), "PNG")
        encoded = buffer.getbuffer()
    else:  # imagecodecs needs plain strides, also along an axis of length 1.
        encoded = memoryview(imagecodecs.png_encode(plane.ravel().reshape(plane.shape), level=4))
    with path.open("wb") as file:
        file.write(encoded[:_HEADER_END])
        for name, body in chunks:
            file.write(struct.pack(">I4s", len(body), name) + body)
            file.write(struct.pack(">I", zlib.crc32(name + body)))
        file.write(encoded[_HEADER_END:])
