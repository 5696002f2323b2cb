"""Parse a table of numbers as people type it and as spreadsheets save it."""

import csv
import re
import unicodedata

#: Rows of cells, by line number.
Rows = dict[int, list[str]]

_NUMBER = re.compile(r"[+-]?((\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?|nan|inf(inity)?)", re.IGNORECASE)
#: A spreadsheet's hint at the separator, or Markdown's fence around a table.
_NO_CONTENT = re.compile(r"sep=.?|```\w*", re.IGNORECASE)
#: A comment's "#" follows white space, and is no spreadsheet error such as #DIV/0! or #N/A.
_COMMENT = re.compile(r"(^|\s)#(?![^\W\d][\w/]*[!?]([,;\s]|$)|N/[AD]\b|NV\b|#+([,;]|\s+[-.\d])).*")
_TYPOGRAPHY = str.maketrans({"\u2212": "-", "\u200b": None, "\ufeff": None, "\x1a": None})


def parse_table(text: str) -> list[list[float]]:
    """Return the rows of a rectangular table.

    Cells are separated by semicolons, tabs, commas or spaces. A comma is a decimal mark when
    something else separates the cells. Empty rows, margins and ``#`` comments are ignored.

    Raises:
        ValueError: The table is empty, ragged or ambiguous, or a cell is not a number.
    """
    lines = content_lines(text)
    if not (rows := without_empty(split_rows(lines))):
        raise ValueError("the file holds no numbers")
    _check_commas(rows, _find_separator(list(lines.values())))
    table = {number: [_number(cell, number) for cell in row] for number, row in rows.items()}
    first = min(table)
    for number, row in table.items():
        if len(row) != len(table[first]):
            raise ValueError(
                f"the rows are ragged: line {first} has {len(table[first])} values "
                f"and line {number} has {len(row)}"
            )
    return list(table.values())


def split_rows(lines: dict[int, str]) -> Rows:
    """Cut numbered lines into cells."""
    separator = _find_separator(list(lines.values()))
    return {number: _split(line, separator) for number, line in lines.items()}


def content_lines(text: str) -> dict[int, str]:
    """Return the lines that hold more than a comment, by their numbers."""
    plain = unicodedata.normalize("NFKC", text).translate(_TYPOGRAPHY)
    lines = (_COMMENT.sub("", line) for line in plain.split("\n"))
    return {
        number: line
        for number, line in enumerate(lines, start=1)
        if line.strip() and not _NO_CONTENT.fullmatch(line.strip())
    }


def _find_separator(lines: list[str]) -> str:
    """Return the character between cells, where a space stands for any white space."""
    filled = [cells for line in lines if (cells := line.rstrip("; \t"))]
    if 2 * sum(";" in line for line in filled) > len(filled):  # In fewer, it is part of a note.
        return ";"
    unquoted = [re.sub(r'"[^"]*"', "0", line).strip() for line in lines]
    if not any("," in line for line in unquoted):
        return "\t" if any("\t" in line for line in unquoted) and _tabs_only(lines) else " "
    words = [word for line in unquoted for word in line.split()]
    commas_inside_numbers = all(
        _NUMBER.fullmatch(word.replace(",", ".")) and "," not in (word[0], word[-1])
        for word in words
    )
    return " " if commas_inside_numbers and len(words) > len(lines) else ","


def _tabs_only(lines: list[str]) -> bool:
    """Tell a spreadsheet's export, which may have empty cells, from columns aligned by hand."""
    return not any(len(cell.split()) > 1 for line in lines for cell in line.split("\t"))


def _split(line: str, separator: str) -> list[str]:
    line = line if separator == ";" else line.rstrip("; \t")  # MATLAB ends rows with semicolons.
    if separator == " ":
        line = " ".join(line.split())
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error as error:
        raise ValueError(f"the file is not a table of numbers ({error})") from None
    return [cell.strip() for cell in cells]


def without_empty(rows: Rows) -> Rows:
    """Drop empty rows, empty columns to the left of the table, and empty cells at a row's end."""
    filled = (column for row in rows.values() for column, cell in enumerate(row) if cell)
    margin = min(filled, default=0)
    kept = {}
    for number, row in rows.items():
        cells = row[margin:]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            kept[number] = cells
    return kept


def _check_commas(rows: Rows, separator: str) -> None:
    """Refuse tables in which a comma can be read in two ways."""
    cells = [cell for row in rows.values() for cell in row]
    if any("," in cell for cell in cells) and any("." in cell for cell in cells):
        if all(_NUMBER.fullmatch(re.sub("[,.]", "", cell)) for cell in cells):
            raise ValueError("the numbers mix commas and points; use one decimal mark throughout")
    elif separator == "," and all(len(row) % 2 == 0 for row in rows.values()):
        # "0,25,0,5" is four whole numbers or two decimals. Zeros before every other comma tell.
        all_below_one = all(cell == "0" for cell in cells[::2]) and set(cells) != {"0"}
        zero_padded = any(re.fullmatch(r"0\d+", cell) for cell in cells[1::2])
        if (all_below_one or zero_padded) and all(cell.isdigit() for cell in cells):
            raise ValueError(
                f"line {min(rows)}: the commas may be decimal marks or separators; "
                "write decimal points, or separate the values with semicolons"
            )


def _number(cell: str, line: int) -> float:
    if not cell:
        raise ValueError(f"line {line} has an empty cell; write 0 there")
    plain = cell.replace(",", ".")
    if not _NUMBER.fullmatch(plain):
        raise ValueError(
            f"line {line}: {cell[:30]!r} is not a number; start titles and headers with #"
        )
    return float(plain)
