"""The segments of a JPEG file, and the index of the further pictures that may follow it."""

import re
import struct
from collections.abc import Iterator
from itertools import pairwise

from torch_blindinpaint.io.formats.exif import unpack_exif

END, SCAN, COMMENT = 0xD9, 0xDA, 0xFE
APPLICATIONS = range(0xE0, 0xF0)
_ARITHMETIC = range(0xC9, 0xD0)
_MARKER = re.compile(rb"\xff([^\x00\x01\xd0-\xd8\xff])")
#: In the Multi-Picture Format (MPF), a segment holds a TIFF directory that lists each picture.
_INDEX_START, _INDEX_TAG, _INDEX_ENTRY = 8, 0xB002, "3I2H"


def find_segments(data: bytes | memoryview) -> Iterator[tuple[int, int, int]]:
    """Yield the code, start and end of each segment, up to the end of the first picture."""
    position, code = 2, 0
    while code != END and (marker := _MARKER.search(data, position)):
        code, position = marker[1][0], marker.end()
        if code != END:
            position += int.from_bytes(data[position : position + 2], "big")
        yield code, marker.start(), position


def with_filler(data: bytes) -> bytes:
    """Add bytes to the end of each scan, which a decoder uses only if the scan is cut short."""
    segments = [*find_segments(data), (END, len(data), len(data))]
    if any(code in _ARITHMETIC for code, _, _ in segments):  # Its scans may leave out final zeros.
        return data
    ends = [after[1] for scan, after in pairwise(segments) if scan[0] == SCAN]
    parts = (data[start:end].rstrip(b"\xff") for start, end in pairwise([0, *ends, len(data)]))
    return bytes(range(1, 255)).join(parts)


def is_index(segment: bytes) -> bool:
    """Tell whether a segment lists the file's pictures, such as a gain map or a second view."""
    return segment[4:_INDEX_START] == b"MPF\0"


def updated_index(segment: bytes, first_size: int, shift: int) -> bytes:
    """Correct the list of pictures, after the first one was encoded again.

    Args:
        segment: The segment that holds the list.
        first_size: The new size of the first picture, in bytes.
        shift: How much further from this segment the other pictures now start.
    """
    directory = segment[_INDEX_START:]
    entry = struct.Struct(("<" if directory.startswith(b"II") else ">") + _INDEX_ENTRY)
    _, old = unpack_exif(directory, [_INDEX_TAG]).get(_INDEX_TAG, (0, None))
    if not isinstance(old, bytes) or len(old) % entry.size:
        return segment  # No reader could have used this list.
    new = b""
    for kind, size, offset, *dependants in entry.iter_unpack(old):
        place = (size, (offset + shift) % 2**32) if offset else (size if new else first_size, 0)
        new += entry.pack(kind, *place, *dependants)
    return segment.replace(old, new, 1)
