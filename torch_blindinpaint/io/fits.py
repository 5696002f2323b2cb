"""FITS. astropy parses the headers; the pixels are streamed, and all other bytes are copied."""

from __future__ import annotations

import math
import os
import shutil
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from .fits_checksum import refresh_checksums
from .source import Array, Layout, Metadata, Source, strips, write_raw

try:
    from astropy.io import fits
except ImportError as error:
    raise ValueError("FITS files need the [fits] extra, or: pip install astropy") from error

_BLOCK_BYTES = 2880
_TYPE_BY_BITPIX = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}


@dataclass(frozen=True)
class _Scaling:
    """The map ``physical = zero + scale * stored``, in which a stored `blank` is NaN."""

    stored: np.dtype[Any]
    zero: float = 0
    scale: float = 1
    blank: int | None = None

    @classmethod
    def holding(cls, dtype: np.dtype[Any]) -> _Scaling:
        """Return the standard way to store `dtype`. FITS lacks int8 and wide unsigned types."""
        stored = np.dtype(_TYPE_BY_BITPIX[_bitpix(dtype)])
        if stored.kind == dtype.kind:
            return cls(stored)
        return cls(stored, zero=np.iinfo(dtype).min - np.iinfo(stored).min)

    @property
    def physical(self) -> np.dtype[Any]:
        """The narrowest type from which every stored value can be recovered."""
        size = self.stored.itemsize
        for kind in "f" if self.stored.kind == "f" else "iu":
            if self == _Scaling.holding(dtype := np.dtype(f"{kind}{size}")):
                return dtype
        fits_single = size <= 2 and abs(self.zero / self.scale) < 2**20
        return np.dtype("float32" if fits_single else "float64")

    def decode(self, values: Array) -> Array:
        """Turn stored values into physical ones, in place where the size allows."""
        if self.physical.kind != "f":
            values = values.view(self.physical)
            if self.zero:
                values ^= int(self.zero)  # This offset only flips the sign bit.
            return values
        physical = values.astype(self.physical, copy=False)
        if (self.zero, self.scale) != (0, 1):
            physical *= self.scale
            physical += self.zero
        if self.blank is not None:
            physical[values == self.blank] = np.nan
        return physical

    def encode(self, physical: Array) -> Array:
        """Turn physical values into stored ones, rounded and clamped."""
        if self.physical.kind != "f":
            return np.asarray(physical ^ int(self.zero)).view(self.stored.newbyteorder("="))
        values = (physical.astype(np.float64) - self.zero) / self.scale
        if self.stored.kind == "f":
            return values
        low, high = np.iinfo(self.stored).min, np.iinfo(self.stored).max
        values = values.round().clip(low + (self.blank == low), high - (self.blank == high))
        return np.nan_to_num(values, nan=self.blank or 0)


class Fits(Source):
    """The first image HDU of a FITS file, in physical units. A cube comes plane by plane."""

    def __init__(self, file: BinaryIO) -> None:
        super().__init__(file)
        header, self._header_offset, self._data_offset = self._find_image()
        width, height, *stack_shape = _axes(header)
        stored = np.dtype(_TYPE_BY_BITPIX[header["BITPIX"]])
        blank = None if stored.kind == "f" else header.get("BLANK")
        self._scaling = _Scaling(stored, header.get("BZERO", 0), header.get("BSCALE", 1), blank)
        self._plane_bytes = height * width * stored.itemsize
        count = math.prod(stack_shape)
        self.require_length(self._data_offset + count * self._plane_bytes)
        self.layouts = [Layout(height, width, 1, 0, self._scaling.physical)] * count

    def _find_image(self) -> tuple[Any, int, int]:
        """Return the first image's header, and the offsets of that header and of its data."""
        end, offset = self.file.seek(0, os.SEEK_END), 0
        while offset < end:
            self.file.seek(offset)
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # Irregular cards are copied as they are.
                header = fits.Header.fromfile(self.file)
            if header.get("ZIMAGE"):
                raise ValueError("tile-compressed FITS is not supported; run funpack first")
            axes = _axes(header)
            if header.get("XTENSION", "IMAGE") == "IMAGE" and len(axes) >= 2 and min(axes) > 0:
                return header, offset, self.file.tell()
            offset = self.file.tell() + max(header.data_size_padded, 0)
        raise ValueError("no HDU holds an image")

    def read(self, index: int) -> Array:
        offset = self._data_offset + index * self._plane_bytes
        values = self.read_raw(offset, self.layouts[index].shape, self._scaling.stored)
        return self._scaling.decode(values)

    def rewrite(self, path: Path, planes: Iterator[Array]) -> None:
        with path.open("w+b") as file:
            self.file.seek(0)
            shutil.copyfileobj(self.file, file)
            file.seek(self._data_offset)
            _write_data(file, planes, self._scaling)
            refresh_checksums(file, self._header_offset, self._data_offset, file.tell())

    @classmethod
    def write(
        cls, path: Path, planes: Iterator[Array], layouts: Sequence[Layout], metadata: Metadata
    ) -> None:
        layout = layouts[0]
        scaling = _Scaling.holding(layout.dtype)
        axes = [layout.width, layout.height] + ([len(layouts)] if len(layouts) > 1 else [])
        cards = [("SIMPLE", True), ("BITPIX", _bitpix(layout.dtype)), ("NAXIS", len(axes))]
        cards += [(f"NAXIS{number}", length) for number, length in enumerate(axes, start=1)]
        if scaling.zero:
            cards += [("BSCALE", 1), ("BZERO", int(scaling.zero))]
        with path.open("wb") as file:
            file.write(fits.Header(cards).tostring().encode("ascii"))
            _write_data(file, planes, scaling)


def _axes(header: Any) -> list[int]:
    """Return the lengths of the axes, fastest first."""
    return [header[f"NAXIS{number + 1}"] for number in range(header["NAXIS"])]


def _bitpix(dtype: np.dtype[Any]) -> int:
    return dtype.itemsize * (-8 if dtype.kind == "f" else 8)


def _write_data(file: BinaryIO, planes: Iterator[Array], scaling: _Scaling) -> None:
    for plane in planes:
        for strip in strips(plane):
            write_raw(file, scaling.encode(strip), scaling.stored)
    file.write(bytes(-file.tell() % _BLOCK_BYTES))
