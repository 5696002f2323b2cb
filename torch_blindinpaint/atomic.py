"""Write a file so that it appears whole or not at all."""

from __future__ import annotations

import errno
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

#: What `os.link` reports on file systems without hard links, such as FAT and some network mounts.
_NO_HARD_LINKS = {errno.EPERM, errno.EINVAL, errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP}


@contextmanager
def atomic_write(path: str | os.PathLike[str], *, overwrite: bool) -> Iterator[Path]:
    """Yield an empty temporary file beside `path`, and move it into place if the block succeeds.

    Missing parent folders are made. The temporary file is removed when the block fails. It is
    hidden and ends in ``.partial``, so one left by a killed process is never taken for an image;
    this also means that a writer cannot infer the format from its name. A file that is replaced
    passes on its permissions, and until then only the owner can read the new one.

    Raises:
        FileExistsError: `path` exists, or appears during the block, and `overwrite` is false.

    Examples:
        >>> from tempfile import TemporaryDirectory
        >>> with TemporaryDirectory() as folder:
        ...     with atomic_write(f"{folder}/result.txt", overwrite=False) as temporary:
        ...         _ = temporary.write_text("whole")
        ...     Path(folder, "result.txt").read_text()
        'whole'
    """
    target = Path(path)
    check_free(target, overwrite=overwrite)
    target.parent.mkdir(parents=True, exist_ok=True)
    temporary = target.with_name(f".{target.name[:40]}.{secrets.token_hex(6)}.partial")
    old = target.stat() if target.exists() else None
    try:
        temporary.touch(0o600 if old else 0o666, exist_ok=False)
        yield temporary
        with temporary.open("r+b") as file:
            os.fsync(file.fileno())
        if old:
            _copy_permissions(old, temporary)
        if overwrite:
            temporary.replace(target)
        else:
            _move_unless_taken(temporary, target)
    finally:
        temporary.unlink(missing_ok=True)


def check_free(target: Path, *, overwrite: bool) -> None:
    """Raise now if `atomic_write` would refuse `target`."""
    if target.is_dir():
        raise IsADirectoryError(f"{target} is a folder, not a file")
    if not overwrite and target.exists():
        raise _already_exists(target)


def _copy_permissions(old: os.stat_result, path: Path) -> None:
    """Give `path` the group, owner and mode of a file, as far as we and the file system can."""
    if hasattr(os, "chown"):
        for owner, group in ((-1, old.st_gid), (old.st_uid, -1)):
            with suppress(OSError):
                os.chown(path, owner, group)
    with suppress(OSError):
        path.chmod(old.st_mode & 0o777)


def _move_unless_taken(temporary: Path, target: Path) -> None:
    """Give `temporary` the name `target`. A hard link fails if another writer got there first."""
    try:
        os.link(temporary, target)
    except OSError as error:
        if target.exists():
            raise _already_exists(target) from None
        if error.errno not in _NO_HARD_LINKS:
            raise
        temporary.replace(target)


def _already_exists(target: Path) -> FileExistsError:
    return FileExistsError(f"{target} already exists; pass --overwrite to replace it")
