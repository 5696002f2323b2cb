"""MRC. mrcfile defines the header; the sections are streamed, and all other bytes are copied."""

from __future__ import annotations

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

try:
    from mrcfile.dtypes import HEADER_DTYPE
    from mrcfile.utils import data_dtype_from_header
except ImportError as error:
    raise ValueError("MRC files need the [mrc] extra, or: pip install mrcfile") from error

from torch_blindinpaint.io.formats.source import (
    Array,
    Layout,
    Request,
    Series,
    Source,
    strips,
    write_raw,
)
from torch_blindinpaint.io.formats.stream import Stream

_MODES = (0, 1, 2, 6, 12)
_OTHER_MODES = {3: "complex", 4: "complex", 16: "RGB", 101: "4-bit"}
#: IMOD marks its files at this offset. The next word's lowest bit says that bytes are signed.
_IMOD_OFFSET, _IMOD_STAMP = 152, 1146047817


class Mrc(Source):
    """An image, a movie, a tilt series or a volume, section by section."""

    def __init__(self, file: Stream, request: Request) -> None:
        super().__init__(file, request)
        file.require_length(HEADER_DTYPE.itemsize)
        file.seek(0)
        self._header = header = _parse(file.read(HEADER_DTYPE.itemsize))
        if int(header.mode) not in _MODES:
            kind = _OTHER_MODES[int(header.mode)]
            raise ValueError(f"{kind} MRC files (mode {header.mode}) are not supported")
        self._stored = data_dtype_from_header(header)
        stamp, flags = np.frombuffer(header.tobytes(), header.mode.dtype, 2, _IMOD_OFFSET)
        if header.mode == 0 and stamp == _IMOD_STAMP and not flags & 1:
            self._stored = np.dtype("uint8")
        layout = Layout(int(header.ny), int(header.nx), 1, self._stored.newbyteorder("="))
        request.admit(layout)
        self.stacks = [Series(layout, int(header.nz))]
        self._offset = HEADER_DTYPE.itemsize + int(header.nsymbt)
        self._end = self._offset + int(header.nz) * layout.nbytes
        file.require_length(self._end)
        self.native.append("the MRC header")

    def read(self, index: int) -> Array:
        layout = self.stacks[0].layout
        offset = self._offset + index * layout.nbytes
        return self.file.read_array(offset, layout.shape, self._stored)

    def rewrite(self, path: Path, planes: Iterator[Array], name: str) -> None:
        statistics = _Statistics()
        with path.open("wb") as file:
            self.file.copy_to(file, 0, self._offset)
            for plane in planes:
                write_raw(file, plane, self._stored)
                for strip in strips(plane):
                    statistics.add(strip)
            self.file.copy_to(file, self._end)
            header = self._header.copy()
            if statistics.count:  # Viewers set their contrast by these.
                header.dmin, header.dmax = statistics.least, statistics.most
                header.dmean = statistics.mean
                header.rms = math.sqrt(statistics.squares / statistics.count)
            file.seek(0)
            file.write(header.tobytes())


def _parse(data: bytes) -> Any:
    """Read the header in the byte order in which it makes sense. Many stamps of it are wrong."""
    orders = (HEADER_DTYPE.newbyteorder(order) for order in "<>")
    headers = (np.frombuffer(data, dtype).reshape(()).view(np.recarray) for dtype in orders)
    sensible = [
        header
        for header in headers
        if int(header.mode) in (*_MODES, *_OTHER_MODES)
        and min(header.nx, header.ny, header.nz) > 0
        and header.nsymbt >= 0
    ]
    if not sensible:
        raise ValueError("the MRC header is damaged")
    return min(sensible, key=lambda header: int(header.nx) * int(header.ny) * int(header.nz))


class _Statistics:
    """The range, mean and summed squared deviation of the finite values seen so far."""

    def __init__(self) -> None:
        self.count, self.mean, self.squares = 0, 0.0, 0.0
        self.least, self.most = math.inf, -math.inf

    def add(self, strip: Array) -> None:
        values = strip[np.isfinite(strip)].astype(np.float64)
        if not values.size:
            return
        self.least, self.most = min(self.least, values.min()), max(self.most, values.max())
        shift, share = values.mean() - self.mean, values.size / (self.count + values.size)
        self.squares += values.var() * values.size + shift**2 * self.count * share
        self.mean += shift * share
        self.count += values.size
