"""JPEG, WebP and BMP: the 8-bit formats that Pillow reads and writes."""

from __future__ import annotations

import importlib
import io
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, BinaryIO, ClassVar

import numpy as np
from PIL import Image

from .source import Array, Layout, Metadata, Source

_EXIF_PREFIX = b"Exif\0\0"
_NOTES: tuple[str, ...] = ("xmp", "comment")
_SAMPLES_BY_MODE = {"1": 1, "L": 1, "LA": 2, "RGB": 3, "RGBA": 4}


class _PillowSource(Source):
    """A one-frame image. Subclasses name the Pillow plugin and its options for saving."""

    plugin: ClassVar[str]
    options: ClassVar[dict[str, Any]] = {}

    def __init__(self, file: BinaryIO) -> None:
        super().__init__(file)
        image = self._open()
        if getattr(image, "is_animated", False):
            raise ValueError("animations are not supported; save the frames as a TIFF stack")
        self._mode = "RGB" if image.mode == "P" else image.mode
        if self._mode not in _SAMPLES_BY_MODE:
            raise ValueError(f"{image.mode} images are not supported; convert to RGB first")
        dtype = np.dtype("bool" if self._mode == "1" else "uint8")
        samples = _SAMPLES_BY_MODE[self._mode]
        self.layouts = [Layout.from_samples(image.height, image.width, samples, dtype)]
        self._info = image.info

    def _open(self) -> Image.Image:
        """Call the plugin itself: `Image.open` would apply Pillow's own, global, pixel limit."""
        module = importlib.import_module(f"PIL.{self.plugin}ImagePlugin")
        self.file.seek(0)
        image: Image.Image = getattr(module, f"{self.plugin}ImageFile")(self.file)
        return image

    def read(self, index: int) -> Array:
        image = self._open()
        return np.array(image if image.mode == self._mode else image.convert(self._mode))

    def metadata(self) -> Metadata:
        exif = self._info.get("exif", b"").removeprefix(_EXIF_PREFIX)
        return Metadata(self._info.get("icc_profile"), exif or None, self._info.get("dpi"))

    def rewrite(self, path: Path, planes: Iterator[Array]) -> None:
        notes = {key: self._info[key] for key in _NOTES if key in self._info}
        self._encode(path, next(planes), self.metadata(), notes)

    @classmethod
    def write(
        cls, path: Path, planes: Iterator[Array], layouts: Sequence[Layout], metadata: Metadata
    ) -> None:
        cls._encode(path, next(planes), metadata, {})

    @classmethod
    def _encode(cls, path: Path, plane: Array, metadata: Metadata, notes: dict[str, Any]) -> None:
        options = cls.options | notes
        if metadata.icc:
            options["icc_profile"] = metadata.icc
        if metadata.exif:
            options["exif"] = _EXIF_PREFIX + metadata.exif
        if metadata.dpi and all(0 < dots < 2**16 for dots in metadata.dpi):
            options["dpi"] = metadata.dpi
        image = Image.fromarray(plane[..., 0] if plane.shape[2] == 1 else plane)
        # Python writes the bytes, so that a full disk raises the usual error.
        encoded = io.BytesIO()
        image.save(encoded, cls.plugin, **options)
        path.write_bytes(encoded.getbuffer())


class Jpeg(_PillowSource):
    """JPEG, written at high quality and without chroma subsampling."""

    plugin = "Jpeg"
    options: ClassVar[dict[str, Any]] = {"quality": 97, "subsampling": "4:4:4"}


class WebP(_PillowSource):
    """WebP, written losslessly, colours under transparent pixels included."""

    plugin = "WebP"
    options: ClassVar[dict[str, Any]] = {"lossless": True, "exact": True}


class Bmp(_PillowSource):
    """Windows bitmap."""

    plugin = "Bmp"
