"""What the experiments share: a score, and tables."""

import csv
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

Row = Mapping[str, Any]


def psnr(image: ArrayLike, clean: ArrayLike, peak: float = 1.0) -> float:
    """The PSNR of one image in dB, at most 100."""
    error = np.mean((np.asarray(image, np.float64) - np.asarray(clean, np.float64)) ** 2) / peak**2
    return float(-10 * np.log10(max(error, 1e-10)))


def markdown(rows: Sequence[Row], digits: int = 2) -> str:
    """A table with the first row's keys as its heading."""

    def cell(value: Any) -> str:
        return f"{value:.{digits}f}" if isinstance(value, float) else str(value)

    keys = list(rows[0])
    lines = [keys, ["---"] * len(keys), *([cell(row.get(key, "")) for key in keys] for row in rows)]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def write_table(stem: Path, rows: Sequence[Row], digits: int = 2) -> str:
    """Write `stem.csv` and `stem.md`, and return the Markdown."""
    stem.parent.mkdir(parents=True, exist_ok=True)
    with open(f"{stem}.csv", "w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)
    table = markdown(rows, digits)
    Path(f"{stem}.md").write_text(table, encoding="utf-8")
    return table


def paste(page: Path, name: str, table: str) -> None:
    """Replace the table that follows `<!-- name -->` in a Markdown page."""
    marked = re.compile(rf"^(<!-- {name} -->\n)(\|.*\n)*", re.MULTILINE)
    text = marked.sub(lambda match: match[1] + table, page.read_text(encoding="utf-8"))
    page.write_text(text, encoding="utf-8")
