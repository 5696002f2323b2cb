"""The table of formats: how to recognise each one, and what it can hold."""

from __future__ import annotations

import importlib
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from .source import Layout, Source


@dataclass(frozen=True)
class Format:
    """One file format. A limit of `None` means that there is none."""

    name: str
    suffixes: tuple[str, ...]
    signature: bytes  # A regular expression for the start of a file.
    implementation: str  # "module.Class", imported on first use.
    dtypes: tuple[str, ...] | None = None
    samples: tuple[int, ...] | None = None
    longest_side: int | None = None
    stacks: bool = False
    mixed_pages: bool = False

    def load(self) -> type[Source]:
        """Import the class that reads and writes this format."""
        module, name = self.implementation.split(".")
        source: type[Source] = getattr(importlib.import_module(f".{module}", __package__), name)
        return source

    def shortcoming(self, layouts: Sequence[Layout]) -> str | None:
        """Name what this format would lose of such planes, or return `None` if they fit."""
        first = layouts[0]
        if len(layouts) > 1 and not self.stacks:
            return f"{len(layouts)} pages"
        if not self.mixed_pages and any(layout != first for layout in layouts):
            return "pages of different sizes or types"
        if self.dtypes and first.dtype.name not in self.dtypes:
            return f"the {first.dtype.itemsize * 8}-bit depth ({first.dtype.name})"
        if first.extras > 1 and self.samples:
            return f"{first.extras} alpha or extra channels"
        if self.samples and first.samples not in self.samples:
            return "the alpha channel" if first.extras else "colour"
        if self.longest_side and max(first.height, first.width) > self.longest_side:
            return f"a side of more than {self.longest_side} pixels"
        return None


_8_BIT = ("uint8",)
_16_BIT = ("uint8", "uint16")
_FITS_TYPES = (
    *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)),
    "float32",
    "float64",
)

FORMATS = (
    Format("PNG", (".png",), rb"\x89PNG\r\n\x1a\n", "png.Png", _16_BIT, (1, 2, 3, 4)),
    Format(
        "TIFF",
        (".tif", ".tiff", ".btf"),
        rb"II[*+]\0|MM\0[*+]",
        "tiff.Tiff",
        stacks=True,
        mixed_pages=True,
    ),
    Format("JPEG", (".jpg", ".jpeg"), rb"\xff\xd8\xff", "pillow.Jpeg", _8_BIT, (1, 3), 65500),
    Format("WebP", (".webp",), rb"RIFF....WEBP", "pillow.WebP", _8_BIT, (1, 2, 3, 4), 16383),
    Format("BMP", (".bmp",), rb"BM", "pillow.Bmp", _8_BIT, (1, 3)),
    Format("PNM", (".pgm", ".ppm", ".pnm"), rb"P[1-6]\s", "pnm.Pnm", _16_BIT, (1, 3)),
    Format(
        "FITS",
        (".fits", ".fit", ".fts"),
        rb"SIMPLE  =",
        "fits.Fits",
        _FITS_TYPES,
        (1,),
        stacks=True,
    ),
    Format("NumPy", (".npy",), rb"\x93NUMPY", "npy.Npy", samples=(1, 3, 4), stacks=True),
)

_BY_SUFFIX = {suffix: entry for entry in FORMATS for suffix in entry.suffixes}
SUFFIXES = tuple(_BY_SUFFIX)


def has_image_suffix(path: Path) -> bool:
    """Tell whether the name ends like a supported image, in any letter case."""
    return path.suffix.lower() in _BY_SUFFIX


def format_for_name(path: Path) -> Format:
    """Choose the format to write from the suffix."""
    if not has_image_suffix(path):
        raise ValueError(f"{path}: unknown image suffix; use one of {' '.join(SUFFIXES)}")
    return _BY_SUFFIX[path.suffix.lower()]


def format_of_content(file: BinaryIO) -> Format:
    """Recognise a file by its first bytes, since suffixes are often wrong."""
    start = file.read(16)
    file.seek(0)
    if not start:
        raise ValueError("the file is empty")
    for entry in FORMATS:
        if re.match(entry.signature, start, re.DOTALL):
            return entry
    raise ValueError(f"not a supported image ({', '.join(entry.name for entry in FORMATS)})")
