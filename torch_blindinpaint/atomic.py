"""Write a file so that it appears whole or not at all."""

from __future__ import annotations

import errno
import os
import secrets
import stat
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

#: What `os.link` reports on file systems without hard links, such as FAT and some network mounts.
_NO_HARD_LINKS = {errno.EPERM, errno.EINVAL, errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP}


@contextmanager
def atomic_write(
    path: str | os.PathLike[str], *, overwrite: bool, made_from: Path | None = None
) -> Iterator[Path]:
    """Yield an empty temporary file beside `path`, and move it into place if the block succeeds.

    Missing parent folders are made. The temporary file is removed when the block fails. It is
    hidden and ends in ``.partial``, so one left by a killed process is never taken for an image;
    this also means that a writer cannot infer the format from its name. Only its owner can read
    it until it is whole. A file that is replaced passes on its owner, permissions and extended
    attributes.

    Args:
        path: The file to write.
        overwrite: Whether an existing file may be replaced.
        made_from: A file whose content this one reveals. The new file is no less private than
            that one, and gets its extended attributes.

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
    try:
        temporary.touch(0o666, exist_ok=False)
        usual_mode = temporary.stat().st_mode & 0o777  # Shows the umask, which cannot just be read.
        temporary.unlink()
        temporary.touch(0o600, exist_ok=False)
        yield temporary
        with temporary.open("r+b") as file:
            os.fsync(file.fileno())
        _set_permissions(temporary, usual_mode, target if target.exists() else None, made_from)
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


def _set_permissions(path: Path, mode: int, replaced: Path | None, source: Path | None) -> None:
    """Give a new file its attributes, owner and mode, as far as the user and file system can."""
    for model in filter(None, (replaced, source)):
        _copy_extended_attributes(model, path)
    if replaced:
        old = replaced.stat()
        mode = old.st_mode & 0o777
        _change_owner(path, -1, old.st_gid)
        _change_owner(path, old.st_uid, -1)
    if source:
        original = source.stat()
        mode &= original.st_mode | 0o700
        if not original.st_mode & stat.S_IROTH:  # Only the source's own group may read the result.
            _change_owner(path, -1, original.st_gid)
            if path.stat().st_gid != original.st_gid:
                mode &= ~stat.S_IRWXG
    with suppress(OSError):
        path.chmod(mode)


def _change_owner(path: Path, user: int, group: int) -> None:
    if hasattr(os, "chown"):
        with suppress(OSError):
            os.chown(path, user, group)


def _copy_extended_attributes(source: Path, path: Path) -> None:
    """Copy tags, comments and access control lists. Python offers this on Linux only."""
    if sys.platform == "linux":
        with suppress(OSError):
            for name in os.listxattr(source):
                if name.startswith(("user.", "system.")):
                    with suppress(OSError):
                        os.setxattr(path, name, os.getxattr(source, name))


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
