"""The table of formats: how to recognise each one, and what it can hold."""

from __future__ import annotations

import importlib
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from torch_blindinpaint.io.formats.foreign import foreign_kind, refusal
from torch_blindinpaint.io.formats.source import Layout, Series, Source
from torch_blindinpaint.io.formats.stream import Stream

_START_BYTES = 2056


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
    keeps: tuple[str, ...] = ()  # The fields of `Metadata` and `Layout` that a new file records.
    writable: bool = True  # If not, a result can only be written in the likeness of its input.
    is_picture: bool = True  # Viewers show its first row on top, and its greatest value as white.
    stacks: bool = False
    mixed_pages: bool = False
    bands: bool = False  # Whether it holds samples that are neither colour nor alpha.
    gzip: bool = False  # Whether it is also read and written with ".gz" added.

    def load(self) -> type[Source]:
        """Import the class that reads and writes this format."""
        module, name = self.implementation.rsplit(".", 1)
        source: type[Source] = getattr(importlib.import_module(f".{module}", __package__), name)
        return source

    def shortcoming(self, stacks: Sequence[Series]) -> str | None:
        """Name what this format would lose of such planes, or return `None` if they fit."""
        count = sum(stack.length for stack in stacks)
        if count > 1 and not self.stacks:
            return f"{count} pages"
        if not self.mixed_pages and len({(x.shape, x.dtype) for x, _ in stacks}) > 1:
            return "pages of different sizes or types"
        return next(filter(None, (self._loss(stack.layout) for stack in stacks)), None)

    def _loss(self, layout: Layout) -> str | None:
        if self.dtypes and layout.dtype.name not in self.dtypes:
            bits = 1 if layout.dtype.kind == "b" else layout.dtype.itemsize * 8
            return f"the {bits}-bit depth ({layout.dtype.name})"
        has_bands = len(layout.bands) != (3 if layout.is_rgb else 1) or len(layout.alpha) > 1
        if has_bands and not self.bands:
            return f"{layout.samples} bands"
        if self.samples and layout.samples not in self.samples:
            plain = "the alpha channel" if layout.alpha else "colour"
            return f"{layout.samples} bands" if has_bands else plain
        if layout.dtype.kind == "b" and layout.samples > 1 and self.is_picture:
            return "several channels of one bit"
        if self.longest_side and max(layout.height, layout.width) > self.longest_side:
            return f"a side of more than {self.longest_side} pixels"
        return None


_INTEGERS = tuple(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64))
_ANY_SAMPLES = (1, 2, 3, 4)
_TAGS = ("icc", "exif", "dpi")

PNG = Format(
    "PNG",
    (".png",),
    rb"\x89PNG\r\n\x1a\n",
    "png.Png",
    dtypes=("bool", "uint8", "uint16"),
    samples=_ANY_SAMPLES,
    keeps=_TAGS,
)
TIFF = Format(
    "TIFF",
    (".tif", ".tiff", ".btf"),
    rb"II[*+]\0|MM\0[*+]",
    "tiff.file.Tiff",
    keeps=(*_TAGS, "no_data"),
    stacks=True,
    mixed_pages=True,
    bands=True,
)
JPEG = Format(
    "JPEG",
    (".jpg", ".jpeg"),
    rb"\xff\xd8\xff",
    "jpeg.Jpeg",
    dtypes=("uint8",),
    samples=(1, 3),
    longest_side=65500,
    keeps=_TAGS,
)
WEBP = Format(
    "WebP",
    (".webp",),
    rb"RIFF....WEBP",
    "webp.WebP",
    dtypes=("uint8",),
    samples=_ANY_SAMPLES,
    longest_side=16383,
    keeps=("icc", "exif"),
)
BMP = Format(
    "BMP",
    (".bmp",),
    rb"BM.{13}\0\0\0",
    "bmp.Bmp",
    dtypes=("bool", "uint8"),
    samples=(1, 3),
    keeps=("dpi",),
)
PNM = Format(
    "PNM",
    (".pbm", ".pgm", ".ppm", ".pnm"),
    rb"P[1-6][\s#]",
    "pnm.Pnm",
    dtypes=("bool", "uint8", "uint16"),
    samples=(1, 3),
    keeps=("white",),
)
FITS = Format(
    "FITS",
    (".fits", ".fit", ".fts", ".fz"),
    rb"SIMPLE  =",
    "fits.file.Fits",
    dtypes=(*_INTEGERS, "float32", "float64"),
    samples=(1,),
    is_picture=False,
    stacks=True,
    mixed_pages=True,
    gzip=True,
)
NPY = Format(
    "NumPy",
    (".npy",),
    rb"\x93NUMPY",
    "npy.Npy",
    samples=_ANY_SAMPLES,
    is_picture=False,
    stacks=True,
    bands=True,
)
HDF5 = Format(
    "HDF5",
    (".h5", ".hdf5", ".hdf", ".he5", ".nxs", ".nx", ".cxi", ".emd"),
    rb"(|.{512}|.{1024}|.{2048})\x89HDF\r\n\x1a\n",  # A user block may come first.
    "hdf5.file.Hdf5",
    writable=False,
    is_picture=False,
    stacks=True,
)
MRC = Format(
    "MRC",
    (".mrc", ".mrcs", ".st", ".ali"),
    rb".{208}MAP[ \0]",
    "mrc.Mrc",
    writable=False,
    is_picture=False,
    stacks=True,
    gzip=True,
)
FORMATS = (PNG, TIFF, JPEG, WEBP, BMP, PNM, FITS, NPY, HDF5, MRC)

_BY_SUFFIX = {suffix: entry for entry in FORMATS for suffix in entry.suffixes}
SUFFIXES = tuple(_BY_SUFFIX)


def split_name(path: Path) -> tuple[str, str]:
    """Return a file's stem and its suffix, which may be double, as ``.fits.gz`` is."""
    inner = Path(path.stem)
    if path.suffix.lower() in (".gz", ".fz") and inner.suffix.lower() in _BY_SUFFIX:
        return inner.stem, inner.suffix + path.suffix
    return path.stem, path.suffix


def _by_name(path: Path) -> Format | None:
    if path.suffix.lower() != ".gz":
        return _BY_SUFFIX.get(path.suffix.lower())
    inner = _BY_SUFFIX.get(Path(path.stem).suffix.lower())
    return inner if inner and inner.gzip else None


def has_image_suffix(path: Path) -> bool:
    """Tell whether the name ends like a supported image, in any letter case."""
    return _by_name(path) is not None


def format_for_name(path: Path) -> Format:
    """Choose the format to write from the suffix."""
    if entry := _by_name(path):
        return entry
    raise ValueError(f"{path}: unknown image suffix; use one of {' '.join(SUFFIXES)}")


def _by_content(start: bytes) -> Format | None:
    return next((x for x in FORMATS if re.match(x.signature, start, re.DOTALL)), None)


def format_of_content(file: Stream) -> Format:
    """Recognise a file by its first bytes, since suffixes are often wrong."""
    start = file.read(_START_BYTES)
    file.seek(0)
    if not start:
        raise ValueError("the file is empty")
    if kind := foreign_kind(file.path, start):
        raise refusal(kind)
    entry = _by_content(start)
    if entry is None and _by_name(file.path) is MRC:  # Older ones have no signature.
        entry = MRC
    if entry is None:
        raise ValueError(f"not a supported image ({', '.join(entry.name for entry in FORMATS)})")
    if file.is_gzipped and not entry.gzip:
        raise ValueError(f"gzipped {entry.name} is not supported; unpack it first")
    return entry


def identify(path: Path) -> Format | str | None:
    """Return a file's format, or the name of a kind that is refused, or `None` for all others."""
    if not path.is_file():  # A pipe would block.
        return None
    try:
        with Stream(path) as file:
            start = file.read(_START_BYTES)
    except Exception:  # Unreadable, or a damaged archive: at any rate not known to be an image.
        return None
    return foreign_kind(path, start) or _by_content(start)
