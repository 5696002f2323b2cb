"""PGM and PPM at 8 and 16 bits, with values as stored. Pillow would rescale them."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from .source import Array, Layout, Metadata, Source, write_raw

_HEADER = re.compile(rb"P([2356])" + rb"(?:\s|#[^\n]*\n)+(\d+)" * 3 + rb"\s")
_MAX_HEADER_BYTES = 1 << 16


class Pnm(Source):
    """A binary or plain-text PGM or PPM file. It is always written as binary."""

    def __init__(self, file: BinaryIO) -> None:
        super().__init__(file)
        start = file.read(_MAX_HEADER_BYTES)
        if start.startswith((b"P1", b"P4")):
            raise ValueError("1-bit PBM files are not supported; convert to PNG first")
        header = _HEADER.match(start)
        if not header or not 0 < int(header[4]) < 2**16:
            raise ValueError("the PNM header is damaged")
        variant, width, height, self._white = map(int, header.groups())
        self._offset = header.end()
        self._is_text = variant in (2, 3)
        samples = 3 if variant in (3, 6) else 1
        self.layouts = [Layout.from_samples(height, width, samples, _stored_type(self._white))]

    def read(self, index: int) -> Array:
        layout = self.layouts[0]
        if self._is_text:
            self.file.seek(self._offset)
            return np.array([int(word) for word in self.file.read().split()], layout.dtype)
        plane = self.read_raw(self._offset, layout.shape, _stored_type(self._white))
        if self.file.read(16).lstrip().startswith(b"P"):
            raise ValueError("several images in one PNM file are not supported; use a TIFF stack")
        return plane

    def rewrite(self, path: Path, planes: Iterator[Array]) -> None:
        _encode(path, np.minimum(next(planes), self._white), self._white)

    @classmethod
    def write(
        cls, path: Path, planes: Iterator[Array], layouts: Sequence[Layout], metadata: Metadata
    ) -> None:
        _encode(path, next(planes), np.iinfo(layouts[0].dtype).max)


def _stored_type(white: int) -> np.dtype[Any]:
    return np.dtype("u1" if white < 256 else ">u2")


def _encode(path: Path, plane: Array, white: int) -> None:
    height, width, samples = plane.shape
    with path.open("wb") as file:
        file.write(f"P{5 if samples == 1 else 6}\n{width} {height}\n{white}\n".encode())
        write_raw(file, plane, _stored_type(white))
