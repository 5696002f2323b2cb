"""Read a file's bytes, plain or gzipped, and limit how much a damaged header can make us read."""

import gzip
import io
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

#: Deflate, in gzip and in PNG, cannot shrink anything by more than this factor.
DEFLATE_RATIO = 1032
_COPY_BYTES, _STRIP_SAMPLES = 1 << 16, 1 << 20


class Stream(io.BufferedReader):
    """A file that is open for reading. A gzipped one reads as its content."""

    mode = "rb"  # astropy needs text here, and gzip has a number.

    def __init__(self, path: Path) -> None:
        with path.open("rb") as file:
            self.is_gzipped = file.read(3) == b"\x1f\x8b\x08"
            #: The length on disk.
            self.size = file.seek(0, io.SEEK_END)
        raw: Any = gzip.GzipFile(path) if self.is_gzipped else io.FileIO(path)
        super().__init__(raw)
        self.path = path
        self._longest = self.size * (DEFLATE_RATIO if self.is_gzipped else 1)
        self._budget: int | None = None

    @contextmanager
    def metered(self) -> Iterator[None]:
        """Raise if the block reads the file many times over, as overlapping entries can cause."""
        self._budget = 8 * self.size + (4 << 20)
        try:
            yield
        finally:
            self._budget = None

    def read(self, size: int | None = -1, /) -> bytes:
        data = super().read(size if size is None else min(size, self._longest))
        if self._budget is not None:
            self._budget -= len(data)
            if self._budget < 0:
                raise ValueError("the headers declare far more metadata than the file holds")
        return data

    def require_length(self, length: int) -> None:
        """Refuse a file that is shorter than its header promises."""
        if length > self._longest or (self.is_gzipped and self.seek(length) < length):
            raise _truncated(length)

    def require_room(self, width: int, height: int, most_pixels_per_byte: float) -> None:
        """Refuse a file that could not hold so many pixels, however well they compress."""
        if width * height > most_pixels_per_byte * self.size:
            raise ValueError(f"the file is too short for {width} x {height} pixels")

    def read_array(
        self, offset: int, shape: tuple[int, ...], stored: np.dtype[Any]
    ) -> NDArray[Any]:
        """Read uncompressed values, and bring them to native byte order without a copy."""
        values = np.empty(shape, stored)
        self.seek(offset)
        if self.readinto(values.reshape(-1).view(np.uint8).data) < values.nbytes:
            raise _truncated(offset + values.nbytes)
        if not stored.isnative:
            values.byteswap(inplace=True)
        return values.view(stored.newbyteorder("="))

    def copy_to(self, target: BinaryIO, start: int, end: int | None = None) -> None:
        """Append a range of bytes to `target`; by default, all from `start` on."""
        self.seek(start)
        if end is None:
            shutil.copyfileobj(self, target, _COPY_BYTES)
            return
        for position in range(start, end, _COPY_BYTES):
            target.write(self.read(min(_COPY_BYTES, end - position)))


def strips(plane: NDArray[Any]) -> list[NDArray[Any]]:
    """Cut a plane into bands of rows, so that converting it never copies the whole."""
    rows = max(1, _STRIP_SAMPLES // plane[0].size)
    return [plane[top : top + rows] for top in range(0, len(plane), rows)]


def write_raw(file: BinaryIO, plane: NDArray[Any], stored: np.dtype[Any]) -> None:
    """Append a plane's values, uncompressed, in the byte order of `stored`."""
    file.writelines(strip.astype(stored, copy=False).tobytes() for strip in strips(plane))


@contextmanager
def gzipped(path: Path) -> Iterator[Path]:
    """Yield a name to write a plain file under, and then compress that file into `path`."""
    plain = path.with_suffix(".plain.partial")
    try:
        plain.touch(0o600, exist_ok=False)
        yield plain
        # Without a name or a time in it, the same content gives the same bytes.
        with (
            plain.open("rb") as content,
            path.open("wb") as file,
            gzip.GzipFile("", "wb", 6, file, mtime=0) as packed,
        ):
            shutil.copyfileobj(content, packed, _COPY_BYTES)
    finally:
        plain.unlink(missing_ok=True)


def _truncated(length: int) -> ValueError:
    return ValueError(f"the file is truncated: its header promises {length:,} bytes")
