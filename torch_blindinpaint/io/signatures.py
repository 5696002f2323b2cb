"""Sign the masks and pictures that this program makes, to tell them later from a user's files.

A signature holds a digest of the pixels. So it no longer fits once the file has been edited, even
if the editor kept the metadata.
"""

import hashlib
import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import numpy as np

from torch_blindinpaint.io.formats.source import Array
from torch_blindinpaint.io.formats.stream import Stream

_SIGNATURE = re.compile(rb"blindinpaint [0-9a-f]{32}")
#: Each format stores the signature within this many bytes of its start or its end.
_REACH = 8192


def digest_of(frames: Iterable[Array]) -> str:
    """Return a digest of the values of some frames."""
    digest = hashlib.sha256()
    for frame in frames:
        digest.update(np.ascontiguousarray(frame).data)
    return digest.hexdigest()[:32]


def signature_for(frames: Iterable[Array]) -> str:
    """Return the text with which to sign a file of these frames."""
    return f"blindinpaint {digest_of(frames)}"


def signature_in(path: Path) -> str | None:
    """Return the signature that a file carries, if any."""
    with suppress(OSError, EOFError), Stream(path) as file:
        ends = file.read(_REACH)
        file.seek(max(0, file.size - _REACH))
        if found := _SIGNATURE.search(ends + file.read(_REACH)):
            return found[0].decode()
    return None
