"""HDF5. The file is copied, and h5py replaces the chosen datasets in the copy, slab by slab."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

try:
    import h5py
except ImportError as error:
    raise ValueError("HDF5 files need the [hdf5] extra, or: pip install h5py") from error

from torch_blindinpaint.io.formats.hdf5.datasets import check_storage, follow, stack_of, survey
from torch_blindinpaint.io.formats.source import Array, Request, Series, Source, listing
from torch_blindinpaint.io.formats.stream import Stream

#: Frames that share chunks are read and written together, but no more of them than this.
_SLAB_FRAMES, _SLAB_BYTES = 16, 256 << 20
_NO_DATA_ATTRIBUTES = ("_FillValue", "missing_value")


class Hdf5(Source):
    """The named datasets of an HDF5 file, or else its only image dataset."""

    def __init__(self, file: Stream, request: Request) -> None:
        super().__init__(file, request)
        self._hdf = h5py.File(file.path, "r")
        self._slab: dict[tuple[int, int], Array] = {}
        try:
            images, links = survey(self._hdf)
            self._datasets = self._choose(images, links)
            self.stacks = [self._describe(dataset) for dataset in self._datasets]
        except BaseException:
            self._hdf.close()
            raise
        self.native.append("the attributes and all other datasets")
        if left := [str(image.name) for image in images if image not in self._datasets]:
            self.remarks.append(f"not named by --dataset, so copied unchanged: {listing(left)}")
        if links:
            self.remarks.append(f"links to other files are kept, not followed: {listing(links)}")

    def _choose(self, images: list[Any], links: list[str]) -> list[Any]:
        found = listing([f"{image.name} {image.shape}" for image in images], most=40)
        if not self.request.datasets:
            if len(images) > 1:
                raise ValueError(f"choose one of the image datasets with --dataset: {found}")
            if not images:
                hint = f"; these lead to other files: {listing(links)}" if links else ""
                raise ValueError(f"no dataset looks like an image{hint}")
            return images
        chosen = []
        for path in self.request.datasets:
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
        layout = stack.layout
        self.request.admit(layout)
        check_storage(dataset, self.request.max_pixels)
        for name in _NO_DATA_ATTRIBUTES:
            if layout.no_data is None and np.size(value := dataset.attrs.get(name)) == 1:
                layout = layout.with_no_data(np.asarray(value).item())
        return Series(layout, stack.length)

    def read(self, index: int) -> Array:
        number, position = self.locate(index)
        dataset, stack = self._datasets[number], self.stacks[number]
        first, _, selection = _slab_around(position, dataset, stack)
        if (number, first) not in self._slab:
            self._slab.clear()
            self._slab[number, first] = dataset[selection].reshape(-1, *stack.layout.shape)
        return self._slab[number, first][position - first].astype(stack.layout.dtype)

    def rewrite(self, path: Path, planes: Iterator[Array], name: str) -> None:
        with path.open("wb") as copy:
            self.file.copy_to(copy, 0)
        try:
            self._replace_in(path, planes)
        except (OSError, RuntimeError) as error:  # HDF5 buries the system's error in a long text.
            if code := re.search(r"errno = ([1-9]\d*)", str(error)):
                raise OSError(int(code[1]), os.strerror(int(code[1]))) from error
            raise

    def _replace_in(self, path: Path, planes: Iterator[Array]) -> None:
        # Without a cache, a full disk is reported by the write that meets it.
        with h5py.File(path, "r+", rdcc_nbytes=0) as hdf:
            for original, stack in zip(self._datasets, self.stacks, strict=True):
                dataset, position = hdf[original.name], 0
                while position < stack.length:
                    _, count, selection = _slab_around(position, dataset, stack)
                    slab = np.empty((count, *stack.layout.shape), stack.layout.dtype)
                    for frame in slab:
                        frame[...] = next(planes)
                    dataset[selection] = slab.reshape(-1, *dataset.shape[len(selection) :])
                    position += count

    def close(self) -> None:
        self._hdf.close()
        super().close()


def _slab_around(position: int, dataset: Any, stack: Series) -> tuple[int, int, tuple[Any, ...]]:
    """Return the first frame, the length and the index of the slab that holds a frame."""
    has_channels = dataset.shape[-3:] == stack.layout.shape
    leading = dataset.shape[: -3 if has_channels else -2]
    if not leading:
        return 0, 1, (slice(None),)
    *outer, inner = map(int, np.unravel_index(position, leading))
    chunk = dataset.chunks[len(outer)] if dataset.chunks else 1
    depth = max(1, min(_SLAB_FRAMES, _SLAB_BYTES // stack.layout.nbytes))
    start = inner - inner % chunk % depth
    stop = min(start + depth, inner - inner % chunk + chunk, leading[-1])
    return position - (inner - start), stop - start, (*outer, slice(start, stop))
