"""NumPy's ``.npy`` files, one plane at a time. Nothing is ever unpickled."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.lib import format as npy_format

from .source import Array, Layout, Metadata, Source, write_raw


class Npy(Source):
    """An array ``[..., H, W]``, or ``[..., H, W, C]`` when the last of 3 or more axes is 3 or 4."""

    def __init__(self, file: BinaryIO) -> None:
        super().__init__(file)
        if npy_format.read_magic(file) == (1, 0):
            header = npy_format.read_array_header_1_0(file)
        else:
            header = npy_format.read_array_header_2_0(file)
        self._shape, self._column_major, self._stored = header
        self._offset = file.tell()
        if self._stored.hasobject:
            raise ValueError("the array holds pickled objects, which are never loaded")
        if len(self._shape) < 2 or min(self._shape) < 1 or not self._stored.itemsize:
            raise ValueError(f"an array of shape {self._shape} is not a 2-D image or a stack")
        shape = self._shape if _is_colour(self._shape) else (*self._shape, 1)
        *self._stack_shape, height, width, samples = shape
        self.require_length(self._offset + math.prod(shape) * self._stored.itemsize)
        layout = Layout.from_samples(height, width, samples, self._stored)
        self.layouts = [layout] * math.prod(self._stack_shape)

    def read(self, index: int) -> Array:
        layout = self.layouts[index]
        if not self._column_major:
            return self.read_raw(self._offset + index * layout.nbytes, layout.shape, self._stored)
        # A plane's values are scattered over the whole file, so let the system page them in.
        whole = np.memmap(self.file, self._stored, "r", self._offset, self._shape, order="F")
        position = np.unravel_index(index, self._stack_shape) if self._stack_shape else ()
        return np.array(whole[position], layout.dtype, order="C")

    def rewrite(self, path: Path, planes: Iterator[Array]) -> None:
        _encode(path, planes, self._shape, self._stored)

    @classmethod
    def write(
        cls, path: Path, planes: Iterator[Array], layouts: Sequence[Layout], metadata: Metadata
    ) -> None:
        layout = layouts[0]
        stack_shape = (len(layouts),) if len(layouts) > 1 else ()
        shape = (*stack_shape, *(layout.shape if layout.colours == 3 else layout.shape[:2]))
        if layout.colours == 1 and _is_colour(shape):
            raise ValueError(f"a grey stack of shape {shape} would be read as colour; use .tif")
        _encode(path, planes, shape, layout.dtype)


def _is_colour(shape: tuple[int, ...]) -> bool:
    return len(shape) >= 3 and shape[-1] in (3, 4)


def _encode(
    path: Path, planes: Iterator[Array], shape: tuple[int, ...], stored: np.dtype[Any]
) -> None:
    with path.open("wb") as file:
        header = {"descr": stored.str, "fortran_order": False, "shape": shape}
        npy_format.write_array_header_1_0(file, header)
        for plane in planes:
            write_raw(file, plane, stored)
