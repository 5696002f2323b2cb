"""What every file format provides.

A *plane* is one picture with all of its samples, ``[H, W, colours + extras]``, in native byte
order. A *frame* is a plane without its extra samples.
"""

from __future__ import annotations

import math
import os
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

_STRIP_SAMPLES = 1 << 20


@dataclass(frozen=True)
class Layout:
    """The size and type of one plane. `extras` counts alpha and other non-colour samples."""

    height: int
    width: int
    colours: int
    extras: int
    dtype: np.dtype[Any]

    @classmethod
    def from_samples(cls, height: int, width: int, samples: int, dtype: np.dtype[Any]) -> Layout:
        """Read one to four samples as grey, grey with alpha, RGB and RGBA."""
        colours = 3 if samples >= 3 else 1
        return cls(height, width, colours, samples - colours, dtype.newbyteorder("="))

    @property
    def samples(self) -> int:
        """The number of values in one pixel."""
        return self.colours + self.extras

    @property
    def shape(self) -> tuple[int, int, int]:
        """The shape of the plane."""
        return self.height, self.width, self.samples

    @property
    def nbytes(self) -> int:
        """The size of the plane in memory."""
        return math.prod(self.shape) * self.dtype.itemsize


@dataclass(frozen=True)
class Metadata:
    """The metadata that can move from one format to another."""

    icc: bytes | None = None
    exif: bytes | None = None  # A TIFF structure, without JPEG's "Exif" prefix.
    dpi: tuple[float, float] | None = None


class Source(ABC):
    """An open file. The constructor reads headers only; pixels wait for `read`.

    The caller owns `file`, and adds its name to any error. Reads may come in any order, even in
    the middle of a `rewrite`.
    """

    #: One entry for each plane.
    layouts: Sequence[Layout]
    #: Something about the pixels that a conversion to another format would lose.
    peculiarity: str | None = None

    def __init__(self, file: BinaryIO) -> None:
        self.file = file

    @abstractmethod
    def read(self, index: int) -> Array:
        """Decode one plane into a new, writable array."""

    @classmethod
    @abstractmethod
    def write(
        cls, path: Path, planes: Iterator[Array], layouts: Sequence[Layout], metadata: Metadata
    ) -> None:
        """Write a new file in this format."""

    @abstractmethod
    def rewrite(self, path: Path, planes: Iterator[Array]) -> None:
        """Write a file like this one, with `planes` in place of its pixels."""

    def metadata(self) -> Metadata:
        """Return what a conversion to another format should carry along."""
        return Metadata()

    def require_length(self, length: int) -> None:
        """Refuse a file that is shorter than its header promises."""
        actual = os.fstat(self.file.fileno()).st_size
        if actual < length:
            raise ValueError(f"the file is truncated: it has {actual:,} of {length:,} bytes")

    def read_raw(self, offset: int, shape: tuple[int, ...], stored: np.dtype[Any]) -> Array:
        """Read uncompressed values, and bring them to native byte order without a copy."""
        values = np.empty(shape, stored)
        self.require_length(offset + values.nbytes)
        self.file.seek(offset)
        self.file.readinto(values.reshape(-1).view(np.uint8))  # type: ignore[attr-defined]
        if not stored.isnative:
            values.byteswap(inplace=True)
        return values.view(stored.newbyteorder("="))


def strips(plane: Array) -> Iterator[Array]:
    """Cut a plane into bands of rows, so that converting it never copies the whole."""
    rows = max(1, _STRIP_SAMPLES // plane[0].size)
    for top in range(0, len(plane), rows):
        yield plane[top : top + rows]


def write_raw(file: BinaryIO, plane: Array, stored: np.dtype[Any]) -> None:
    """Append a plane's values, uncompressed, in the byte order of `stored`."""
    for strip in strips(plane):
        file.write(strip.astype(stored, copy=False).tobytes())
