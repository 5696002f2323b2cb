"""The files beside a result: its mask and its comparison."""

from __future__ import annotations

import math
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from typing import IO, TYPE_CHECKING

import numpy as np

from torch_blindinpaint.cli.marks import upright
from torch_blindinpaint.cli.outputs import Task
from torch_blindinpaint.cli.streaming import RestoredFrame
from torch_blindinpaint.io import ImageFile, atomic_write
from torch_blindinpaint.io.formats.source import Array, Layout

if TYPE_CHECKING:
    from PIL import Image


class Extras:
    """The mask and the comparison, collected while the restored frames are being written.

    The masks are kept in a temporary file, at one bit a pixel. It lies beside their destination,
    because the system's temporary folder may be held in memory.
    """

    def __init__(self, task: Task, image: ImageFile, stack: ExitStack) -> None:
        self._task, self._count = task, image.frame_count
        self._image = image
        self._picture: Image.Image | None = None
        self._shapes: list[tuple[int, ...]] = []
        self._spool: IO[bytes] | None = None
        if task.mask:
            task.mask.parent.mkdir(parents=True, exist_ok=True)
            spool = tempfile.TemporaryFile(dir=task.mask.parent)  # noqa: SIM115
            self._spool = stack.enter_context(spool)

    def add(self, frame: RestoredFrame) -> None:
        """Take note of the next frame."""
        if self._spool:
            self._shapes.append(frame.outliers.shape)
            self._spool.write(np.packbits(frame.outliers).data)
        if self._task.comparison and self._picture is None:
            from torch_blindinpaint.cli.picture import comparison  # Loads Pillow.

            layout, original = self._image.stacks[0].layout, frame.original.values
            shown = 3 if layout.is_rgb or original.shape[2] == 3 else 1
            whole = _as_8_bits(original, layout), _as_8_bits(frame.image, layout), frame.outliers
            frames = (x[..., :shown] for x in whole)
            before, after, outliers = (upright(x, self._image.orientation) for x in frames)
            note = f"frame 1 of {self._count}" if self._count > 1 else ""
            self._picture = comparison(before, after, outliers, note)

    def save(self, *, overwrite: bool) -> None:
        """Write whichever of the two files the task asks for."""
        if self._task.mask and self._spool:
            masks, result = partial(self._masks, self._spool), self._task.result
            self._image.save_masks(self._task.mask, masks, like=result, overwrite=overwrite)
        if self._task.comparison and self._picture:
            from torch_blindinpaint.cli.picture import save_signed

            path, source = self._task.comparison, self._task.source
            with atomic_write(path, overwrite=overwrite, made_from=source) as temporary:
                save_signed(self._picture, temporary)

    def _masks(self, spool: IO[bytes]) -> Iterator[Array]:
        spool.seek(0)
        for shape in self._shapes:
            size = math.prod(shape)
            mask = np.unpackbits(np.frombuffer(spool.read(-(-size // 8)), np.uint8), count=size)
            mask *= 255
            yield mask.reshape(shape)


def _as_8_bits(frame: Array, layout: Layout) -> Array:
    """Stretch a frame of fewer than 8 bits to 8. A deeper one is returned as it is."""
    if frame.dtype == bool:
        return (frame ^ layout.is_negative) * np.uint8(255)
    if frame.dtype == np.uint8 and layout.white:
        return np.minimum(frame * (255 / layout.white), 255).round().astype(np.uint8)
    return frame
