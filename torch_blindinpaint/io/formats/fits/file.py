"""FITS. astropy parses headers and codes tiles; plain pixels are streamed, and the rest copied."""

import io
import itertools
import math
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

try:
    from astropy.io import fits
except ImportError as error:
    raise ValueError("FITS files need the [fits] extra, or: pip install astropy") from error

from torch_blindinpaint.io.formats.fits.scaling import Scaling
from torch_blindinpaint.io.formats.fits.units import BLOCK_BYTES, Unit, read_units, science_images
from torch_blindinpaint.io.formats.source import Array, Metadata, Series, Source, listing
from torch_blindinpaint.io.formats.stream import Stream, strips, write_raw


class Fits(Source):
    """Every science image of a FITS file, in physical units. A cube comes plane by plane."""

    def inspect(self) -> None:
        units: list[Unit] = []
        for unit in read_units(self.file):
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

    def _admit(self, unit: Unit, stack: Series) -> None:
        self.admit(stack.layout)
        if not unit.is_tiled:
            return
        pixels, axes = stack.layout.pixels * stack.length, unit.axes
        if pixels > self.max_pixels:
            raise ValueError(
                f"a tile-compressed cube is unpacked whole, and {unit.name} is over the limit of "
                f"{self.max_pixels:,} pixels; raise it with --max-pixels {pixels}"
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
        if any(_is_quantised(unit) for unit in self._images):
            self.remarks.append("quantised tiles are written losslessly, with gzip, so they grow")
        # With a second stream, neither has to seek backwards, which is slow in a gzipped file.
        with Stream(self.file.path) as original, path.open("wb") as file:
            copied = 0
            for unit, stack in zip(self._images, self.stacks, strict=True):
                original.copy_to(file, copied, unit.start)
                own = itertools.islice(planes, stack.length)
                if unit.is_tiled:
                    with warnings.catch_warnings(action="ignore"):
                        file.write(_repacked(_load(original, unit), unit, own))
                else:
                    original.copy_to(file, unit.start, unit.data_start)
                    _write_data(file, own, unit.scaling, original)
                copied = unit.padded_end
            original.copy_to(file, copied)
        if summed := [unit.number for unit in self._images if unit.has_checksums]:
            with warnings.catch_warnings(action="ignore"):
                _update_checksums(path, summed)

    @classmethod
    def write(cls, path: Path, planes: Iterator[Array], metadata: Metadata) -> None:
        stacks = metadata.stacks
        if len({(layout.shape, layout.dtype) for layout, _ in stacks}) == 1:
            stacks = [Series(stacks[0].layout, sum(length for _, length in stacks))]
        with path.open("wb") as file:
            for number, (layout, length) in enumerate(stacks):
                shape = (length, *layout.shape)[length == 1 : 3 + (layout.samples > 1)]
                stand_in = np.broadcast_to(layout.dtype.type(0), shape)  # It takes no memory.
                header = (fits.ImageHDU if number else fits.PrimaryHDU)(stand_in).header
                if metadata.signature:
                    header["CREATOR"] = metadata.signature
                file.write(header.tostring().encode("ascii"))
                _write_data(file, itertools.islice(planes, length), Scaling.holding(layout.dtype))


def _write_data(
    file: BinaryIO, planes: Iterable[Array], scaling: Scaling, original: Stream | None = None
) -> None:
    """Append planes to a file.

    Scaling rounds. So the stored values of unchanged pixels are copied from `original`, which must
    be positioned at the start of the same planes.
    """
    for strip in itertools.chain.from_iterable(map(strips, planes)):
        values = scaling.encode(strip)
        if original and scaling.physical.kind == "f":
            new, values = values, original.read_array(original.tell(), strip.shape, scaling.stored)
            old = scaling.decode(values.copy())
            np.copyto(values, new, "unsafe", (old != strip) & ~(np.isnan(old) & np.isnan(strip)))
        write_raw(file, values, scaling.stored)
    file.write(bytes(-file.tell() % BLOCK_BYTES))


def _update_checksums(path: Path, numbers: list[int]) -> None:
    """Have astropy add up these units, and write their cards over the old ones."""
    options = {"memmap": True, "do_not_scale_image_data": True, "disable_image_compression": True}
    with path.open("r+b") as file, fits.open(path, **options) as units:
        for unit in (units[number] for number in numbers):
            if "DATASUM" in unit.header:
                unit.add_datasum("data unit checksum")  # The default comment holds the time.
            if "CHECKSUM" in unit.header:
                unit.add_checksum("HDU checksum", override_datasum=True)
            file.seek(unit.fileinfo()["hdrLoc"])
            file.write(unit.header.tostring().encode("ascii"))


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
    image = loaded[1]
    for position, plane in enumerate(planes):
        image.data.reshape(-1, *plane.shape)[position] = unit.scaling.encode(plane)
    image.hcomp_scale = 0
    if image.data.dtype.kind == "f":
        image.quantize_level = 0
        if not image.compression_type.startswith(("GZIP", "NOCOMPRESS")):
            image.compression_type = "GZIP_2"
    for keyword in ("CHECKSUM", "DATASUM"):  # Here they are those of the old, unpacked pixels.
        image.header.remove(keyword, ignore_missing=True)
    content = io.BytesIO()
    loaded.writeto(content, output_verify="ignore", checksum=unit.has_checksums)
    return content.getbuffer()[BLOCK_BYTES:]
