"""NumPy's ``.npy`` files, one plane at a time. Nothing is ever unpickled."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy_format

from torch_blindinpaint.axes import colour_axis, looks_like_alpha
from torch_blindinpaint.io.formats.source import Array, Layout, Metadata, Series, Source
from torch_blindinpaint.io.formats.stream import write_raw


class Npy(Source):
    """An array, whose axes mean what they mean to `restore`. A vector is one row."""

    def inspect(self) -> None:
        if npy_format.read_magic(self.file) == (1, 0):
            header = npy_format.read_array_header_1_0(self.file)
        else:
            header = npy_format.read_array_header_2_0(self.file)
        self._shape, self._column_major, self._stored = header
        self._offset = self.file.tell()
        if self._stored.hasobject:
            raise ValueError("the array holds pickled objects, which are never loaded")
        if min(self._shape, default=0) < 1 or not self._stored.itemsize:
            raise ValueError(f"an array of shape {self._shape} is not a signal, image or stack")
        shape = self._shape if len(self._shape) > 1 else (1, *self._shape)
        shape = (*shape, 1) if colour_axis(shape) is None else shape
        *self._stack_shape, height, width, samples = shape
        layout = self.admit(Layout.from_samples(height, width, samples, self._stored))
        self._end = self._offset + math.prod(shape) * self._stored.itemsize
        self.file.require_length(self._end)
        self.stacks = [Series(layout, math.prod(self._stack_shape))]
        # Nothing in the file says whether the last of two or four channels is alpha.
        if (
            layout.alpha
            and layout.dtype.kind in "uif"
            and not looks_like_alpha(self.read(0)[..., -1])
        ):
            self.stacks = [self.stacks[0]._replace(layout=layout._replace(alpha=()))]
        if self._end < self.file.size:
            self.native.append("the data that follows the first array")

    def metadata(self) -> Metadata:
        return Metadata(shape=self._shape)

    def read(self, index: int) -> Array:
        layout = self.stacks[0].layout
        if not self._column_major:
            offset = self._offset + index * layout.nbytes
            return self.file.read_array(offset, layout.shape, self._stored)
        # A plane's values are scattered over the whole file, so let the system page them in.
        whole = np.memmap(self.file, self._stored, "r", self._offset, self._shape, order="F")
        position = np.unravel_index(index, self._stack_shape) if self._stack_shape else ()
        return np.array(whole[position], layout.dtype, order="C")

    def rewrite(self, path: Path, planes: Iterator[Array], name: str) -> None:
        _encode(path, planes, self._shape, self._stored)
        with path.open("ab") as file:
            self.file.copy_to(file, self._end)

    @classmethod
    def write(cls, path: Path, planes: Iterator[Array], metadata: Metadata) -> None:
        layout, count = metadata.stacks[0].layout, sum(length for _, length in metadata.stacks)
        shape: tuple[int, ...] = (count, *layout.shape) if count > 1 else layout.shape
        if layout.samples == 1 and colour_axis(shape[:-1]) is None:
            shape = shape[:-1]  # Unless a stack of narrow frames would then be read as colour.
        if math.prod(metadata.shape or [0]) == math.prod(shape):
            shape = metadata.shape
        _encode(path, planes, shape, layout.dtype)
        if metadata.signature:  # The header has no room for it, and NumPy ignores what follows.
            with path.open("ab") as file:
                file.write(metadata.signature.encode())


def _encode(
    path: Path, planes: Iterator[Array], shape: tuple[int, ...], stored: np.dtype[Any]
) -> None:
    with path.open("wb") as file:
        header = {"descr": stored.str, "fortran_order": False, "shape": shape}
        npy_format.write_array_header_1_0(file, header)
        for plane in planes:
            write_raw(file, plane, stored)
