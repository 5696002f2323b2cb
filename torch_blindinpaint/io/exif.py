"""The EXIF orientation: how a viewer turns the stored pixels, as a number from 1 to 8."""

import struct

from .source import Array

ORIENTATION = 274
_SHORT = 3


def orientation_in(exif: bytes | None) -> int | None:
    """Find the orientation in an EXIF block. A damaged block has none, as in any viewer."""
    if not exif:
        return None
    order = "<" if exif.startswith(b"II") else ">"
    try:
        (start,) = struct.unpack_from(f"{order}I", exif, 4)
        (count,) = struct.unpack_from(f"{order}H", exif, start)
        for entry in range(count):
            code, _, _, value = struct.unpack_from(f"{order}HHIH", exif, start + 2 + 12 * entry)
            if code == ORIENTATION:
                return int(value)
    except struct.error:
        return None
    return None


def exif_with_orientation(orientation: int | None) -> bytes | None:
    """Build an EXIF block that holds nothing else."""
    if not orientation:
        return None
    entry = struct.pack("<HHII", ORIENTATION, _SHORT, 1, orientation)
    return b"II*\0" + struct.pack("<IH", 8, 1) + entry + bytes(4)


def upright(frame: Array, orientation: int | None) -> Array:
    """View an ``[H, W, C]`` frame the way that a viewer shows it."""
    if orientation in (5, 6, 7, 8):
        frame = frame.swapaxes(0, 1)
    if orientation in (2, 3, 6, 7):
        frame = frame[:, ::-1]
    return frame[::-1] if orientation in (3, 4, 7, 8) else frame
