"""Decode the text files that people save: kernels and configurations."""

from __future__ import annotations

import codecs
import os
from pathlib import Path

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_ENCODING_BY_MARK = {
    codecs.BOM_UTF32_LE: "UTF-32-LE",
    codecs.BOM_UTF32_BE: "UTF-32-BE",
    codecs.BOM_UTF16_LE: "UTF-16-LE",
    codecs.BOM_UTF16_BE: "UTF-16-BE",
}


def read_text(path: str | os.PathLike[str]) -> str:
    """Read UTF-8, or the encoding that a byte-order mark names, with every line ending as LF.

    Raises:
        ValueError: The file is in another encoding. Code pages cannot be told apart, so none is
            guessed.

    Examples:
        >>> from pathlib import Path
        >>> from tempfile import TemporaryDirectory
        >>> with TemporaryDirectory() as folder:
        ...     _ = Path(folder, "kernel.txt").write_text("1 2 1", encoding="utf-16")
        ...     read_text(f"{folder}/kernel.txt")
        '1 2 1'
    """
    data = Path(path).read_bytes()
    marked = (name for mark, name in _ENCODING_BY_MARK.items() if data.startswith(mark))
    encoding = next(marked, "UTF-8")
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding).count("\n") + 1
        raise ValueError(
            f"{path}, line {line}: the encoding is not {encoding} "
            f"(byte 0x{data[error.start]:02x}); save the file as UTF-8"
        ) from None
    if "\0" in text:
        raise ValueError(
            f"{path}: the file is binary, or UTF-16 without a byte-order mark; save it as UTF-8"
        )
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
