"""The table of formats: how to recognise each one, and what it can hold."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from pkgutil import resolve_name

from torch_blindinpaint.io.formats.foreign import foreign_kind, refusal
from torch_blindinpaint.io.formats.source import Layout, Series, Source
from torch_blindinpaint.io.formats.stream import Stream

_START_BYTES = 256
_ARCHIVES = {b"BZh": "bzip2", b"\xfd7zXZ": "xz", b"\x28\xb5\x2f\xfd": "Zstandard", b"PK\3\4": "zip"}


@dataclass(frozen=True)
class Format:
    """One file format. An empty limit means that there is none."""

    name: str
    suffixes: str
    signature: bytes  # A regular expression for the start of a file.
    source: str  # "module:Class", imported on first use.
    dtypes: str = ""
    samples: tuple[int, ...] = ()
    longest_side: int = 0
    keeps: str = ""  # The fields of `Metadata` and `Layout` that a new file records.
    writable: bool = True  # If not, a result can only be written in the likeness of its input.
    is_picture: bool = True  # Viewers show its first row on top, and its greatest value as white.
    stacks: bool = False
    mixed_pages: bool = False
    bands: bool = False  # Whether it holds samples that are neither colour nor alpha.
    gzip: bool = False  # Whether it is also read and written with ".gz" added.

    def load(self) -> type[Source]:
        """Import the class that reads and writes this format."""
        source: type[Source] = resolve_name(f"{__package__}.{self.source}")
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
        if self.dtypes and layout.dtype.name not in self.dtypes.split():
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


_NUMBERS = "int8 int16 int32 int64 uint8 uint16 uint32 uint64 float32 float64"
_DEPTHS, _TAGS, _ANY, _OPAQUE = "bool uint8 uint16", "icc exif dpi", (1, 2, 3, 4), (1, 3)
_pages = partial(Format, stacks=True, mixed_pages=True, bands=True, keeps=f"{_TAGS} no_data")
_array = partial(Format, is_picture=False, stacks=True)
_cubes = partial(_array, mixed_pages=True, gzip=True)
_HDF5_SUFFIXES = ".h5 .hdf5 .hdf .he5 .nxs .nx .cxi .emd"

PNG = Format("PNG", ".png", rb"\x89PNG\r\n\x1a\n", "png:Png", _DEPTHS, _ANY, keeps=_TAGS)
TIFF = _pages("TIFF", ".tif .tiff .btf", rb"II[*+]\0|MM\0[*+]", "tiff.file:Tiff")
JPEG = Format(
    "JPEG", ".jpg .jpeg", rb"\xff\xd8\xff", "jpeg.file:Jpeg", "uint8", _OPAQUE, 65500, _TAGS
)
WEBP = Format("WebP", ".webp", rb"RIFF....WEBP", "webp:WebP", "uint8", _ANY, 16383, "icc exif")
BMP = Format("BMP", ".bmp", rb"BM.{13}\0\0\0", "bmp:Bmp", "bool uint8", _OPAQUE, keeps="dpi")
PNM = Format("PNM", ".pbm .pgm .ppm .pnm", rb"P[1-6][\s#]", "pnm:Pnm", _DEPTHS, _OPAQUE, 0, "white")
FITS = _cubes("FITS", ".fits .fit .fts .fz", rb"SIMPLE  =", "fits.file:Fits", _NUMBERS, (1,))
NPY = _array("NumPy", ".npy", rb"\x93NUMPY", "npy:Npy", samples=_ANY, bands=True)
HDF5 = _array("HDF5", _HDF5_SUFFIXES, rb"\x89HDF\r\n\x1a\n", "hdf5.file:Hdf5", writable=False)
MRC = _array("MRC", ".mrc .mrcs .st .ali", rb".{208}MAP[ \0]", "mrc:Mrc", writable=False, gzip=True)
FORMATS = (PNG, TIFF, JPEG, WEBP, BMP, PNM, FITS, NPY, HDF5, MRC)

_BY_SUFFIX = {suffix: entry for entry in FORMATS for suffix in entry.suffixes.split()}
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


def _by_content(file: Stream) -> Format | str | None:
    """Recognise a file by its bytes. The suffix, which is often wrong, only breaks a tie."""
    start = file.read(_START_BYTES)
    found = [x for x in FORMATS if re.match(x.signature, start, re.DOTALL)]
    # HDF5 may start at any power of two from 512, after a block that can hold anything.
    for power in range(9, 0 if file.is_gzipped else file.size.bit_length()):
        if file.seek(2**power) and re.match(HDF5.signature, file.read(8)):
            found.append(HDF5)
    file.seek(0)
    if (named := _by_name(file.path)) is HDF5 and named in found:
        return named
    return foreign_kind(file.path, start) or (named if named in found else next(iter(found), None))


def format_of_content(file: Stream) -> Format:
    """Return a file's format, or refuse the file by what it is."""
    if not (start := file.peek(8)):
        raise ValueError("the file is empty")
    if isinstance(entry := _by_content(file), str):
        raise refusal(entry, file.path)
    for signature, archive in _ARCHIVES.items():
        if entry is None and start.startswith(signature):
            raise ValueError(f"files packed with {archive} are not supported; unpack it first")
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
            return _by_content(file)
    except Exception:  # Unreadable, or a damaged archive: at any rate not known to be an image.
        return None
