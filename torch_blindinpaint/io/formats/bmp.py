"""Windows bitmaps, of 1 or 8 bits a channel."""

from PIL.BmpImagePlugin import BmpImageFile

from torch_blindinpaint.io.formats.pillow import PillowSource
from torch_blindinpaint.io.formats.source import Request
from torch_blindinpaint.io.formats.stream import Stream


class Bmp(PillowSource):
    """A bitmap. It is written without compression."""

    plugin = BmpImageFile

    def __init__(self, file: Stream, request: Request) -> None:
        super().__init__(file, request)
        layout, (decoder, _, offset, arguments) = self.stacks[0].layout, self.header.tile[0]
        request.admit(layout)
        if decoder == "raw" and isinstance(arguments, tuple):
            file.require_length(offset + (layout.height - 1) * arguments[1])
        elif layout.pixels > 128 * file.size:  # Two bytes hold a run of up to 255 pixels.
            raise ValueError(f"the file is too short for {layout.width} x {layout.height} pixels")
