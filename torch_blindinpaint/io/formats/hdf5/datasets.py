"""Find the image datasets of an HDF5 file, without ever leaving that file."""

from __future__ import annotations

import math
from typing import Any

import h5py
from h5py import h5l

from torch_blindinpaint.axes import colour_axis
from torch_blindinpaint.io.formats.source import Layout, Series

#: A narrower array is a table, such as a list of positions, unless the caller names it.
_LEAST_SIDE = 8
_MOST_SOFT_LINKS = 16  # As in HDF5 itself.
#: A chunk is decoded whole. It may be larger than the dataset only up to this size.
_SPARE_CHUNK_BYTES = 64 << 20
_LEAST_SHARE_WRITTEN = 1 / 16


def stack_of(dataset: Any) -> Series | None:
    """Describe a dataset's frames, if it is an array of numbers with two axes or more."""
    if not isinstance(dataset, h5py.Dataset) or dataset.ndim < 2 or not dataset.size:
        return None
    if dataset.dtype.kind not in "uif" or h5py.check_enum_dtype(dataset.dtype):
        return None
    shape = (*dataset.shape, 1) if colour_axis(dataset.shape) is None else dataset.shape
    *leading, height, width, samples = shape
    layout = Layout(height, width, samples, dataset.dtype.newbyteorder("="), samples == 3)
    return Series(layout, math.prod(leading))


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
    properties = dataset.id.get_create_plist()
    for number in range(properties.get_nfilters()):
        if not _has_filter(code := properties.get_filter(number)[0]):
            raise ValueError(f"{name} needs HDF5 filter {code}; try: pip install hdf5plugin")


def _has_filter(code: int) -> bool:
    if not h5py.h5z.filter_avail(code):
        try:
            import hdf5plugin  # noqa: F401  Registers the filters of detectors, such as bitshuffle.
        except ImportError:
            return False
    return bool(h5py.h5z.filter_avail(code))
