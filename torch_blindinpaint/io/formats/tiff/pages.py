"""What one TIFF page holds, and whether it can be trusted to hold it."""

import math

import numpy as np
import tifffile
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC, PLANARCONFIG

from torch_blindinpaint.io.formats.foreign import CAMERA_RAW, refusal
from torch_blindinpaint.io.formats.source import Array, Layout, is_black_and_white
from torch_blindinpaint.io.formats.stream import Stream

GDAL_NODATA = 42113
#: Before TIFF 6, these marked the last sample as alpha, and samples as signed (1) or floats (3).
_MATTEING, _DATA_TYPE = 32995, 32996
_DNG_VERSION, _CFA_SIZE, _CFA_PATTERN = 50706, 33421, 33422
_GREY = (PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.MINISWHITE, PHOTOMETRIC.CFA, PHOTOMETRIC.MASK)
_RAW = (PHOTOMETRIC.CFA, PHOTOMETRIC.LINEAR_RAW)
_ALPHA = (EXTRASAMPLE.ASSOCALPHA, EXTRASAMPLE.UNASSALPHA)
_SUB_PAGES_CHECKED = 16


def has_palette(page: tifffile.TiffPage) -> bool:
    """Tell whether values are colour indices. In ImageJ they are measurements, shown in colour."""
    is_indexed = page.photometric == PHOTOMETRIC.PALETTE and not page.parent.is_imagej
    return is_indexed and not (page.dtype == bool and is_black_and_white(_palette(page).flat))


def is_negative(page: tifffile.TiffPage) -> bool:
    """Tell whether zero is white."""
    if page.photometric == PHOTOMETRIC.PALETTE and page.dtype == bool and not has_palette(page):
        return bool(_palette(page)[0].all())
    return page.photometric == PHOTOMETRIC.MINISWHITE


def extra_samples(page: tifffile.TiffPage) -> tuple[int, ...]:
    """Return what the samples after the colours stand for."""
    return (EXTRASAMPLE.ASSOCALPHA,) if page.tags.valueof(_MATTEING) else page.extrasamples


def is_mask(page: tifffile.TiffPage) -> bool:
    """Tell whether the page is zero where another has no data."""
    return page.photometric == PHOTOMETRIC.MASK or (page.is_mask and page.index > 0)


def is_raw(page: tifffile.TiffPage) -> bool:
    """Tell whether a page's plane lies in the file as one array, which can be written over."""
    return page.is_final and sum(page.databytecounts) >= page.nbytes and not has_palette(page)


def is_planar(page: tifffile.TiffPage) -> bool:
    """Tell whether the samples of a pixel are stored apart."""
    return page.planarconfig == PLANARCONFIG.SEPARATE and page.samplesperpixel > 1


def packed_bits(page: tifffile.TiffPage) -> int | None:
    """Return the depth of samples that are narrower than their dtype, such as 4 or 12 bits."""
    dtype, bits = np.dtype(page.dtype), page.bitspersample
    is_narrow = dtype.kind == "u" and isinstance(bits, int) and bits < 8 * dtype.itemsize
    return bits if is_narrow and not has_palette(page) else None


def layout_of(page: tifffile.TiffPage) -> Layout:
    """Return the layout that a page decodes to, or refuse the page by name."""
    _refuse_raw(page)
    colours = _colour_count(page)
    if page.imagedepth > 1:
        raise ValueError("volumetric TIFF is not supported; save one page for each slice")
    if page.dtype is None:
        raise ValueError(f"samples of {page.bitspersample} bits are not supported")
    samples, dtype = page.samplesperpixel, page.dtype
    kind = {1: "i", 3: "f"}.get(np.max(page.tags.valueof(_DATA_TYPE, 0)))
    if kind and dtype.kind == "u" and not packed_bits(page):
        dtype = np.dtype(f"{kind}{dtype.itemsize}")
    marks = extra_samples(page)[: samples - colours]
    if has_palette(page):
        samples, colours, dtype = samples + 2, 3, _palette(page).dtype
    alpha = tuple(k for k, mark in enumerate(marks, start=samples - len(marks)) if mark in _ALPHA)
    bits = packed_bits(page)
    white = 2**bits - 1 if bits else None
    layout = Layout(page.imagelength, page.imagewidth, samples, dtype, colours == 3, alpha, white)
    layout = layout._replace(is_negative=is_negative(page))
    if samples == 1 and (page.photometric == PHOTOMETRIC.CFA or _CFA_PATTERN in page.tags):
        layout = layout._replace(mosaic=math.lcm(*page.tags.valueof(_CFA_SIZE, (2, 2))))
    no_data = str(page.tags.valueof(GDAL_NODATA)).replace(",", ".")
    return layout if has_palette(page) else layout.with_no_data(no_data)


def check_storage_of(page: tifffile.TiffPage, file: Stream) -> None:
    """Refuse strips and tiles that are missing, or far larger than the page."""
    pieces = math.prod(page.chunked)
    if page.is_tiled and pieces * math.prod(page.chunks) > max(16 * page.size, 1 << 25):
        raise ValueError(
            f"tiles of {page.tilewidth} x {page.tilelength} are far too large for a page of "
            f"{page.imagewidth} x {page.imagelength}"
        )
    if len(page.dataoffsets) < pieces and not page.is_contiguous:
        raise ValueError(f"a page lists {len(page.dataoffsets)} of its {pieces:,} strips or tiles")
    if page.compression == COMPRESSION.NONE and 0 not in page.databytecounts:
        file.require_room(page.imagewidth, page.imagelength, 8 / page.samplesperpixel)
    file.require_length(max(map(sum, zip(page.dataoffsets, page.databytecounts, strict=True))))


def as_plane(values: Array, page: tifffile.TiffPage) -> Array:
    """Bring a page's decoded values into the form that `layout_of` describes."""
    if is_planar(page):
        values = np.moveaxis(values, 0, -1)
    plane = values.reshape(page.imagelength, page.imagewidth, -1)
    if not has_palette(page):
        return plane
    colours: Array = _palette(page).take(plane[..., 0], axis=0)
    return np.dstack([colours, plane[..., 1:]]) if page.samplesperpixel > 1 else colours


def _refuse_raw(page: tifffile.TiffPage) -> None:
    """Camera raw files are TIFFs whose first page is often a mere preview."""
    if _DNG_VERSION in page.tags:
        raise refusal("DNG")
    if page.photometric in _RAW and page.compression not in tifffile.TIFF.DECOMPRESSORS:
        raise refusal(CAMERA_RAW)
    for offset in (page.subifds or ())[:_SUB_PAGES_CHECKED]:
        try:
            page.parent.filehandle.seek(offset)
            below = tifffile.TiffPage(page.parent, index=0)
        except tifffile.TiffFileError:
            continue
        if below.photometric in _RAW and page.photometric not in _RAW:
            raise refusal(CAMERA_RAW)
        if below.imagewidth > page.imagewidth:
            raise ValueError("a page is only a preview of an image in a sub-directory")


def _colour_count(page: tifffile.TiffPage) -> int:
    space = page.photometric
    if page.compression == COMPRESSION.OJPEG:
        raise ValueError(
            "old-style JPEG in TIFF is not supported; save it with another compression"
        )
    if space in _GREY or space == PHOTOMETRIC.PALETTE:
        return 1
    decodes_to_rgb = space == PHOTOMETRIC.YCBCR and page.compression == COMPRESSION.JPEG
    decodes_to_rgb &= not is_planar(page)
    if (space == PHOTOMETRIC.RGB or decodes_to_rgb) and page.samplesperpixel >= 3:
        return 3
    name = "CMYK" if space == PHOTOMETRIC.SEPARATED else PHOTOMETRIC(space).name
    raise ValueError(f"{name} images are not supported; convert to RGB or grey first")


def _palette(page: tifffile.TiffPage) -> Array:
    """Return the colours as ``[N, 3]``. TIFF stores 16 bits, which mostly stand for 8."""
    colours = np.asarray(page.colormap).T
    high, low = np.divmod(colours, 256)
    if not high.any():
        return colours.astype(np.uint8)
    is_8_bit = not low.any() or (low == high).all() or page.samplesperpixel > 1
    return high.astype(np.uint8) if is_8_bit else colours
