"""MRC. mrcfile defines the header; the sections are streamed, and all other bytes are copied."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

try:
    from mrcfile.dtypes import HEADER_DTYPE
    from mrcfile.utils import data_dtype_from_header
except ImportError as error:
    raise ValueError("MRC files need the [mrc] extra, or: pip install mrcfile") from error

from torch_blindinpaint.io.formats.source import Array, Layout, Series, Source
from torch_blindinpaint.io.formats.stream import strips, write_raw

_MODES = (0, 1, 2, 6, 12)
_OTHER_MODES = {3: "complex", 4: "complex", 16: "RGB", 101: "4-bit"}
#: IMOD marks its files with a stamp at this offset. The next word holds its flags.
_IMOD_OFFSET, _IMOD_STAMP = 152, 1146047817
_IMOD_SIGNED_BYTES, _IMOD_PACKED_4_BIT = 1, 16
_MRC_2014 = 20140


class Mrc(Source):
    """An image, a movie, a tilt series or a volume, section by section."""

    def inspect(self) -> None:
        self.file.require_length(HEADER_DTYPE.itemsize)
        self.file.seek(0)
        self._header = header = _parse(self.file.read(HEADER_DTYPE.itemsize))
        if int(header.mode) not in _MODES:
            kind = _OTHER_MODES[int(header.mode)]
            raise ValueError(f"{kind} MRC files (mode {header.mode}) are not supported")
        if header.mode == 0 and (_imod_flags(header) or 0) & _IMOD_PACKED_4_BIT:
            raise ValueError("4-bit MRC files (two values in each byte) are not supported")
        self._stored = data_dtype_from_header(header)
        if self._stored.kind == "i" and _is_unsigned(header, np.iinfo(self._stored).max):
            self._stored = np.dtype(self._stored.str.replace("i", "u"))
        if header.maps in (1, 2):
            self.remarks.append(f"each frame is a section across {'XY'[header.maps - 1]}, not Z")
        layout = Layout(int(header.ny), int(header.nx), 1, self._stored.newbyteorder("="))
        self.stacks = [Series(self.admit(layout), int(header.nz))]
        self._offset = HEADER_DTYPE.itemsize + int(header.nsymbt)
        self._end = self._offset + int(header.nz) * layout.nbytes
        self.file.require_length(self._end)
        self.native.append("the MRC header")

    def read(self, index: int) -> Array:
        layout = self.stacks[0].layout
        offset = self._offset + index * layout.nbytes
        return self.file.read_array(offset, layout.shape, self._stored)

    def rewrite(self, path: Path, planes: Iterator[Array], name: str) -> None:
        figures = []  # For each strip: the count, minimum, maximum, mean and variance.
        with path.open("wb") as file:
            self.file.copy_to(file, 0, self._offset)
            for plane in planes:
                write_raw(file, plane, self._stored)
                for strip in strips(plane):
                    if (x := strip[np.isfinite(strip)].astype(np.float64)).size:
                        figures.append((x.size, x.min(), x.max(), x.mean(), x.var()))
            self.file.copy_to(file, self._end)
            header = self._header.copy()
            if figures:  # Viewers set their contrast by these.
                counts, least, most, means, variances = np.transpose(figures)
                mean = np.average(means, weights=counts)
                header.dmin, header.dmax, header.dmean = least.min(), most.max(), mean
                header.rms = np.average(variances + (means - mean) ** 2, weights=counts) ** 0.5
            file.seek(0)
            file.write(header.tobytes())


def _parse(data: bytes) -> Any:
    """Read the header in the byte order that makes sense. Many files state the wrong one."""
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


def _imod_flags(header: Any) -> int | None:
    stamp, flags = np.frombuffer(header.tobytes(), header.mode.dtype, 2, _IMOD_OFFSET)
    return int(flags) if stamp == _IMOD_STAMP else None


def _is_unsigned(header: Any, greatest_signed: int) -> bool:
    """Modes 0 and 1 are signed by today's standard. Older programs put unsigned values in them."""
    if header.mode == 0 and (flags := _imod_flags(header)) is not None:
        return not flags & _IMOD_SIGNED_BYTES
    is_old_image = header.mode == 0 and header.nversion < _MRC_2014 and header.ispg == 0
    return bool(header.dmin >= 0 and (header.dmax > greatest_signed or is_old_image))
