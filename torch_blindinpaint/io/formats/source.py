"""What every file format provides.

A *plane* is one picture with all of its samples, ``[H, W, samples]``, in native byte order. A
*frame* is a plane without its alpha samples. A *series* is a run of planes that belong together.
"""

from __future__ import annotations

import bisect
import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from torch_blindinpaint.io.formats.stream import Stream

Array = NDArray[Any]


class Layout(NamedTuple):
    """The size and type of one plane, and what its file says about the values."""

    height: int
    width: int
    samples: int
    dtype: np.dtype[Any]
    is_rgb: bool = False  #: Whether the first three samples are red, green and blue.
    alpha: tuple[int, ...] = ()  #: The samples that are marked as alpha.
    white: int | None = None  #: The greatest value allowed, if it is not the dtype's.
    no_data: float | None = None
    mosaic: int | None = None  #: The period of a colour filter array.
    is_negative: bool = False  #: Whether zero is white.

    @classmethod
    def from_samples(cls, height: int, width: int, samples: int, dtype: np.dtype[Any]) -> Layout:
        """Read one to four samples as grey, grey with alpha, RGB and RGBA."""
        alpha = (samples - 1,) if samples in (2, 4) else ()
        return cls(height, width, samples, dtype.newbyteorder("="), samples >= 3, alpha)

    @property
    def bands(self) -> list[int]:
        """The samples that hold image data."""
        return sorted(set(range(self.samples)) - set(self.alpha))

    @property
    def shape(self) -> tuple[int, int, int]:
        """The shape of the plane."""
        return self.height, self.width, self.samples

    @property
    def nbytes(self) -> int:
        """The size of the plane in memory."""
        return math.prod(self.shape) * self.dtype.itemsize

    @property
    def pixels(self) -> int:
        """The size that limits apply to. Samples beyond RGBA count as more pixels."""
        return self.height * self.width * max(self.samples, 4) // 4

    def with_no_data(self, value: Any) -> Layout:
        """Name a value as no data, rounded to the dtype. One that cannot occur is left out."""
        try:
            number = float(value)
        except (TypeError, ValueError):
            return self
        if self.dtype.kind == "f":
            with np.errstate(over="ignore"):
                number = float(self.dtype.type(number))
            return self._replace(no_data=math.nan if math.isnan(number) else number)
        if self.dtype.kind in "iu" and number.is_integer():
            whole = int(value) if str(value).strip().lstrip("-").isdecimal() else int(number)
            if np.iinfo(self.dtype).min <= whole <= np.iinfo(self.dtype).max:
                return self._replace(no_data=whole)
        return self


class Series(NamedTuple):
    """Planes of one layout that follow one another, such as a cube or a dataset."""

    layout: Layout
    length: int = 1


@dataclass(frozen=True)
class Metadata:
    """What a new file is told: its planes, and what can move from one format to another."""

    stacks: Sequence[Series] = ()
    icc: bytes | None = None
    exif: bytes | None = None  # A TIFF structure, without JPEG's "Exif" prefix.
    dpi: tuple[float, float] | None = None
    shape: tuple[int, ...] = ()  # Of the whole array, for a format that keeps any axes.
    signature: str | None = None  # See `io.signatures`. PNG, TIFF, FITS and `.npy` record it.


class Source(ABC):
    """An open file. `inspect` reads its headers at once, and `read` decodes pixels on demand.

    The caller owns `file`, and adds its name to any error. Reads may come in any order, even in
    the middle of a `rewrite`.
    """

    stacks: Sequence[Series]
    #: A property of the pixels that no other format can hold. If set, conversion is refused.
    peculiarity: str | None = None
    #: Whether the first row is the lowest.
    is_bottom_up = False

    def __init__(self, file: Stream, max_pixels: int, datasets: Sequence[str] = ()) -> None:
        self.file, self.max_pixels, self.datasets = file, max_pixels, datasets
        #: The parts of the file that even `rewrite` loses. Such a file is not replaced in place.
        self.dropped: list[str] = []
        #: The parts that `rewrite` keeps, and a conversion to another format loses.
        self.native: list[str] = []
        #: What else the user should know about a result in the same format, in whole clauses.
        self.remarks: list[str] = []

    @abstractmethod
    def inspect(self) -> None:
        """Read the headers, and set `stacks`."""

    def admit(self, layout: Layout) -> Layout:
        """Refuse a plane that is over the limit."""
        if layout.pixels > self.max_pixels:
            raise ValueError(
                f"a {layout.width} x {layout.height} frame is over the limit of "
                f"{self.max_pixels:,} pixels; raise it with --max-pixels {layout.pixels}"
            )
        return layout

    @abstractmethod
    def read(self, index: int) -> Array:
        """Decode one plane into a new, writable array. Planes are counted through all stacks."""

    @abstractmethod
    def rewrite(self, path: Path, planes: Iterator[Array], name: str) -> None:
        """Write a file like this one, with `planes` for its pixels. It will be renamed `name`."""

    def copy(self, path: Path, name: str) -> None:
        """Write this file again, unchanged but not gzipped. It will be renamed `name`."""
        with path.open("wb") as file:
            self.file.copy_to(file, 0)

    @classmethod
    def write(cls, path: Path, planes: Iterator[Array], metadata: Metadata) -> None:
        """Write a new file. Only a format that is listed as `writable` needs this."""
        raise NotImplementedError

    def gaps(self, index: int, plane: Array) -> Array | None:
        """Mark where the file says that a plane has no data, other than by `Layout.no_data`."""
        return None

    def metadata(self) -> Metadata:
        """Return what a conversion to another format should carry along."""
        return Metadata()

    def close(self) -> None:
        """Release whatever is held, and the file."""
        self.file.close()

    def locate(self, index: int) -> tuple[int, int]:
        """Return the number of a plane's stack, and the plane's position in it."""
        number = bisect.bisect_right(self._starts, index) - 1
        return number, index - self._starts[number]

    @cached_property
    def _starts(self) -> list[int]:
        return [0, *itertools.accumulate(stack.length for stack in self.stacks)]


def each_layout(stacks: Sequence[Series]) -> Iterator[Layout]:
    """Yield the layout of every plane."""
    for layout, length in stacks:
        yield from itertools.repeat(layout, length)


def require_same(pixels: Array, with_filler: Array) -> None:
    """Refuse pixels that depend on filler bytes after their data: the decoder made some up."""
    if not np.array_equal(pixels, with_filler):
        raise ValueError("the file is truncated or damaged: its pixels end early")


def is_black_and_white(palette: Iterable[int]) -> bool:
    """Tell whether a flat list of 8-bit RGB values is that of a 1-bit scan."""
    return list(palette) in ([0] * 3 + [255] * 3, [255] * 3 + [0] * 3)


def listing(names: Sequence[str], most: int = 8) -> str:
    """Join names for a message, without repeats."""
    distinct = list(dict.fromkeys(names))
    rest = f" and {len(distinct) - most} more" if len(distinct) > most else ""
    return ", ".join(distinct[:most]) + rest
