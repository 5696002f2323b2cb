"""FITS. astropy parses headers and codes tiles; plain pixels are streamed, and the rest copied."""

from __future__ import annotations

import io
import itertools
import math
import warnings
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, BinaryIO

try:
    from astropy.io import fits
except ImportError as error:
    raise ValueError("FITS files need the [fits] extra, or: pip install astropy") from error

from torch_blindinpaint.io.formats.fits.checksum import refresh_checksums
from torch_blindinpaint.io.formats.fits.scaling import Scaling, bitpix
from torch_blindinpaint.io.formats.fits.units import BLOCK_BYTES, Unit, read_units, science_images
from torch_blindinpaint.io.formats.source import (
    Array,
    Metadata,
    Request,
    Series,
    Source,
    listing,
    strips,
    write_raw,
)
from torch_blindinpaint.io.formats.stream import Stream


class Fits(Source):
    """Every science image of a FITS file, in physical units. A cube comes plane by plane."""

    def __init__(self, file: Stream, request: Request) -> None:
        super().__init__(file, request)
        units: list[Unit] = []
        for unit in read_units(file):
            units.append(unit)
            if unit.is_image:
                self._admit(unit, unit.stack(units[0]))
        self._images = science_images(units)
        if not self._images:
            raise ValueError("no HDU holds an image")
        self.stacks = [unit.stack(units[0]) for unit in self._images]
        self.is_bottom_up = self._images[0].keyword("ROWORDER", units[0]) != "TOP-DOWN"
        self._unpacked: dict[int, Array] = {}

        chosen = {unit.number for unit in self._images}
        others = [x for x in units if x.number not in chosen and x.end > x.data_start]
        self.native += ["the FITS header", *(unit.name for unit in others)]
        if left := [unit.name for unit in others if unit.is_image]:
            self.remarks.append(f"not science images, so copied unchanged: {listing(left)}")
        if any(_is_quantised(unit) for unit in self._images):
            self.remarks.append("quantised tiles are written losslessly, with gzip, so they grow")

    def _admit(self, unit: Unit, stack: Series) -> None:
        self.request.admit(stack.layout)
        if not unit.is_tiled:
            return
        pixels, axes = stack.layout.pixels * stack.length, unit.axes
        if pixels > self.request.max_pixels:
            raise ValueError(
                f"a tile-compressed cube is unpacked whole, and {unit.name} is over the limit of "
                f"{self.request.max_pixels:,} pixels; raise it with --max-pixels {pixels}"
            )
        defaults = [axes[0]] + [1] * (len(axes) - 1)
        sides = [unit.header.get(f"ZTILE{k}", side) for k, side in enumerate(defaults, start=1)]
        tiles = math.prod(-(-axis // max(side, 1)) for axis, side in zip(axes, sides, strict=True))
        if min(sides) < 1 or tiles != unit.header["NAXIS2"] or unit.header["NAXIS1"] < 8:
            raise ValueError(f"{unit.name} does not hold the {tiles:,} tiles that it declares")

    def read(self, index: int) -> Array:
        number, position = self.locate(index)
        unit, shape = self._images[number], self.stacks[number].layout.shape
        scaling = unit.scaling
        if not unit.is_tiled:
            offset = unit.data_start + position * math.prod(shape) * scaling.stored.itemsize
            return scaling.decode(self.file.read_array(offset, shape, scaling.stored))
        if number not in self._unpacked:
            self._unpacked.clear()
            with warnings.catch_warnings(action="ignore"):
                self._unpacked[number] = _load(self.file, unit)[1].data.reshape(-1, *shape)
        values = self._unpacked[number][position]
        return scaling.decode(values.astype(scaling.stored.newbyteorder("=")))

    def rewrite(self, path: Path, planes: Iterator[Array], name: str) -> None:
        # A second stream lets both move forwards only, as gzip needs to be quick.
        with Stream(self.file.path) as original, path.open("w+b") as file:
            copied = 0
            for unit, stack in zip(self._images, self.stacks, strict=True):
                original.copy_to(file, copied, unit.start)
                own, start = itertools.islice(planes, stack.length), file.tell()
                if unit.is_tiled:
                    file.write(_repacked(_load(original, unit), unit, own))
                else:
                    original.copy_to(file, unit.start, unit.data_start)
                    data_start = file.tell()
                    _write_data(file, own, unit.scaling)
                    refresh_checksums(file, start, data_start, file.tell())
                    file.seek(0, io.SEEK_END)
                copied = unit.padded_end
            original.copy_to(file, copied)

    @classmethod
    def write(
        cls, path: Path, planes: Iterator[Array], stacks: Sequence[Series], metadata: Metadata
    ) -> None:
        if len({(layout.shape, layout.dtype) for layout, _ in stacks}) == 1:
            stacks = [Series(stacks[0].layout, sum(stack.length for stack in stacks))]
        with path.open("wb") as file:
            for number, (layout, length) in enumerate(stacks):
                axes = [layout.width, layout.height] + ([length] if length > 1 else [])
                cards: list[tuple[str, Any]] = [
                    ("XTENSION", "IMAGE") if number else ("SIMPLE", True),
                    ("BITPIX", bitpix(layout.dtype)),
                    ("NAXIS", len(axes)),
                    *((f"NAXIS{k}", side) for k, side in enumerate(axes, start=1)),
                ]
                if len(stacks) > 1:
                    cards += [("PCOUNT", 0), ("GCOUNT", 1)] if number else [("EXTEND", True)]
                if (scaling := Scaling.holding(layout.dtype)).zero:
                    cards += [("BSCALE", 1), ("BZERO", int(scaling.zero))]
                file.write(fits.Header(cards).tostring().encode("ascii"))
                _write_data(file, itertools.islice(planes, length), scaling)


def _write_data(file: BinaryIO, planes: Iterable[Array], scaling: Scaling) -> None:
    for plane in planes:
        for strip in strips(plane):
            write_raw(file, scaling.encode(strip), scaling.stored)
    file.write(bytes(-file.tell() % BLOCK_BYTES))


def _is_quantised(unit: Unit) -> bool:
    """Tell whether floats were rounded to be compressed. Doing so again would change them all."""
    names = unit.header["TTYPE*"].values()
    return unit.is_tiled and ("ZSCALE" in names or "ZSCALE" in unit.header)


def _load(file: Stream, unit: Unit) -> Any:
    """Give astropy one tile-compressed unit, behind an empty primary one of one block."""
    content = io.BytesIO()
    content.write(fits.PrimaryHDU().header.tostring().encode("ascii"))
    file.copy_to(content, unit.start, unit.end)
    content.write(bytes(unit.padded_end - unit.end))
    return fits.HDUList.fromstring(content.getvalue(), do_not_scale_image_data=True)


def _repacked(loaded: Any, unit: Unit, planes: Iterable[Array]) -> memoryview:
    """Return the bytes of a unit from `_load`, with new pixels that are compressed losslessly."""
    with warnings.catch_warnings(action="ignore"):
        image = loaded[1]
        stored = image.data.reshape(-1, *image.data.shape[-2:], 1)
    for position, plane in enumerate(planes):
        stored[position] = unit.scaling.encode(plane)
    image.hcomp_scale = 0
    if stored.dtype.kind == "f":
        image.quantize_level = 0
        if not image.compression_type.startswith(("GZIP", "NOCOMPRESS")):
            image.compression_type = "GZIP_2"
    for keyword in ("CHECKSUM", "DATASUM"):  # Here they are those of the old, unpacked pixels.
        image.header.remove(keyword, ignore_missing=True)
    content = io.BytesIO()
    with warnings.catch_warnings(action="ignore"):
        has_sums = "CHECKSUM" in unit.header or "DATASUM" in unit.header
        loaded.writeto(content, output_verify="ignore", checksum=has_sums)
    content.seek(BLOCK_BYTES)
    fits.Header.fromfile(content)
    if has_sums:  # astropy's comments on them hold the time of day.
        refresh_checksums(content, BLOCK_BYTES, content.tell(), len(content.getbuffer()))
    return content.getbuffer()[BLOCK_BYTES:]
