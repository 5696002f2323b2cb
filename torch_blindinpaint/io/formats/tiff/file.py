"""TIFF and BigTIFF, page by page."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from tifffile import EXTRASAMPLE, PHOTOMETRIC, RESUNIT

from torch_blindinpaint.io.formats.exif import BLOCKS, unpack_exif
from torch_blindinpaint.io.formats.source import (
    Array,
    Layout,
    Metadata,
    Request,
    Series,
    Source,
    each_layout,
    listing,
)
from torch_blindinpaint.io.formats.stream import Stream
from torch_blindinpaint.io.formats.tiff.pages import as_plane, check_storage_of, layout_of
from torch_blindinpaint.io.formats.tiff.tags import (
    blocks_of,
    copied_tags,
    metadata_of,
    other_ome_files,
    sort_tags,
    tags_from,
)
from torch_blindinpaint.io.formats.tiff.writer import open_tiff, writing_pages

#: Offsets in a classic TIFF end at 4 GiB, and LZW can grow noisy pixels by half.
_CLASSIC_LIMIT = 5 << 29


class Tiff(Source):
    """Every page of a TIFF file, in the order stored. Transparency masks are only copied."""

    def __init__(self, file: Stream, request: Request) -> None:
        super().__init__(file, request)
        self._tiff = open_tiff(file)
        self._page_count = len(self._tiff.pages)
        self._check_last_page()
        #: The pages that hold planes.
        self._numbers: list[int] = []
        # Pages may share one value, but each gets its own copy of it.
        self._tag_bytes_left = 8 * file.size + (64 << 20)
        layouts = filter(None, map(self._inspect, range(self._page_count)))
        self.stacks = [Series(x, sum(1 for _ in run)) for x, run in itertools.groupby(layouts)]
        if self._page_count == 1 and self.stacks:
            self.stacks = [Series(self.stacks[0].layout, self._planes_behind_first_page())]
        if others := other_ome_files(self._page(0), file.path.name):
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

    def _inspect(self, number: int) -> Layout | None:
        """Check that a page is whole and supported. Return its layout, unless it is a mask."""
        page = self._page(number)
        layout = layout_of(page)
        self.request.admit(layout)
        check_storage_of(page)
        ends = map(sum, zip(page.dataoffsets, page.databytecounts, strict=True))
        self.file.require_length(max(ends))
        self._tag_bytes_left -= sum(tag.valuebytecount for tag in page.tags.values())
        if self._tag_bytes_left < 0:
            raise ValueError("the tags declare far more metadata than the file holds")
        for names, more in zip((self.dropped, self.native), sort_tags(page), strict=True):
            names += [name for name in more if name not in names]
        if page.photometric == PHOTOMETRIC.MASK:
            self.peculiarity = "the transparency mask"
            return None
        if layout.is_negative and layout.dtype != bool:
            self.peculiarity = "the inverted grey scale (white is zero)"
        if EXTRASAMPLE.ASSOCALPHA in page.extrasamples:
            self.peculiarity = "premultiplied alpha"
        self._numbers.append(number)
        return layout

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
        self.file.require_length(page.dataoffsets[0] + count * page.nbytes)
        return count

    def read(self, index: int) -> Array:
        if index < len(self._numbers):
            page = self._page(self._numbers[index])
            return as_plane(page.asarray(maxworkers=1), page)
        page = self._page(0)
        stored = np.dtype(page.dtype).newbyteorder(self._tiff.byteorder)
        offset = page.dataoffsets[0] + index * page.nbytes
        return as_plane(self.file.read_array(offset, page.shape, stored), page)

    def metadata(self) -> Metadata:
        return metadata_of(self._page(0), self.file)

    def rewrite(self, path: Path, planes: Iterator[Array], name: str) -> None:
        count = sum(stack.length for stack in self.stacks)
        unlisted = count > self._page_count
        # ImageJ finds a stack's planes by assuming that they follow one another without gaps.
        as_one_block = unlisted or (
            self._tiff.is_imagej
            and self._page(0).is_final
            and self.stacks[0].length == self._page_count
        )
        one_page = unlisted and not self._tiff.is_stk
        bigtiff = self._tiff.is_bigtiff or (_is_big(self.stacks) and not one_page)
        with writing_pages(path, bigtiff=bigtiff, order=self._tiff.byteorder) as writer:
            for page in map(self._page, range(self._page_count)):
                kept = copied_tags(page, self.file.path.name, name), blocks_of(page, self.file)
                if as_one_block:
                    writer.add_block(page, planes, *kept, count=count, one_page=one_page)
                    break
                is_mask = page.photometric == PHOTOMETRIC.MASK
                plane = as_plane(page.asarray(maxworkers=1), page) if is_mask else next(planes)
                writer.add_like(page, plane, *kept)

    @classmethod
    def write(
        cls, path: Path, planes: Iterator[Array], stacks: Sequence[Series], metadata: Metadata
    ) -> None:
        shared: dict[str, Any] = {"compression": "zlib", "iccprofile": metadata.icc}
        if metadata.dpi:
            shared.update(resolution=metadata.dpi, resolutionunit=RESUNIT.INCH)
        blocks = unpack_exif(metadata.exif, BLOCKS)
        with writing_pages(path, bigtiff=_is_big(stacks)) as writer:
            for layout, plane in zip(each_layout(stacks), planes, strict=False):
                height, width, samples = plane.shape
                if samples != layout.samples:  # `write_frames` knows only the first page's.
                    layout = Layout.from_samples(height, width, samples, plane.dtype)
                extras = range(3 if layout.is_rgb else 1, samples)
                marks = ["unassalpha" if k in layout.alpha else "unspecified" for k in extras]
                writer.add(
                    plane[..., 0] if samples == 1 else plane,
                    tags_from(metadata, layout),
                    blocks,
                    photometric="rgb" if layout.is_rgb else "minisblack",
                    planarconfig="contig" if samples > 1 else None,
                    extrasamples=marks or None,
                    **shared,
                )


def _is_big(stacks: Sequence[Series]) -> bool:
    return sum(layout.nbytes * length for layout, length in stacks) > _CLASSIC_LIMIT
