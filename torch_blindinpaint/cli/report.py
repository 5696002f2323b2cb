"""Tell what happened to each file: on the terminal, and as JSON."""

from __future__ import annotations

import json
import sys
import unicodedata
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

if TYPE_CHECKING:
    from torch_blindinpaint.cli.outputs import Task
    from torch_blindinpaint.pipeline.reporting import Report

#: The entries of a JSON report, by their input.
Records = dict[str, dict[str, Any]]


@dataclass(frozen=True)
class FileResult:
    """What became of one task, with a report for each of its frames."""

    task: Task
    reports: Sequence[Report] = ()
    error: str | None = None
    notes: Sequence[str] = ()  #: What was not kept, or not restored.
    is_changed: bool = False  #: Whether any pixel differs from the input's.

    @property
    def status(self) -> str:
        """One of "restored", "unchanged", "skipped" and "failed"."""
        if self.error or not self.reports:
            return "failed" if self.error else "skipped"
        return "restored" if self.is_changed else "unchanged"


class Console:
    """A line for each file and, on a terminal, a progress bar below them."""

    def __init__(self, files: int, *, quiet: bool, bar: bool) -> None:
        self._quiet, self._finished = quiet, 0
        self._bar = None
        if bar and not quiet and sys.stderr.isatty():
            from tqdm import tqdm

            layout = "{percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
            self._bar = tqdm(total=files, bar_format=layout, leave=False, miniters=0)

    def advance(self, share: float) -> None:
        """Show how much of the current file is done."""
        if self._bar is not None:
            self._bar.update(max(0, self._finished + min(share, 1) - self._bar.n))

    def show(self, result: FileResult) -> None:
        """Finish the current file."""
        self.advance(1)
        self._finished += 1
        if result.error:
            self._print(f"error: {result.error}", sys.stderr)
        elif result.reports and not self._quiet:
            written = ", ".join(map(str, result.task.outputs.values()))
            found = describe(result.reports, result.is_changed)
            self._print(f"{result.task.source}: {found} -> {written}", sys.stdout)
            for note in result.notes:
                self.warn(f"{result.task.source}: {note}")

    def warn(self, note: str) -> None:
        """Say what the user may not expect."""
        if not self._quiet:
            self._print(f"note: {note}", sys.stderr)

    def close(self) -> None:
        """Remove the bar."""
        if self._bar is not None:
            self._bar.close()

    def _print(self, line: str, stream: TextIO) -> None:
        line = printable(line)
        if self._bar is None:
            stream.write(f"{line}\n")  # In one piece, so that the lines of two ranks do not mix.
        else:
            self._bar.write(line, stream)
        stream.flush()


def describe(reports: Sequence[Report], is_changed: bool) -> str:
    """Describe what was found in a file's frames. Figures that differ become a range."""
    damaged = [report for report in reports if report.noise != "none"]
    kinds = _by_frequency([report.noise for report in damaged])
    what = "marks" if all(x.method == "retouch" for x in damaged or reports) else "impulses"
    percent = _span([100 * report.outlier_fraction for report in reports])
    changed = _span([100 * report.changed for report in reports])
    parts = [
        f"{percent}% {kinds} {what}" if kinds else f"no {what}",
        f"sigma {_span([report.sigma for report in reports])}",
        f"method {_by_frequency([report.method for report in reports])}",
        f"{changed}% of the signal changed" if is_changed else "unchanged",
    ]
    return ", ".join(parts if len(reports) == 1 else [f"{len(reports)} frames", *parts])


def summary(results: Sequence[FileResult], other_files: int) -> str:
    """The last line of a run."""
    counts = Counter(result.status for result in results)
    further = {
        "unchanged": counts["unchanged"],
        "skipped (output exists)": counts["skipped"],
        "skipped (not an image)": other_files,
        "failed": counts["failed"],
    }
    parts = [f"{count} {what}" for what, count in further.items() if count]
    return ", ".join([f"{counts['restored']} restored", *parts])


def as_json(
    results: Sequence[FileResult], other_files: int, tasks: Sequence[Task], earlier: Records
) -> str:
    """The run in the form that docs/command-line.md describes.

    A file that this run skipped keeps its record from the `earlier` run that it resumes.
    """
    files = {str(result.task.source): _file_record(result) for result in results}
    for name, record in earlier.items():
        if files.get(name, {}).get("status") in (None, "skipped"):
            files[name] = record
    report = {
        "files": [files[name] for name in sorted(files, key=Path)],
        "other_files": other_files,
        "unfinished": [task.source for task in tasks if str(task.source) not in files],
    }
    return json.dumps(report, indent=2, default=str) + "\n"


def interrupted_report(path: Path) -> Records | None:
    """The records of the finished files, if `path` holds the report of an interrupted run."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        if (report := json.loads(path.read_bytes()))["unfinished"]:
            return {x["input"]: x for x in report["files"] if x["status"] != "failed"}
    return None


def printable(text: str) -> str:
    """Escape the characters by which a file's name could break a line or command a terminal."""
    return "".join(
        c if c.isprintable() or unicodedata.category(c) == "Zs" else ascii(c)[1:-1] for c in text
    )


def explain(error: BaseException) -> str:
    """Turn an exception into a message for the user."""
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return str(error) or type(error).__name__


def _file_record(result: FileResult) -> dict[str, Any]:
    return {
        "input": str(result.task.source),
        "status": result.status,
        "error": result.error,
        "notes": list(result.notes),
        "outputs": {} if result.error else result.task.outputs,
        "frames": [_frame_record(report) for report in result.reports],
    }


def _frame_record(report: Report) -> dict[str, Any]:
    return {
        "method": report.method,
        "noise": report.noise,
        "outlier_fraction": float(report.outlier_fraction),
        "sigma": float(report.sigma),
        "value_range": [float(value) for value in report.value_range],
        "changed": float(report.changed),
        "points_kept": int(report.points_kept),
        "marks_left": int(report.marks_left),
    }


def _by_frequency(names: Sequence[str]) -> str:
    return "/".join(name for name, _ in Counter(names).most_common())


def _span(values: Sequence[float]) -> str:
    low, high = (f"{float(f'{value:.3g}'):g}" for value in (min(values), max(values)))
    return low if low == high else f"{low} to {high}"
