"""The common part of the formats that Pillow reads and writes."""

import io
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from PIL import Image, ImageFile

from torch_blindinpaint.io.formats.source import (
    Array,
    Layout,
    Metadata,
    Series,
    Source,
    is_black_and_white,
)

_EXIF_PREFIX = b"Exif\0\0"
_SAMPLES_BY_MODE = {"1": 1, "L": 1, "LA": 2, "RGB": 3, "RGBA": 4}


class PillowSource(Source):
    """A one-frame image. Subclasses name the Pillow plugin and its options for saving."""

    #: It is called directly, since `Image.open` would apply Pillow's own, global, pixel limit.
    plugin: ClassVar[type[ImageFile.ImageFile]]
    options: ClassVar[dict[str, Any]] = {}

    def inspect(self) -> None:
        self.header = image = self._open()
        if getattr(image, "is_animated", False):
            raise ValueError("animations are not supported; save the frames as a TIFF stack")
        self._mode = image.mode
        if image.mode == "P" and image.palette:
            colours = np.array(list(image.palette.palette))
            is_scan = colours.size in (6, 8) and is_black_and_white(
                colours.reshape(2, -1)[:, :3].flat
            )
            self._mode = "1" if is_scan else "RGB"
        if self._mode not in _SAMPLES_BY_MODE:
            raise ValueError(f"{image.mode} images are not supported; convert to RGB first")
        dtype = np.dtype("bool" if self._mode == "1" else "uint8")
        samples = _SAMPLES_BY_MODE[self._mode]
        layout = Layout.from_samples(image.height, image.width, samples, dtype)
        self.stacks = [Series(self.admit(layout))]

    def _open(self) -> ImageFile.ImageFile:
        self.file.seek(0)
        with warnings.catch_warnings(action="ignore"):  # Damaged EXIF data is copied as it is.
            return self.plugin(self.file)

    def read(self, index: int) -> Array:
        image = self._open()
        if self._mode == "1":  # Pillow stores true as the byte 255, and NumPy expects 1.
            return np.asarray(image.convert("L")) > 0
        return np.array(image if image.mode == self._mode else image.convert(self._mode))

    def metadata(self) -> Metadata:
        info = self.header.info
        exif = info.get("exif", b"").removeprefix(_EXIF_PREFIX)
        dpi = info["dpi"] if all(info.get("dpi", [0])) else None
        return Metadata(icc=info.get("icc_profile"), exif=exif or None, dpi=dpi)

    def rewrite(self, path: Path, planes: Iterator[Array], name: str) -> None:
        self.write(path, planes, self.metadata())

    @classmethod
    def write(cls, path: Path, planes: Iterator[Array], metadata: Metadata) -> None:
        path.write_bytes(cls.encode(next(planes), metadata))

    @classmethod
    def encode(cls, plane: Array, metadata: Metadata, **more: Any) -> memoryview:
        """Return a file's bytes. Python then writes them, so a full disk raises the usual error."""
        options = cls.options | more
        if metadata.icc:
            options["icc_profile"] = metadata.icc
        if metadata.exif:
            options["exif"] = _EXIF_PREFIX + metadata.exif
        if metadata.dpi and all(0 < dots < 2**16 for dots in metadata.dpi):
            options["dpi"] = metadata.dpi
        image = Image.fromarray(plane[..., 0] if plane.shape[2] == 1 else plane)
        encoded = io.BytesIO()
        image.save(encoded, cls.plugin.format, **options)
        return encoded.getbuffer()
