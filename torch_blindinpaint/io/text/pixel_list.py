"""Lists of pixels as text, in which raw converters keep a sensor's bad ones."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from torch_blindinpaint.io.text.decoding import read_text
from torch_blindinpaint.io.text.table import Rows, content_lines, split_rows, without_empty

_AXIS = r"(?i)((bad|hot|dead)?[ _-]?pix(el)?[ _-]?)?({})([ _-]?(pos|px|pixel|index|coord)\w*)?"
_COLUMN, _ROW = (re.compile(_AXIS.format(x)) for x in ("x|cols?|columns?", "y|rows?|line"))
_SUMMARY = re.compile(r"(?i)(grand |sub-?)?(total[es]?|sum(me|a)?|gesamt|average|mean|count):?")
_DELIMITER = re.compile(r"[,;\t|]")
_WHOLE = re.compile(r"\+?(\d{1,9})([.,]0*)?")
_SCIENTIFIC = re.compile(r"(?i)\d([.,]\d+)?e\+?\d{1,2}")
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
    lines, raw = content_lines(text), ["", *text.split("\n")]
    first = next((number for number, line in lines.items() if _is_data(line)), len(raw))
    header = raw.index(next(filter(_is_header, reversed(raw[:first])), ""))
    if header:  # Units or a rule may stand below it.
        first = next((k for k, x in lines.items() if k > header and any(_numeric(x))), first)
    while first in lines and _is_like_data(lines.get(first - 1, ""), lines[first]):
        first -= 1
    body = {k: line for k, line in lines.items() if k >= first and raw[k] != raw[header]}
    rows = {
        number: cells
        for number, cells in split_rows(body).items()
        if any(cells) and not _SUMMARY.fullmatch(next(filter(None, cells)))
    }
    if not rows:
        raise ValueError("the file lists no pixels; write a column and a row on each line")
    # Only delimiters tell which of the header's names stand over empty columns.
    rows = rows if _DELIMITER.search(raw[header].strip()) else without_empty(rows)
    places = _named_places(raw[header], rows) or _unnamed_places(raw[:first], rows)
    # Text below a first column of numbers labels a summary, in whatever language.
    *others, last = (cells[0].isdigit() for cells in rows.values())
    footer = max(rows) if others and all(others) and not last and min(places) else None
    for number, cells in rows.items():
        if len(cells) <= max(places) or number == footer:
            raise ValueError(
                f"line {number}: {lines[number].strip()[:40]!r} is not a column and a row"
            )
    column, row = places
    return {k: (_coordinate(x[column], k), _coordinate(x[row], k)) for k, x in rows.items()}


def _words(line: str) -> list[str]:
    return re.findall(r"""[^\s,;|"']+""", line)


def _numeric(line: str) -> list[bool]:
    """Tell which of a line's words start as numbers. A line that starts with a date has none."""
    is_date = re.match(r"\W*\d+([-/.])\d+\1\d+[^,;\t]*[,;\s]*$", line)
    return [] if is_date else [bool(re.match(r"[-+(\[]?\d", word)) for word in _words(line)]


def _is_data(line: str) -> bool:
    """Tell data from a title. A line with a typo must count as data, so that it is reported."""
    numeric = _numeric(line)
    return bool(numeric) and (all(numeric[:2]) or numeric == [True, False])


def _is_like_data(line: str, data: str) -> bool:
    """Tell whether a line above the data is a row of it that starts with text, such as "n/a"."""
    separator = next((mark for mark in ";\t," if mark in data), None)
    cells = line.split(separator)
    numbers = sum(bool(re.fullmatch(r'[\s"]*[-+.,]*\d[.,\d]*[\s"]*', cell)) for cell in cells)
    return len(cells) == len(data.split(separator)) and 2 * numbers >= len(cells)


def _names(line: str) -> list[str]:
    """Cut a header into names, without its units, or a label such as "columns:"."""
    line = re.sub(r"^\s*#+ *|[\w ]+: |\(\w*\)|\[\w*\]", "", line)
    names = _DELIMITER.split(line) if _DELIMITER.search(line.strip()) else line.split()
    return [name.strip().strip("\"' ") for name in names]


def _places(names: list[str]) -> list[int]:
    """Find the column and the row among names, if each is there once."""
    found = [[k for k, x in enumerate(names) if axis.fullmatch(x)] for axis in (_COLUMN, _ROW)]
    return [k for (k,) in found] if all(len(each) == 1 for each in found) else []


def _is_header(line: str) -> bool:
    return bool(_places(names := _names(line))) and not any(name.isdigit() for name in names)


def _named_places(header: str, rows: Rows) -> list[int]:
    """Find the column and the row by a header, unless it is a sentence with more words."""
    names, width = _names(header), max(map(len, without_empty(rows).values()))
    if not (places := _places(names)) or max(places) >= max(map(len, rows.values())):
        return []
    leading = "".join(cells[0] for cells in list(rows.values())[:2])
    has_unnamed_index = len(names) + 1 == width and leading in ("01", "12")
    is_aligned = len(names) == width or max(places) == 1 or _DELIMITER.search(header.strip())
    if has_unnamed_index or not is_aligned:
        raise ValueError(
            f"line {min(rows)} has {width} values, and the header names {len(names)}; "
            "name every column, with commas between them"
        )
    return places


def _unnamed_places(titles: list[str], rows: Rows) -> list[int]:
    """Take the first two values, in the order of the last sentence that names both."""
    for number, cells in rows.items():
        if any(re.fullmatch(r"[-+.,\d]+", cell) for cell in cells[3:]):
            raise ValueError(
                f"line {number} has {len(cells)} values; write a column and a row on each line, "
                "or name them x and y in a header"
            )
    named = (_places(_words(re.sub(r"\(\w*\)|\[\w*\]|#", "", line))) for line in reversed(titles))
    column, row = next(filter(None, named), (0, 1))
    return [0, 1] if column < row else [1, 0]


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
