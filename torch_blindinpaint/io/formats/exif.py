"""EXIF data, which Pillow reads and writes, and the orientation in it: a number from 1 to 8."""

from __future__ import annotations

import io
import struct
import warnings
from collections.abc import Container
from typing import IO, TYPE_CHECKING, Any

if TYPE_CHECKING:
    from PIL.TiffImagePlugin import ImageFileDirectory_v2

#: Each tag's TIFF type and value. The value of a pointer is the directory that it points to.
Directory = dict[int, tuple[int, Any]]

ORIENTATION = 274
#: The tags that point to the EXIF and GPS blocks, and the one in the former that points further.
BLOCKS, _INTEROPERABILITY = (34665, 34853), 40965
#: What a main directory says of the picture, not of its storage: maker, model, date, author...
DESCRIPTIVE = (271, 272, ORIENTATION, 305, 306, 315, 33432)
_ASCII, _SHORT, _LONG, _LONG8 = 2, 3, 4, 16


def _empty(order: str, big: bool, group: int | None) -> ImageFileDirectory_v2:
    from PIL.TiffImagePlugin import ImageFileDirectory_v2

    header = b"II+\0" + bytes(12) if big else b"II*\0" + bytes(4)
    return ImageFileDirectory_v2(header, b"II" if order == "<" else b"MM", group)


def read_directory(
    file: IO[bytes],
    offset: int,
    order: str,
    big: bool = False,
    *,
    only: Container[int] | None = None,
    group: int | None = None,
) -> Directory:
    """Read a TIFF directory and the blocks below it. What is damaged is left out, as viewers do."""
    tags, directory = _empty(order, big, group), Directory()
    pointers = {None: BLOCKS, BLOCKS[0]: (_INTEROPERABILITY,)}.get(group, ())
    file.seek(offset)
    with warnings.catch_warnings(action="ignore"):
        tags.load(file)
        for code in sorted(code for code in tags if only is None or code in only):
            kind, value = tags.tagtype[code], tags[code]
            if isinstance(value, tuple) and len(value) == 1:
                (value,) = value
            if code in pointers:
                is_offset = isinstance(value, int) and 0 < value < 2**63
                if is_offset and (block := read_directory(file, value, order, big, group=code)):
                    directory[code] = _LONG, block
            elif kind == _ASCII:  # As bytes, text that is not ASCII is written back unchanged.
                directory[code] = kind, value.encode("latin-1")
            else:
                directory[code] = kind, value
    return directory


def append_directory(
    file: IO[bytes], directory: Directory, order: str, big: bool = False, group: int | None = None
) -> int:
    """Write a directory and the blocks below it at the end of `file`, and return its offset."""
    tags = _empty(order, big, group)
    for code, (kind, value) in directory.items():
        if isinstance(value, dict):
            kind, value = _LONG8 if big else _LONG, append_directory(file, value, order, big, code)
        tags.tagtype[code] = kind
        tags[code] = value
    file.write(bytes(file.seek(0, io.SEEK_END) % 2))
    offset = file.tell()
    file.write(tags.tobytes(offset))
    return offset


def unpack_exif(exif: bytes | None, only: Container[int]) -> Directory:
    """Read some tags of an EXIF block, as JPEG, PNG and WebP hold it."""
    if not exif or len(exif) < 8:
        return {}
    order = "<" if exif.startswith(b"II") else ">"
    (offset,) = struct.unpack_from(f"{order}I", exif, 4)
    return read_directory(io.BytesIO(exif), offset, order, only=only)


def pack_exif(directory: Directory, order: str = "<") -> bytes | None:
    """Build an EXIF block, unless there is nothing to put in it."""
    if not directory:
        return None
    block = io.BytesIO(b"II*\0...." if order == "<" else b"MM\0*....")
    offset = append_directory(block, directory, order)
    block.seek(4)
    block.write(struct.pack(f"{order}I", offset))
    return block.getvalue()


def orientation_in(exif: bytes | None) -> int | None:
    """Find the orientation in an EXIF block."""
    _, value = unpack_exif(exif, [ORIENTATION]).get(ORIENTATION, (_SHORT, None))
    return value if isinstance(value, int) and 1 <= value <= 8 else None


def exif_with_orientation(orientation: int | None) -> bytes | None:
    """Build an EXIF block that holds nothing else."""
    return pack_exif({ORIENTATION: (_SHORT, orientation)}) if orientation else None
