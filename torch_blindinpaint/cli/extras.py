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
from torch_blindinpaint.cli.streaming import Outcome
from torch_blindinpaint.io import ImageFile, atomic_write
from torch_blindinpaint.io.formats.source import Array, Layout

if TYPE_CHECKING:
    from PIL import Image


class Extras:
    """The mask and the comparison, collected while the restored frames are being written.

    The masks wait in a nameless file, at one bit a pixel, beside their destination: the system's
    temporary folder may be in memory.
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

    def add(self, outcome: Outcome) -> None:
        """Take note of the next frame."""
        if self._spool:
            self._shapes.append(outcome.outliers.shape)
            self._spool.write(np.packbits(outcome.outliers).data)
        if self._task.comparison and self._picture is None:
            from torch_blindinpaint.cli.picture import comparison  # Spares other runs Pillow.

            layout, original = self._image.stacks[0].layout, next(self._image.frames())
            frames: tuple[Array, ...]
            frames = _shown(original, layout), _shown(outcome.image, layout), outcome.outliers
            if original.shape[2] not in (1, 3):
                frames = tuple(frame[..., :1] for frame in frames)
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


def _shown(frame: Array, layout: Layout) -> Array:
    """A frame of fewer than 8 bits, as 8."""
    if frame.dtype == bool:
        return (frame ^ layout.is_negative) * np.uint8(255)
    if frame.dtype == np.uint8 and layout.white:
        return np.minimum(frame * (255 / layout.white), 255).round().astype(np.uint8)
    return frame
