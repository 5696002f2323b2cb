"""PBM, PGM and PPM. Pillow parses the header only, since it would rescale the values."""

import io
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from PIL.PpmImagePlugin import PpmImageFile

from torch_blindinpaint.io.formats.source import Array, Layout, Metadata, Series, Source
from torch_blindinpaint.io.formats.stream import write_raw

_COMMENT = re.compile(rb"#[^\r\n]*")
_MAX_HEADER_BYTES = 1 << 16


class Pnm(Source):
    """A binary or plain-text Netpbm file. It is always written as binary."""

    def inspect(self) -> None:
        start = self.file.read(_MAX_HEADER_BYTES)
        # Netpbm's own programs read a comment as white space. Pillow would just delete it.
        image = PpmImageFile(io.BytesIO(_COMMENT.sub(lambda x: b" " * len(x[0]), start)))
        _, _, end, arguments = image.tile[0]
        if comment := _COMMENT.match(start, end - 1):
            end = comment.end() + 1
        self._header, self._is_plain = start[:end], start[1] in b"123"
        full = 65535 if image.mode == "I" else 255
        white = arguments[-1] if isinstance(arguments, tuple) else full
        dtype = np.dtype("bool" if image.mode == "1" else "uint8" if white < 256 else "uint16")
        layout = Layout.from_samples(image.height, image.width, len(image.getbands()), dtype)
        layout = layout if white in (255, 65535) else layout._replace(white=white)
        self.stacks = [Series(self.admit(layout))]
        self.file.require_length(end + layout.nbytes // (8 if image.mode == "1" else 1))
        if b"#" in self._header:
            self.native.append("the comment")

    def read(self, index: int) -> Array:
        layout, offset = self.stacks[0].layout, self.file.seek(len(self._header))
        if self._is_plain:
            words = _COMMENT.sub(b"", self.file.read()).split()
            if layout.dtype == bool:
                return np.frombuffer(b"".join(words), "S1") == b"0"
            plane = np.array([int(word) for word in words], layout.dtype)
        elif layout.dtype == bool:
            rows = self.file.read_array(
                offset, (layout.height, -(-layout.width // 8)), np.dtype("B")
            )
            plane = np.unpackbits(rows, axis=1, count=layout.width) == 0
        else:
            plane = self.file.read_array(offset, layout.shape, layout.dtype.newbyteorder(">"))
        if self.file.read(16).lstrip().startswith(b"P"):
            raise ValueError("several images in one PNM file are not supported; use a TIFF stack")
        if layout.white and plane.max() > layout.white:
            raise ValueError(f"values reach {plane.max()}, but the header allows {layout.white}")
        return plane

    def rewrite(self, path: Path, planes: Iterator[Array], name: str) -> None:
        _encode(path, self._header[2:], next(planes))
        if not self._is_plain:  # The pixels take as many bytes as before. Keep what follows them.
            with path.open("ab") as file:
                self.file.copy_to(file, file.tell())

    @classmethod
    def write(cls, path: Path, planes: Iterator[Array], metadata: Metadata) -> None:
        layout = metadata.stacks[0].layout
        white = "" if layout.dtype == bool else f"{layout.white or np.iinfo(layout.dtype).max}\n"
        _encode(path, f"\n{layout.width} {layout.height}\n{white}".encode(), next(planes))


def _encode(path: Path, header: bytes, plane: Array) -> None:
    magic = b"P4" if plane.dtype == bool else b"P5" if plane.shape[2] == 1 else b"P6"
    values = np.packbits(~plane, axis=1) if plane.dtype == bool else plane
    with path.open("wb") as file:
        file.write(magic + header)
        write_raw(file, values, values.dtype.newbyteorder(">"))
