"""Decode the text files that people save: kernels, lists of pixels and configurations."""

import os

#: In order of preference. UTF-16 and UTF-32 count only with a byte-order mark.
_ENCODINGS = ["utf_32", "utf_16", "utf_8", "cp1252"]


def read_text(path: str | os.PathLike[str]) -> str:
    """Read UTF-8, Windows-1252 or what a byte-order mark names, with every line ending as LF.

    Examples:
        >>> from pathlib import Path
        >>> from tempfile import TemporaryDirectory
        >>> with TemporaryDirectory() as folder:
        ...     _ = Path(folder, "kernel.txt").write_text("1 2 1", encoding="utf-16")
        ...     read_text(f"{folder}/kernel.txt")
        '1 2 1'
    """
    from charset_normalizer import from_path

    # A table of numbers is not prose, so no reading is rejected for looking unlike a language.
    readings = from_path(os.fspath(path), cp_isolation=_ENCODINGS, threshold=float("inf"))
    text = str(min(readings, key=lambda x: _ENCODINGS.index(x.encoding), default="\0"))
    if "\0" in text:
        raise ValueError(f"{path}: the file is binary, or in another encoding; save it as UTF-8")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
