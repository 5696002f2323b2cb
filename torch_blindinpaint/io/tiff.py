"""TIFF and BigTIFF, page by page."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import tifffile
from tifffile import COMPRESSION, PHOTOMETRIC, PLANARCONFIG

from .source import Array, Layout, Metadata, Source
from .tiff_tags import has_palette, metadata_of, options_from, options_like

#: Offsets in a classic TIFF end at 4 GiB, and LZW can grow noisy pixels by half.
_CLASSIC_LIMIT = 5 << 29
#: Keeps tifffile from adding a description and a software tag of its own.
_NO_ADDED_TAGS: dict[str, Any] = {"metadata": None, "software": False}


class Tiff(Source):
    """Every page of a TIFF file, in the order stored."""

    def __init__(self, file: BinaryIO) -> None:
        super().__init__(file)
        # With these flags set, tifffile would give pages without their tags.
        self._tiff = tifffile.TiffFile(file, is_lsm=False, is_ndpi=False, is_scanimage=False)
        self._page_count = len(self._tiff.pages)
        self._check_last_page()
        shared: dict[Layout, Layout] = {}
        layouts = (self._inspect(self._page(index)) for index in range(self._page_count))
        self.layouts = [shared.setdefault(layout, layout) for layout in layouts]
        if self._page_count == 1:
            self.layouts *= self._planes_behind_first_page()

    def _page(self, index: int) -> tifffile.TiffPage:
        return self._tiff.pages[index].aspage()

    def _check_last_page(self) -> None:
        """Refuse a broken chain of pages, which tifffile reads as a shorter stack."""
        if self._page_count and (position := self._tiff.pages.next_page_offset):
            self.file.seek(position)
            size = self._tiff.tiff.offsetsize
            if self.file.read(size) == bytes(size):
                return
        raise ValueError(f"the file is truncated or damaged after {self._page_count} pages")

    def _inspect(self, page: tifffile.TiffPage) -> Layout:
        """Check that a page is whole and supported, and return the layout it decodes to."""
        colours = _colour_count(page)
        if page.imagedepth > 1:
            raise ValueError("volumetric TIFF is not supported; save one page for each slice")
        if page.dtype is None:
            raise ValueError(f"samples of {page.bitspersample} bits are not supported")
        if page.photometric == PHOTOMETRIC.MINISWHITE:
            self.peculiarity = "the inverted grey scale (white is zero)"
        if tifffile.EXTRASAMPLE.ASSOCALPHA in page.extrasamples:
            self.peculiarity = "premultiplied alpha"
        self.require_length(max(map(sum, zip(page.dataoffsets, page.databytecounts, strict=True))))
        _check_tiles(page)
        size = page.imagelength, page.imagewidth
        if has_palette(page):
            return Layout(*size, 3, page.samplesperpixel - 1, _palette(page).dtype)
        return Layout(*size, colours, page.samplesperpixel - colours, page.dtype)

    def _planes_behind_first_page(self) -> int:
        """Count the planes of a stack that lists only one page, as ImageJ's large files do."""
        page = self._page(0)
        if self._tiff.is_imagej:
            count = int((self._tiff.imagej_metadata or {}).get("images", 1))
        elif self._tiff.is_shaped or self._tiff.is_stk:
            count = math.prod(self._tiff.series[0].shape) // page.size
        else:
            return 1
        if count <= 1 or not page.is_final:
            return 1
        self.require_length(page.dataoffsets[0] + count * page.nbytes)
        return count

    def read(self, index: int) -> Array:
        if index < self._page_count:
            page = self._page(index)
            values = page.asarray(maxworkers=1)
        else:
            page = self._page(0)
            stored = np.dtype(page.dtype).newbyteorder(self._tiff.byteorder)
            values = self.read_raw(page.dataoffsets[0] + index * page.nbytes, page.shape, stored)
        if _is_planar(page):
            values = np.moveaxis(values, 0, -1)
        plane = values.reshape(page.imagelength, page.imagewidth, -1)
        if not has_palette(page):
            return plane
        colours: Array = _palette(page).take(plane[..., 0], axis=0)
        return np.dstack([colours, plane[..., 1:]]) if page.samplesperpixel > 1 else colours

    def metadata(self) -> Metadata:
        return metadata_of(self._page(0))

    def rewrite(self, path: Path, planes: Iterator[Array]) -> None:
        unlisted = len(self.layouts) > self._page_count
        # ImageJ finds a stack's planes by assuming that they follow one another without gaps.
        as_one_block = unlisted or (
            self._tiff.is_imagej and self._page(0).is_final and len(set(self.layouts)) == 1
        )
        one_page = unlisted and not self._tiff.is_stk
        bigtiff = self._tiff.is_bigtiff or (_is_big(self.layouts) and not one_page)
        order = self._tiff.byteorder
        with tifffile.TiffWriter(path, bigtiff=bigtiff, byteorder=order, ome=False) as writer:
            if as_one_block:
                self._write_block(writer, planes, one_page)
                return
            for index, plane in enumerate(planes):
                page = self._page(index)
                writer.write(_as_stored(plane, page), **options_like(page), **_NO_ADDED_TAGS)

    def _write_block(
        self, writer: tifffile.TiffWriter, planes: Iterator[Array], one_page: bool
    ) -> None:
        page = self._page(0)
        stored = (_as_stored(plane, page) for plane in planes)
        first = next(stored)
        options = options_like(page)
        options.pop("tile", None)
        writer.write(
            itertools.chain([first], stored),
            shape=(len(self.layouts), *first.shape),
            dtype=first.dtype,
            truncate=one_page,
            **options,
            **_NO_ADDED_TAGS,
        )

    @classmethod
    def write(
        cls, path: Path, planes: Iterator[Array], layouts: Sequence[Layout], metadata: Metadata
    ) -> None:
        with tifffile.TiffWriter(path, bigtiff=_is_big(layouts), ome=False) as writer:
            for plane in planes:
                samples = plane.shape[2]
                writer.write(
                    plane[..., 0] if samples == 1 else plane,
                    photometric="rgb" if samples >= 3 else "minisblack",
                    planarconfig="contig" if samples > 1 else None,
                    extrasamples=["unassalpha"] if samples in (2, 4) else None,
                    compression="zlib",
                    **options_from(metadata),
                    **_NO_ADDED_TAGS,
                )


def _colour_count(page: tifffile.TiffPage) -> int:
    """Count a page's colour samples, or refuse its colour space by name."""
    space = page.photometric
    if space in (PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.MINISWHITE, PHOTOMETRIC.PALETTE):
        return 1
    decodes_to_rgb = space == PHOTOMETRIC.YCBCR and page.compression == COMPRESSION.JPEG
    if (space == PHOTOMETRIC.RGB or decodes_to_rgb) and page.samplesperpixel >= 3:
        return 3
    name = "CMYK" if space == PHOTOMETRIC.SEPARATED else PHOTOMETRIC(space).name
    raise ValueError(f"{name} images are not supported; convert to RGB or grey first")


def _check_tiles(page: tifffile.TiffPage) -> None:
    """Refuse tiles that lie mostly outside the page, since they are decoded whole."""
    covered = math.prod(page.chunks) * math.prod(page.chunked)
    if page.is_tiled and covered > max(16 * page.size, 1 << 25):
        raise ValueError(
            f"tiles of {page.tilewidth} x {page.tilelength} are far too large for a page of "
            f"{page.imagewidth} x {page.imagelength}"
        )


def _palette(page: tifffile.TiffPage) -> Array:
    """Return the colours as ``[N, 3]``. TIFF stores 16 bits, which mostly stand for 8."""
    colours = np.asarray(page.colormap).T
    high, low = np.divmod(colours, 256)
    if not high.any():
        return colours.astype(np.uint8)
    is_8_bit = not low.any() or (low == high).all() or page.samplesperpixel > 1
    return high.astype(np.uint8) if is_8_bit else colours


def _is_planar(page: tifffile.TiffPage) -> bool:
    return page.planarconfig == PLANARCONFIG.SEPARATE and page.samplesperpixel > 1


def _is_big(layouts: Sequence[Layout]) -> bool:
    return sum(layout.nbytes for layout in layouts) > _CLASSIC_LIMIT


def _as_stored(plane: Array, page: tifffile.TiffPage) -> Array:
    """Put a plane's axes in the order that `page` uses."""
    if plane.shape[2] == 1:
        return plane[..., 0]
    return np.moveaxis(plane, -1, 0) if _is_planar(page) else plane
