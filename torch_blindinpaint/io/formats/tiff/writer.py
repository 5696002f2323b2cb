"""Write TIFF pages with tifffile, and add afterwards what it does not write.

That is fax coding, packed samples under compression, transparency masks, unknown values of tags,
and EXIF and GPS blocks. Such a page gets stand-in tags, which are corrected once the file is whole.
"""

import struct
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import tifffile
from tifffile import COMPRESSION, DATATYPE, EXTRASAMPLE, PHOTOMETRIC, RESUNIT

from torch_blindinpaint.io.formats.exif import Directory, append_directory
from torch_blindinpaint.io.formats.source import Array
from torch_blindinpaint.io.formats.tiff.codecs import FAX, fax_coded, packed
from torch_blindinpaint.io.formats.tiff.pages import (
    has_palette,
    is_negative,
    is_planar,
    packed_bits,
)
from torch_blindinpaint.io.formats.tiff.tags import Tag, resolution_of

_BITS, _COMPRESSION, _PHOTOMETRIC, _UNIT, _EXTRA_SAMPLES = 258, 259, 262, 296, 338
_LOSSLESS = {
    COMPRESSION.NONE,
    COMPRESSION.LZW,
    COMPRESSION.ADOBE_DEFLATE,
    COMPRESSION.DEFLATE,
    COMPRESSION.PACKBITS,
    COMPRESSION.LZMA,
    COMPRESSION.ZSTD,
}


class PageWriter:
    """Appends pages to a TIFF file. Get one from `writing_pages`."""

    def __init__(self, writer: tifffile.TiffWriter) -> None:
        self._writer, self._count = writer, 0
        #: For the pages that need them: the true values of tags, and the blocks to attach.
        self.corrections: dict[int, tuple[dict[int, Any], Directory]] = {}

    def add(
        self,
        data: Any,
        tags: list[Tag],
        blocks: Directory,
        true_tags: dict[int, Any] | None = None,
        **options: Any,
    ) -> None:
        """Write a page. `options` are those of `tifffile.TiffWriter.write`."""
        if blocks or true_tags:
            self.corrections[self._count] = true_tags or {}, blocks
        # tifffile refuses to write a block's tag, so the next, unused number stands in for it.
        kind = DATATYPE.LONG8 if self._writer.tiff.is_bigtiff else DATATYPE.LONG
        tags = tags + [(code + 1, kind, 1, 0, True) for code in blocks]
        self._writer.write(data, extratags=tags, metadata=None, software=False, **options)
        self._count += 1

    def add_like(
        self, page: tifffile.TiffPage, plane: Array, tags: list[Tag], blocks: Directory
    ) -> None:
        """Write a plane with the storage of `page`."""
        options, data = _options_like(page), as_stored(plane, page)
        true_tags: dict[int, Any] = {}
        if page.photometric == PHOTOMETRIC.MASK:
            true_tags[_PHOTOMETRIC] = PHOTOMETRIC.MASK
        if not set(marks := options.get("extrasamples") or ()) <= set(EXTRASAMPLE):
            true_tags[_EXTRA_SAMPLES], options["extrasamples"] = marks, [0] * len(marks)
        if options.get("resolutionunit", RESUNIT.NONE) not in list(RESUNIT):
            true_tags[_UNIT] = options.pop("resolutionunit")
        code: Callable[[Array], bytes] | None = None
        if page.compression in FAX and plane.dtype == bool:
            true_tags[_COMPRESSION] = page.compression
            code = partial(fax_coded, compression=page.compression)
        elif bits := packed_bits(page) or int(plane.dtype == bool and page.samplesperpixel > 1):
            data = data.view(f"u{data.itemsize}")
            true_tags[_BITS] = (bits,) * page.samplesperpixel
            code = partial(packed, bits=bits, compression=options["compression"])
        if code is None:
            self.add(data, tags, blocks, true_tags, **options)
            return
        # One strip for each stored plane. Only with a compression does tifffile take any length.
        true_tags.setdefault(_COMPRESSION, options["compression"])
        options.update(compression="zlib", tile=None, predictor=None, rowsperstrip=len(plane))
        coded = map(code, data if is_planar(page) else [data])
        self.add(coded, tags, blocks, true_tags, shape=data.shape, dtype=data.dtype, **options)


@contextmanager
def writing_pages(path: Path, *, bigtiff: bool, order: Any = "<") -> Iterator[PageWriter]:
    """Yield a writer for a new file, and finish the file after the block."""
    with tifffile.TiffWriter(path, bigtiff=bigtiff, byteorder=order, ome=False) as writer:
        yield (pages := PageWriter(writer))
    if pages.corrections:
        with path.open("r+b") as file, open_tiff(file) as tiff:
            for index, (true_tags, blocks) in pages.corrections.items():
                _correct(file, tiff.pages[index].aspage(), true_tags, blocks)


def keeps_compression(page: tifffile.TiffPage) -> bool:
    """Tell whether a page is written with its own compression. Any lossy one becomes Deflate."""
    return page.compression in _LOSSLESS or page.compression in FAX


def open_tiff(file: BinaryIO) -> tifffile.TiffFile:
    """Open a file as plain TIFF. For these makers' formats, tifffile would skip the pages' tags."""
    return tifffile.TiffFile(file, is_lsm=False, is_ndpi=False, is_scanimage=False)


def _correct(
    file: BinaryIO, page: tifffile.TiffPage, true_tags: dict[int, Any], blocks: Directory
) -> None:
    for code, value in true_tags.items():
        page.tags[code].overwrite(value)
    form = page.parent.tiff
    for code, (_, block) in blocks.items():
        offset = append_directory(file, block, form.byteorder, form.is_bigtiff, code)
        tag = page.tags[code + 1]
        file.seek(tag.offset)
        file.write(struct.pack(f"{form.byteorder}H", code))
        file.seek(tag.valueoffset)
        file.write(struct.pack(form.offsetformat, offset))


def _options_like(page: tifffile.TiffPage) -> dict[str, Any]:
    space = page.photometric
    if has_palette(page) or space == PHOTOMETRIC.YCBCR:
        space = PHOTOMETRIC.RGB
    elif page.dtype == bool and space != PHOTOMETRIC.RGB:
        space = PHOTOMETRIC.MINISWHITE if is_negative(page) else PHOTOMETRIC.MINISBLACK
    elif space == PHOTOMETRIC.MASK:
        space = PHOTOMETRIC.MINISBLACK
    is_lossless = page.compression in _LOSSLESS
    options: dict[str, Any] = {
        "photometric": space,
        "compression": page.compression if is_lossless else COMPRESSION.ADOBE_DEFLATE,
    }
    if page.samplesperpixel > 1:
        # Left to itself, tifffile would mark a fourth sample as alpha.
        extras = page.samplesperpixel - (1 if has_palette(page) or space != PHOTOMETRIC.RGB else 3)
        marks = ((0,) * extras + tuple(page.extrasamples[:extras]))[-extras:] if extras else None
        options.update(planarconfig=1 + is_planar(page), extrasamples=marks)
    if space == PHOTOMETRIC.PALETTE:
        options["colormap"] = page.colormap
    # A predictor only helps to compress. One that is not standard for the type is left out.
    standard = {"u": 2, "i": 2, "f": 3}.get(np.dtype(page.dtype).kind)
    if page.predictor == standard and page.compression != COMPRESSION.NONE:
        options["predictor"] = page.predictor
    tile = page.tilelength, page.tilewidth
    is_fit = tile[0] * tile[1] <= max(4 * page.imagelength * page.imagewidth, 1 << 20)
    if page.is_tiled and is_fit and tile[0] % 16 == tile[1] % 16 == 0:
        options["tile"] = tile
    if resolution := resolution_of(page):
        options.update(resolution=resolution, resolutionunit=page.resolutionunit)
    return options


def as_stored(plane: Array, page: tifffile.TiffPage) -> Array:
    """Put a plane's axes in the order that `page` uses."""
    if plane.shape[2] == 1:
        return plane[..., 0]
    return np.moveaxis(plane, -1, 0) if is_planar(page) else plane
