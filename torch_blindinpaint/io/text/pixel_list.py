"""Lists of pixels as text, in which raw converters keep a sensor's bad ones."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from torch_blindinpaint.io.text.decoding import read_text
from torch_blindinpaint.io.text.table import content_lines, split_rows

_COLUMN = re.compile(r"(pixel_?)?(x|col|cols|columns?)(_?(pos|px|pixel|index))?", re.IGNORECASE)
_ROW = re.compile(r"(pixel_?)?(y|rows?|line)(_?(pos|px|pixel|index))?", re.IGNORECASE)
_WHOLE = re.compile(r"\+?(\d{1,9})([.,]0*)?")
_SCIENTIFIC = re.compile(r"\d([.,]\d+)?e\+?\d{1,2}", re.IGNORECASE)
_MAYBE_THOUSANDS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")


@dataclass(frozen=True)
class PixelList:
    """The column and row of each listed pixel, by its line in the file."""

    path: Path
    pixels: dict[int, tuple[int, int]]

    def mask(self, height: int, width: int) -> NDArray[np.bool_]:
        """Return the list as an ``[H, W]`` mask, or raise if a pixel is not in such a frame."""
        mask = np.zeros((height, width), np.bool_)
        for line, (column, row) in self.pixels.items():
            if column >= width or row >= height:
                raise ValueError(
                    f"{self.path}, line {line}: column {column}, row {row} is outside the "
                    f"{width} x {height} frame; the column comes first, and both count from 0"
                )
            mask[row, column] = True
        return mask


def read_pixel_list(path: Path) -> PixelList:
    """Read a column and a row from each line. A third value, such as a time, is ignored.

    Titles may come first. A header may name the two in another order, among other columns.
    """
    text = read_text(path)
    try:
        return PixelList(path, _parse(text))
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _parse(text: str) -> dict[int, tuple[int, int]]:
    lines = content_lines(text)
    first = next((number for number, line in lines.items() if _is_data(line)), None)
    if first is None:
        raise ValueError("the file lists no pixels; write a column and a row on each line")
    for number in sorted((number for number in lines if number < first), reverse=True):
        if not _is_like_data(lines[number], lines[first]):
            break
        first = number
    rows = split_rows({number: line for number, line in lines.items() if number >= first})
    places = _named_places(text.split("\n")[: first - 1], len(rows[first]))
    pixels = {}
    for number, cells in rows.items():
        if len(cells) <= max(places or (0, 1)):
            raise ValueError(
                f"line {number}: {lines[number].strip()[:40]!r} is not a column and a row"
            )
        if places is None and any(re.fullmatch(r"[-+.,\d]+", cell) for cell in cells[3:]):
            raise ValueError(
                f"line {number} has {len(cells)} values; write a column and a row on each line, "
                "or name them x and y in a header"
            )
        column, row = (_coordinate(cells[place], number) for place in places or (0, 1))
        pixels[number] = column, row
    return pixels


def _words(line: str) -> list[str]:
    return re.findall(r"""[^\s,;|"']+""", line)


def _is_data(line: str) -> bool:
    """Tell data from a title. A line with a slip in it must count as data, to be reported."""
    numeric = [bool(re.match(r"[-+(\[]?\d", word)) for word in _words(line)]
    is_date = re.match(r"\W*\d+([-/.])\d+\1\d+", line)
    return bool(numeric) and not is_date and (all(numeric[:2]) or numeric == [True, False])


def _is_like_data(line: str, data: str) -> bool:
    """Tell whether a line above the data is a row of it that starts with a slip, such as "n/a"."""
    separator = next((mark for mark in ";\t," if mark in data), None)
    cells = line.split(separator)
    numbers = sum(bool(re.fullmatch(r'[\s"]*[-+.,\d]+[\s"]*', cell)) for cell in cells)
    return len(cells) == len(data.split(separator)) and 2 * numbers >= len(cells)


def _named_places(preamble: list[str], width: int) -> tuple[int, int] | None:
    """Find the places of the column and the row in the last line that names both."""
    for line in reversed(preamble):
        words = _words(re.sub(r"\(\w*\)|\[\w*\]", "", line.strip().lstrip("#")))
        columns, rows = (
            [k for k, word in enumerate(words) if name.fullmatch(word)] for name in (_COLUMN, _ROW)
        )
        if len(columns) != 1 or len(rows) != 1:
            continue
        # A table's index column has no name, but has its separator.
        shift = int(line.lstrip('"').startswith((",", ";")) and len(words) + 1 == width)
        if len(words) + shift == width and not any(word.endswith(":") for word in words):
            return columns[0] + shift, rows[0] + shift
        if width <= 3:  # In a sentence, only the order tells.
            return (0, 1) if columns < rows else (1, 0)
    return None


def _coordinate(cell: str, line: int) -> int:
    if _MAYBE_THOUSANDS.fullmatch(cell):
        raise ValueError(
            f"line {line}: {cell!r} may have a decimal mark or thousands; write digits"
        )
    if whole := _WHOLE.fullmatch(cell):
        return int(whole[1])
    if _SCIENTIFIC.fullmatch(cell) and (value := float(cell.replace(",", "."))).is_integer():
        return int(value)
    raise ValueError(
        f"line {line}: {cell[:30]!r} is not a column or row, counted from 0; start titles with #"
    )
