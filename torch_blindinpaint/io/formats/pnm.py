"""PBM, PGM and PPM. Pillow parses the header only, since it would rescale the values."""

from __future__ import annotations

import io
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL.PpmImagePlugin import PpmImageFile

from torch_blindinpaint.io.formats.source import (
    Array,
    Layout,
    Metadata,
    Request,
    Series,
    Source,
    write_raw,
)
from torch_blindinpaint.io.formats.stream import Stream

_COMMENT = re.compile(rb"#[^\r\n]*")
_MAX_HEADER_BYTES = 1 << 16
_BYTE = np.dtype("uint8")


class _Header(NamedTuple):
    text: bytes
    layout: Layout

    @property
    def is_plain(self) -> bool:
        """Whether the values are written out in digits."""
        return self.text[1] in b"123"

    @property
    def raster_bytes(self) -> int:
        """The length of the values: exact if they are binary, and else the least possible."""
        height, width, samples = self.layout.shape
        if self.is_plain:
            return height * width * samples
        return height * -(-width // 8) if self.layout.dtype == bool else self.layout.nbytes


class Pnm(Source):
    """A binary or plain-text Netpbm file. It is always written as binary."""

    def __init__(self, file: Stream, request: Request) -> None:
        super().__init__(file, request)
        start = file.read(_MAX_HEADER_BYTES)
        # The specification deletes a comment with its line end, even inside a number. Netpbm's
        # own programs take it for white space. The reading that fits the file is the right one.
        blanked = _COMMENT.sub(lambda comment: b" " * len(comment[0]), start)
        readings = [header for text in (start, blanked) if (header := _parse(text, start))]
        if not readings:
            raise ValueError("the PNM header is damaged")
        fitting = (x for x in readings if len(x.text) + x.raster_bytes <= file.size)
        self._header = header = next(fitting, readings[-1])
        self.stacks = [Series(header.layout)]
        request.admit(header.layout)
        file.require_length(len(header.text) + header.raster_bytes)
        if b"#" in header.text:
            self.native.append("the comment")

    def read(self, index: int) -> Array:
        layout, offset = self._header.layout, len(self._header.text)
        if self._header.is_plain:
            self.file.seek(offset)
            digits = _COMMENT.sub(b"", self.file.read())
            if layout.dtype == bool:
                return np.frombuffer(b"".join(digits.split()), "S1") == b"0"
            return np.array([int(word) for word in digits.split()], layout.dtype)
        if layout.dtype == bool:
            packed = self.file.read_array(offset, (layout.height, -(-layout.width // 8)), _BYTE)
            plane = np.unpackbits(packed, axis=1, count=layout.width) == 0
        else:
            plane = self.file.read_array(offset, layout.shape, layout.dtype.newbyteorder(">"))
        if self.file.read(16).lstrip().startswith(b"P"):
            raise ValueError("several images in one PNM file are not supported; use a TIFF stack")
        return plane

    def rewrite(self, path: Path, planes: Iterator[Array], name: str) -> None:
        plane = next(planes)
        _encode(path, _magic(plane) + self._header.text[2:], plane)

    @classmethod
    def write(
        cls, path: Path, planes: Iterator[Array], stacks: Sequence[Series], metadata: Metadata
    ) -> None:
        layout, plane = stacks[0].layout, next(planes)
        header = f"\n{layout.width} {layout.height}\n"
        if layout.dtype != bool:
            header += f"{layout.white or np.iinfo(layout.dtype).max}\n"
        _encode(path, _magic(plane) + header.encode(), plane)


def _parse(text: bytes, original: bytes) -> _Header | None:
    """Read the header in `text`, which is `original` or the same with its comments blanked."""
    try:
        image = PpmImageFile(io.BytesIO(text))
    except (SyntaxError, ValueError):
        return None
    _, _, end, arguments = image.tile[0]
    if comment := _COMMENT.match(original, end - 1):
        end = comment.end() + 1
    if image.mode == "1":
        return _Header(original[:end], Layout(image.height, image.width, 1, np.dtype("bool")))
    full = 65535 if image.mode == "I" else 255
    white = arguments[-1] if isinstance(arguments, tuple) else full
    dtype = np.dtype("uint8" if white < 256 else "uint16")
    layout = Layout.from_samples(image.height, image.width, len(image.getbands()), dtype)
    return _Header(original[:end], layout._replace(white=None if white in (255, 65535) else white))


def _magic(plane: Array) -> bytes:
    return b"P4" if plane.dtype == bool else b"P5" if plane.shape[2] == 1 else b"P6"


def _encode(path: Path, header: bytes, plane: Array) -> None:
    if plane.dtype == bool:
        plane = np.packbits(~plane, axis=1)
    with path.open("wb") as file:
        file.write(header)
        write_raw(file, plane, plane.dtype.newbyteorder(">"))
