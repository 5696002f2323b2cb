"""Tell the results of an unfinished run from the older files that it had yet to replace.

A run that replaces files lists them in a hidden journal in its output folder. It adds a line with
a file's digest before it works on that file, and another line afterwards. So whenever the run is
killed, the journal and the file's content tell whether it was replaced. Times play no part, and
names are relative, so the folder may be touched, copied or moved in between.
"""

import hashlib
import json
import os
import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

_NAME = ".blindinpaint-{}.unfinished"


class _Entry(NamedTuple):
    """One line of a journal. A file's latest line counts."""

    name: str
    before: str | None = None  #: The digest of the old file, once work on it has begun.
    after: str | None = None  #: The digest of the result, once that is written.


class Journal:
    """The journals that unfinished runs have left in a folder, and that of this run."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._journals = {path: _read(path) for path in folder.glob(_NAME.format("*"))}
        self._own: Path | None = None

    def lists(self, path: Path) -> bool:
        """Tell whether an unfinished run set out to replace this file."""
        return bool(self._entries(path))

    def is_finished(self, path: Path) -> bool:
        """Tell whether the file exists, and is not one that is still to be replaced."""
        return path.is_file() and all(map(self._is_replaced, self._entries(path).values()))

    def begin(self, outputs: Iterable[Path]) -> None:
        """List those of a run's outputs that exist already."""
        if entries := [_Entry(self._name(path)) for path in outputs if path.is_file()]:
            self._own = self._folder / _NAME.format(secrets.token_hex(4))
            self._own.touch(exist_ok=False)
            _append(self._own, entries)
            self._journals[self._own] = {entry.name: entry for entry in entries}

    @contextmanager
    def replacing(self, outputs: Iterable[Path]) -> Iterator[None]:
        """Record that the block replaces these files, or finds them right as they are."""
        old = {path: file_digest(path) for path in outputs if self.lists(path)}
        for path, digest in old.items():
            self._record(path, digest)
        try:
            yield
        except Exception:  # The user may repair a file before trying again, which changes it too.
            for path, digest in old.items():
                if file_digest(path) == digest:
                    with suppress(OSError):
                        self._record(path)
            raise
        for path, digest in old.items():
            self._record(path, digest, file_digest(path))

    def end(self) -> None:
        """Remove each journal whose files are all replaced, and this run's if none of them is."""
        for journal in self._journals:
            entries = _read(journal).values()  # Other ranks have added to it.
            done = [entry.after is not None or self._is_replaced(entry) for entry in entries]
            if all(done) or (journal == self._own and not any(done)):
                journal.unlink(missing_ok=True)

    def _name(self, path: Path) -> str:
        return Path(os.path.relpath(path, self._folder)).as_posix()

    def _entries(self, path: Path) -> dict[Path, _Entry]:
        name = self._name(path)
        return {journal: x[name] for journal, x in self._journals.items() if name in x}

    def _is_replaced(self, entry: _Entry) -> bool:
        path = self._folder / entry.name
        if entry.before is None:
            return not path.exists()
        return entry.after == entry.before or file_digest(path) != entry.before

    def _record(self, path: Path, before: str | None = None, after: str | None = None) -> None:
        for journal in self._entries(path):
            _append(journal, [_Entry(self._name(path), before, after)])


def _read(journal: Path) -> dict[str, _Entry]:
    entries = {}
    with suppress(OSError):
        for line in journal.read_bytes().splitlines():
            with suppress(ValueError, TypeError):  # A kill may have cut a line short.
                entry = _Entry(**json.loads(line))
                entries[entry.name] = entry
    return entries


def _append(journal: Path, entries: Iterable[_Entry]) -> None:
    """Add lines, and wait until they are on the disk."""
    with journal.open("ab") as file:
        file.write("".join(f"\n{json.dumps(entry._asdict())}" for entry in entries).encode())
        file.flush()
        os.fsync(file.fileno())


def file_digest(path: Path) -> str | None:
    """Return a digest of a file's content, or `None` if it cannot be read."""
    with suppress(OSError), path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
    return None
