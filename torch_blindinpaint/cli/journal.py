"""Tell the results of an unfinished run from the older files that it had yet to replace.

A run that replaces files first notes their sizes and times in a hidden file in its output folder.
A file that still has them is not yet replaced. Nothing is added later, so any kind of death leaves
a true record.
"""

import json
import secrets
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from torch_blindinpaint.atomic import atomic_write

_NAME = ".blindinpaint-{}.unfinished"
#: A file's size and time of change, by its absolute path.
Stamps = dict[str, list[int] | None]


class Journal:
    """The records that unfinished runs have left in a folder."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._records: dict[Path, Stamps] = {}
        self._own: Path | None = None
        for path in folder.glob(_NAME.format("*")):
            with suppress(OSError, ValueError, TypeError):
                self._records[path] = dict(json.loads(path.read_bytes()))

    def knows(self, path: Path) -> bool:
        """Tell whether an unfinished run set out to replace this file."""
        return any(_key(path) in stamps for stamps in self._records.values())

    def is_finished(self, path: Path) -> bool:
        """Tell whether the file exists, and is not one that is still to be replaced."""
        key, stamp = _key(path), _stamp(path)
        return path.is_file() and all(x.get(key) != stamp for x in self._records.values())

    def begin(self, outputs: Iterable[Path]) -> None:
        """Note those of a run's outputs that exist already."""
        stamps: Stamps = {_key(path): _stamp(path) for path in outputs if path.is_file()}
        if stamps:
            self._own = self._folder / _NAME.format(secrets.token_hex(4))
            with atomic_write(self._own, overwrite=False) as temporary:
                temporary.write_text(json.dumps(stamps), encoding="utf-8")
            self._records[self._own] = stamps

    def end(self) -> None:
        """Remove each record whose files are all replaced, and this run's if none of them is."""
        for path, stamps in self._records.items():
            waiting = [_stamp(Path(name)) == stamp for name, stamp in stamps.items()]
            if not any(waiting) or (path == self._own and all(waiting)):
                path.unlink(missing_ok=True)


def _key(path: Path) -> str:
    return str(path.parent.resolve() / path.name)


def _stamp(path: Path) -> list[int] | None:
    with suppress(OSError):
        status = path.stat()
        return [status.st_size, status.st_mtime_ns]
    return None
