"""Find the image datasets of an HDF5 file, without ever leaving that file."""

import math
from typing import Any

import h5py
from h5py import h5l

from torch_blindinpaint.io.formats.hdf5.attributes import (
    frame_axis,
    has_bands_last,
    text_of,
    value_type,
)
from torch_blindinpaint.io.formats.source import Layout, Series

#: A narrower array is a table, such as a list of positions, unless the caller names it.
_LEAST_SIDE = 8
_MOST_SOFT_LINKS = 16  # As in HDF5 itself.
#: A chunk is decoded whole. It may be larger than the dataset only up to this size.
_SPARE_CHUNK_BYTES = 64 << 20
_LEAST_SHARE_WRITTEN = 1 / 16
#: HDF5's own first five filters, LZO, bzip2, LZF, Blosc, LZ4, bitshuffle and Zstandard.
_LOSSLESS = {1, 2, 3, 4, 5, 305, 307, 32000, 32001, 32004, 32008, 32015}
_SCALE_OFFSET = h5py.h5z.FILTER_SCALEOFFSET


def stack_of(dataset: Any) -> Series | None:
    """Describe a dataset's frames, if it is an array of numbers with two axes or more."""
    if not isinstance(dataset, h5py.Dataset) or dataset.ndim < 2 or not dataset.size:
        return None
    if dataset.dtype.kind not in "uif" or h5py.check_enum_dtype(dataset.dtype):
        return None
    shape = list(dataset.shape)
    if (axis := frame_axis(dataset)) is not None:
        shape.insert(0, shape.pop(axis))
    if not has_bands_last(dataset):
        shape.append(1)
    *leading, height, width, samples = shape
    return Series(
        Layout(height, width, samples, value_type(dataset), samples == 3), math.prod(leading)
    )


def survey(file: Any) -> tuple[list[Any], list[str]]:
    """Return the datasets that look like images, and the names of the links to other files."""
    # The names stay bytes, since older files have other encodings than UTF-8.
    found: list[tuple[bytes, int]] = []
    file.id.links.visit(lambda name, link: found.append((name, link.type)), info=True)
    links = [name.decode(errors="replace") for name, kind in found if kind == h5l.TYPE_EXTERNAL]
    images: dict[Any, Any] = {}
    for item in (file[name] for name, kind in found if kind == h5l.TYPE_HARD):
        if (stack := stack_of(item)) and min(stack.layout.shape[:2]) >= _LEAST_SIDE:
            images.setdefault(item.id, item)
    return list(images.values()), links


def follow(file: Any, path: str) -> Any | None:
    """Return the item at `path`, if any. h5py would follow a link into another file by itself."""
    item, names, hops = file, path.split("/"), 0
    while names:
        if (name := names.pop(0)) in ("", "."):
            continue
        link = item.get(name, getlink=True) if isinstance(item, h5py.Group) else None
        if link is None or hops > _MOST_SOFT_LINKS:
            return None
        if isinstance(link, h5py.ExternalLink):
            raise ValueError(f"{path} is a link into {link.filename}; restore that file instead")
        if isinstance(link, h5py.SoftLink):
            item = file if link.path.startswith("/") else item
            names, hops = link.path.split("/") + names, hops + 1
        else:
            item = item[name]
    return item


def check_storage(dataset: Any, max_pixels: int) -> None:
    """Refuse a dataset whose values are elsewhere, or nowhere, or cannot be decoded in bounds."""
    name = dataset.name
    if dataset.is_virtual or dataset.external:
        raise ValueError(f"{name} keeps its values in other datasets or files; restore those")
    if text_of(dataset, "IMAGE_SUBCLASS") == "IMAGE_INDEXED":
        raise ValueError(f"{name} holds indices into a palette; convert it to RGB first")
    if dataset.chunks is None:
        share = dataset.id.get_storage_size() / dataset.nbytes
    else:
        chunk = math.prod(dataset.chunks)
        is_spare = chunk > dataset.size and chunk * dataset.dtype.itemsize > _SPARE_CHUNK_BYTES
        if is_spare or chunk > 4 * max_pixels:
            raise ValueError(f"{name} has chunks of {dataset.chunks}, which are far too large")
        share = dataset.id.get_num_chunks() * chunk / dataset.size
    if share < _LEAST_SHARE_WRITTEN:
        raise ValueError(f"{name} declares {dataset.shape}, but next to none of it was written")
    for code in _filters(dataset):
        if not _has_filter(code):
            raise ValueError(f"{name} needs HDF5 filter {code}; try: pip install hdf5plugin")


def may_be_lossy(dataset: Any) -> bool:
    """Tell whether a dataset has a filter that is not known to give every value back."""
    is_exact_scaling = dataset.dtype.kind != "f" and dataset.scaleoffset == 0
    return bool(
        set(_filters(dataset)) - _LOSSLESS - ({_SCALE_OFFSET} if is_exact_scaling else set())
    )


def _filters(dataset: Any) -> list[int]:
    properties = dataset.id.get_create_plist()
    return [properties.get_filter(number)[0] for number in range(properties.get_nfilters())]


def _has_filter(code: int) -> bool:
    if not h5py.h5z.filter_avail(code):
        try:
            import hdf5plugin  # noqa: F401  Registers the filters of detectors, such as bitshuffle.
        except ImportError:
            return False
    return bool(h5py.h5z.filter_avail(code))
