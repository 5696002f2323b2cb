"""Decode the text files that people save: kernels, lists of pixels and configurations."""

import os
from pathlib import Path


def read_text(path: str | os.PathLike[str]) -> str:
    """Read UTF-8, UTF-16 with a byte-order mark, or Windows-1252. Every line ends in LF.

    Examples:
        >>> from tempfile import TemporaryDirectory
        >>> with TemporaryDirectory() as folder:
        ...     _ = Path(folder, "kernel.txt").write_text("1 2 1", encoding="utf-16")
        ...     read_text(f"{folder}/kernel.txt")
        '1 2 1'
    """
    from ftfy import guess_bytes

    text, _ = guess_bytes(Path(path).read_bytes())
    if "\0" in text:
        raise ValueError(f"{path}: the file is binary, or in another encoding; save it as UTF-8")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
