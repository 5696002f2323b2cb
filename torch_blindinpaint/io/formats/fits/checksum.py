"""Update a FITS unit's DATASUM and CHECKSUM cards in place, without loading its data."""

from __future__ import annotations

from typing import BinaryIO

import numpy as np

_CARD_BYTES = 80
_READ_BYTES = 1 << 20
_ALL_ONES = 0xFFFFFFFF
_PUNCTUATION = frozenset(b":;<=>?@[\\]^_`")


def refresh_checksums(file: BinaryIO, header_start: int, data_start: int, data_end: int) -> None:
    """Recompute whichever of the two cards the header has."""
    file.seek(header_start)
    header = file.read(data_start - header_start)
    offsets = {
        header[start : start + 8].rstrip(): header_start + start
        for start in range(0, len(header), _CARD_BYTES)
    }

    def set_card(keyword: str, value: str) -> None:
        file.seek(offsets[keyword.encode()])
        file.write(f"{keyword:8}= '{value:8}'".ljust(_CARD_BYTES).encode("ascii"))

    if b"DATASUM" in offsets:
        set_card("DATASUM", str(_sum_words(file, data_start, data_end)))
    if b"CHECKSUM" in offsets:
        set_card("CHECKSUM", "0" * 16)
        set_card("CHECKSUM", _as_text(_ALL_ONES - _sum_words(file, header_start, data_end)))


def _sum_words(file: BinaryIO, start: int, end: int) -> int:
    """Add up big-endian 32-bit words in ones' complement arithmetic."""
    total = 0
    file.seek(start)
    for position in range(start, end, _READ_BYTES):
        words = np.frombuffer(file.read(min(_READ_BYTES, end - position)), ">u4")
        total += int(words.sum(dtype=np.uint64))
    while total > _ALL_ONES:
        total = (total & _ALL_ONES) + (total >> 32)
    return total


def _as_text(value: int) -> str:
    """Spell `value` as the 16 letters and digits that add it to a field of zeros."""
    columns = []
    for byte in value.to_bytes(4, "big"):
        quarter, remainder = divmod(byte, 4)
        column = [ord("0") + quarter] * 4
        column[0] += remainder
        for pair in (0, 2):
            while _PUNCTUATION.intersection(column[pair : pair + 2]):
                column[pair] += 1
                column[pair + 1] -= 1
        columns.append(column)
    text = "".join(chr(column[row]) for row in range(4) for column in columns)
    return text[-1] + text[:-1]  # The field starts one byte before a word boundary.
