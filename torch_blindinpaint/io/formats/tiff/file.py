"""TIFF and BigTIFF, page by page."""

import itertools
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from tifffile import EXTRASAMPLE, RESUNIT

from torch_blindinpaint.io.formats.exif import BLOCKS, unpack_exif
from torch_blindinpaint.io.formats.source import (
    Array,
    Layout,
    Metadata,
    Series,
    Source,
    each_layout,
    listing,
)
from torch_blindinpaint.io.formats.stream import write_raw
from torch_blindinpaint.io.formats.tiff import pages, tags
from torch_blindinpaint.io.formats.tiff.codecs import decoded
from torch_blindinpaint.io.formats.tiff.writer import (
    as_stored,
    keeps_compression,
    open_tiff,
    writing_pages,
)

#: Offsets in a classic TIFF end at 4 GiB, and LZW can grow noisy pixels by half.
_CLASSIC_LIMIT = 5 << 29
#: What may stand between the file's header and its first page, by the bytes that it starts with.
_PREAMBLES = {
    (54773648).to_bytes(4, "little"): "Micro-Manager's header and index",
    (54773648).to_bytes(4, "big"): "Micro-Manager's header and index",
    (117637889).to_bytes(4, "little"): "ScanImage's header",
}
_CLOUD_OPTIMISED = b"GDAL_STRUCTURAL_METADATA"


class Tiff(Source):
    """Every page of a TIFF file, in the order stored. Mask pages mark gaps, and are copied.

    An uncompressed file is copied whole and gets its new pixels in the copy, which keeps whatever
    an instrument stored between the pages. Any other file is written anew.
    """

    def inspect(self) -> None:
        self._tiff = open_tiff(self.file)
        self._page_count = len(self._tiff.pages)
        self._check_last_page()
        #: The pages that hold planes, with their layouts, and the masks of those that have one.
        self._pages: list[tuple[int, Layout]] = []
        self._masks: dict[int, int] = {}
        self._is_raw = True
        #: How a file that is written anew differs in its storage, without any loss.
        self._changes_of_form: set[str] = set()
        # Pages may share one value, but each gets its own copy of it.
        self._tag_bytes_left = 8 * self.file.size + (64 << 20)
        for number in range(self._page_count):
            self._inspect_page(number)
        self.file.seek(0)
        start = self.file.read(48)
        self.dropped += [name for mark, name in _PREAMBLES.items() if mark in start[8:]]
        if _CLOUD_OPTIMISED in start:
            self._changes_of_form.add("the file is no longer cloud-optimised")
        if self._is_raw:
            self.native, self.dropped = self.dropped + self.native, []
        runs = itertools.groupby(layout for _, layout in self._pages)
        self.stacks = [Series(layout, sum(1 for _ in run)) for layout, run in runs]
        if self._page_count == 1 and self.stacks:
            self.stacks = [Series(self.stacks[0].layout, self._planes_behind_first_page())]
        if others := tags.other_ome_files(self._page(0), self.file.path.name):
            self.remarks.append(
                f"the OME metadata also reads {listing(others)} from the result's folder; "
                "restore all of them into one new folder"
            )

    def _page(self, number: int) -> tifffile.TiffPage:
        return self._tiff.pages[number].aspage()

    def _check_last_page(self) -> None:
        """Refuse a broken chain of pages, which tifffile reads as a shorter stack."""
        if self._page_count and (position := self._tiff.pages.next_page_offset):
            self.file.seek(position)
            size = self._tiff.tiff.offsetsize
            if self.file.read(size) == bytes(size):
                return
        raise ValueError(f"the file is truncated or damaged after {self._page_count} pages")

    def _inspect_page(self, number: int) -> None:
        """Check that a page is whole and supported, and list it as a plane or a mask."""
        page = self._page(number)
        layout = self.admit(pages.layout_of(page))
        pages.check_storage_of(page, self.file)
        self._tag_bytes_left -= sum(tag.valuebytecount for tag in page.tags.values())
        if self._tag_bytes_left < 0:
            raise ValueError("the tags declare far more metadata than the file holds")
        for names, more in zip((self.dropped, self.native), tags.sort_tags(page), strict=True):
            names += [name for name in more if name not in names]
        if pages.is_mask(page):
            self.peculiarity = "the transparency mask"
            # A mask belongs to the latest image of its size, or else to the one just before it.
            bare = [k for k in range(len(self._pages))[:-64:-1] if k not in self._masks]
            alike = [k for k in bare if self._pages[k][1].shape[:2] == layout.shape[:2]]
            self._masks |= dict.fromkeys((alike or bare)[:1], number)
            return
        self._is_raw &= pages.is_raw(page) and not page.subifds
        kept_depths = (1, pages.packed_bits(page), 8 * layout.dtype.itemsize)
        if page.bitspersample not in kept_depths and not pages.has_palette(page):
            self._changes_of_form.add(f"samples of {page.bitspersample} bits are stored wider")
        if pages.has_palette(page):
            self._changes_of_form.add("the palette becomes RGB")
        if not keeps_compression(page):
            self._changes_of_form.add("the compression becomes Deflate, which keeps every value")
        if layout.is_negative and layout.dtype != bool:
            self.peculiarity = "the inverted grey scale (white is zero)"
        if EXTRASAMPLE.ASSOCALPHA in pages.extra_samples(page):
            self.peculiarity = "premultiplied alpha"
        self._pages.append((number, layout))

    def _planes_behind_first_page(self) -> int:
        """Count the planes of a stack that lists only one page, as ImageJ's large files do."""
        page = self._page(0)
        # The stated count may include other files, as in an OME series or a stack that was split.
        if self._tiff.is_ome or self.file.size < page.dataoffsets[0] + 2 * page.nbytes:
            return 1
        if self._tiff.is_imagej:
            count = int((self._tiff.imagej_metadata or {}).get("images", 1))
        elif self._tiff.is_shaped or self._tiff.is_stk:
            count = math.prod(self._tiff.series[0].shape) // page.size
        else:
            return 1
        if count <= 1 or not page.is_final:
            return 1
        self.file.require_length(page.dataoffsets[0] + count * page.nbytes)
        return count

    def _place(self, index: int) -> tuple[tifffile.TiffPage, int]:
        """Return the page that describes a plane, and where the plane starts."""
        listed = min(index, len(self._pages) - 1)
        page = self._page(self._pages[listed][0])
        return page, page.dataoffsets[0] + (index - listed) * page.nbytes

    def read(self, index: int) -> Array:
        page, offset = self._place(index)
        if index < len(self._pages):
            values = decoded(page)
        else:
            stored = np.dtype(page.dtype).newbyteorder(self._tiff.byteorder)
            values = self.file.read_array(offset, page.shape, stored)
        return pages.as_plane(values, page).view(self.stacks[self.locate(index)[0]].layout.dtype)

    def gaps(self, index: int, plane: Array) -> Array | None:
        if index not in self._masks:
            return None
        page = self._page(self._masks[index])
        mask = pages.as_plane(decoded(page), page)
        rows, columns = (np.arange(n) * mask.shape[k] // n for k, n in enumerate(plane.shape[:2]))
        return ~mask[rows][:, columns, :1].astype(bool)

    def metadata(self) -> Metadata:
        return tags.metadata_of(self._page(0), self.file)

    def rewrite(self, path: Path, planes: Iterator[Array], name: str) -> None:
        if self._is_raw:
            return self._replace_pixels(path, planes, name)
        self.remarks += sorted(self._changes_of_form)
        bigtiff = self._tiff.is_bigtiff or _is_big(self.stacks)
        with writing_pages(path, bigtiff=bigtiff, order=self._tiff.byteorder) as writer:
            for page in map(self._page, range(self._page_count)):
                plane = pages.as_plane(decoded(page), page) if pages.is_mask(page) else next(planes)
                kept = tags.copied_tags(page, self.file.path.name, name)
                writer.add_like(page, plane, kept, tags.blocks_of(page, self.file))
            for plane in planes:  # Those that no page lists.
                writer.add_like(page, plane, [], {})

    def copy(self, path: Path, name: str) -> None:
        self._replace_pixels(path, iter(()), name)

    def _replace_pixels(self, path: Path, planes: Iterator[Array], name: str) -> None:
        """Copy the file, write `planes` over its first ones, and put `name` in its OME metadata."""
        with path.open("w+b") as file:
            self.file.copy_to(file, 0)
            for index, plane in enumerate(planes):
                page, offset = self._place(index)
                file.seek(offset)
                stored = plane.dtype.newbyteorder(self._tiff.byteorder)
                write_raw(file, as_stored(plane, page), stored)
            file.seek(0)
            with open_tiff(file) as tiff:
                for number in range(self._page_count):
                    tags.rename_in_place(tiff.pages[number].aspage(), self.file.path.name, name)

    @classmethod
    def write(cls, path: Path, planes: Iterator[Array], metadata: Metadata) -> None:
        shared: dict[str, Any] = {"compression": "zlib", "iccprofile": metadata.icc}
        if metadata.dpi:
            shared.update(resolution=metadata.dpi, resolutionunit=RESUNIT.INCH)
        blocks = unpack_exif(metadata.exif, BLOCKS)
        if metadata.signature:
            shared["description"] = metadata.signature
        with writing_pages(path, bigtiff=_is_big(metadata.stacks)) as writer:
            for layout, plane in zip(each_layout(metadata.stacks), planes, strict=False):
                height, width, samples = plane.shape
                if samples != layout.samples:  # `write_frames` knows only the first page's.
                    layout = Layout.from_samples(height, width, samples, plane.dtype)
                extras = range(3 if layout.is_rgb else 1, samples)
                marks = ["unassalpha" if k in layout.alpha else "unspecified" for k in extras]
                writer.add(
                    plane[..., 0] if samples == 1 else plane,
                    tags.tags_from(metadata, layout),
                    blocks,
                    photometric="rgb" if layout.is_rgb else "minisblack",
                    planarconfig="contig" if samples > 1 else None,
                    extrasamples=marks or None,
                    **shared,
                )


def _is_big(stacks: Sequence[Series]) -> bool:
    return sum(layout.nbytes * length for layout, length in stacks) > _CLASSIC_LIMIT
