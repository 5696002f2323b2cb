"""HDF5. The file is copied, and h5py replaces the chosen datasets in the copy, slab by slab."""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any

import numpy as np

try:
    import h5py
except ImportError as error:
    raise ValueError("HDF5 files need the [hdf5] extra, or: pip install h5py") from error

from torch_blindinpaint.io.formats.hdf5.attributes import frame_axis, gaps_in, no_data_values
from torch_blindinpaint.io.formats.hdf5.datasets import (
    check_storage,
    follow,
    may_be_lossy,
    stack_of,
    survey,
)
from torch_blindinpaint.io.formats.source import Array, Series, Source, listing

#: Frames that share chunks are read and written together, but no more of them than this.
_SLAB_FRAMES, _SLAB_BYTES = 16, 256 << 20


class Hdf5(Source):
    """The named datasets of an HDF5 file, or else its only image dataset."""

    _hdf: Any = None

    def inspect(self) -> None:
        self._hdf = h5py.File(self.file.path, "r")
        self._slab: dict[tuple[int, int], Array] = {}
        images, links = survey(self._hdf)
        self._datasets = self._choose(images, links)
        self.stacks = [self._describe(dataset) for dataset in self._datasets]
        self.native.append("the attributes and all other datasets")
        if left := [str(image.name) for image in images if image not in self._datasets]:
            self.remarks.append(f"not named by --dataset, so copied unchanged: {listing(left)}")
        if links:
            self.remarks.append(f"links to other files are kept, not followed: {listing(links)}")

    def _choose(self, images: list[Any], links: list[str]) -> list[Any]:
        found = listing([f"{image.name} {image.shape}" for image in images], most=40)
        if not self.datasets:
            if len(images) > 1:
                raise ValueError(f"choose one of the image datasets with --dataset: {found}")
            if not images:
                hint = f"; these lead to other files: {listing(links)}" if links else ""
                raise ValueError(f"no dataset looks like an image{hint}")
            return images
        chosen = []
        for path in self.datasets:
            dataset = follow(self._hdf, path)
            if stack_of(dataset) is None:
                fault = "is not in the file" if dataset is None else "is not an image dataset"
                raise ValueError(f"{path} {fault}; it has {found or 'none'}")
            if dataset not in chosen:
                chosen.append(dataset)
        return chosen

    def _describe(self, dataset: Any) -> Series:
        stack = stack_of(dataset)
        assert stack is not None
        layout = self.admit(stack.layout)
        check_storage(dataset, self.max_pixels)
        no_data = next(iter(no_data_values(dataset, layout)), None)
        return Series(layout._replace(no_data=no_data), stack.length)

    def read(self, index: int) -> Array:
        number, position = self.locate(index)
        dataset, stack = self._datasets[number], self.stacks[number]
        first, _, selection, axis = _slab_around(position, dataset, stack)
        if (number, first) not in self._slab:
            self._slab.clear()
            slab = np.moveaxis(dataset[selection], axis, 0)
            self._slab[number, first] = slab.reshape(-1, *stack.layout.shape)
        return self._slab[number, first][position - first].astype(stack.layout.dtype)

    def gaps(self, index: int, plane: Array) -> Array:
        number, _ = self.locate(index)
        return gaps_in(plane, self._datasets[number], self.stacks[number].layout)

    def rewrite(self, path: Path, planes: Iterator[Array], name: str) -> None:
        with path.open("wb") as copy:
            self.file.copy_to(copy, 0)
        try:
            self._replace_in(path, planes)
        except (OSError, RuntimeError) as error:  # HDF5 gives the error number only in its text.
            if code := re.search(r"errno = ([1-9]\d*)", str(error)):
                raise OSError(int(code[1]), os.strerror(int(code[1]))) from error
            raise

    def _replace_in(self, path: Path, planes: Iterator[Array]) -> None:
        # Without a cache, a full disk is reported by the write that meets it.
        with h5py.File(path, "r+", rdcc_nbytes=0) as hdf:
            for original, stack in zip(self._datasets, self.stacks, strict=True):
                dataset = hdf[original.name]
                if not may_be_lossy(dataset):
                    _fill(dataset, original, stack, planes)
                    continue
                self.remarks.append(f"{dataset.name} bypasses its lossy filter, so the file grows")
                with TemporaryFile(dir=path.parent) as file, h5py.File(file, "w") as scratch:
                    values = scratch.create_dataset("values", dataset.shape, dataset.dtype)
                    _fill(values, original, stack, planes)
                    _store_unfiltered(values, dataset)

    def close(self) -> None:
        if self._hdf is not None:
            self._hdf.close()
        super().close()


def _fill(dataset: Any, like: Any, stack: Series, planes: Iterator[Array]) -> None:
    position = 0
    while position < stack.length:
        _, count, selection, axis = _slab_around(position, like, stack)
        slab = np.empty((count, *stack.layout.shape), dataset.dtype)
        for frame in slab:
            frame[...] = next(planes)
        others = dataset.shape[:axis] + dataset.shape[len(selection) :]
        dataset[selection] = np.moveaxis(slab.reshape(-1, *others), 0, axis)
        position += count


def _store_unfiltered(values: Any, dataset: Any) -> None:
    """Write chunks that skip the filters. A new dataset instead would break references to it."""
    for place in dataset.iter_chunks():
        chunk, part = np.zeros(dataset.chunks, dataset.dtype), values[place]
        chunk[tuple(map(slice, part.shape))] = part
        dataset.id.write_direct_chunk([x.start for x in place], chunk.tobytes(), 2**32 - 1)


def _slab_around(position: int, dataset: Any, stack: Series) -> tuple[int, int, Any, int]:
    """Return the first frame, length and index of a frame's slab, and its axis of frames."""
    axis = frame_axis(dataset) or 0
    has_channels = dataset.shape[-3:] == stack.layout.shape
    leading = (stack.length,) if axis else dataset.shape[: -3 if has_channels else -2]
    if not leading:
        return 0, 1, (slice(None),), 0
    *outer, inner = map(int, np.unravel_index(position, leading))
    chunk = dataset.chunks[axis + len(outer)] if dataset.chunks else leading[-1] if axis else 1
    depth = max(1, min(_SLAB_FRAMES, _SLAB_BYTES // stack.layout.nbytes))
    start = inner - inner % chunk % depth
    stop = min(start + depth, inner - inner % chunk + chunk, leading[-1])
    selection = (*[slice(None)] * axis, *outer, slice(start, stop))
    return position - (inner - start), stop - start, selection, axis
