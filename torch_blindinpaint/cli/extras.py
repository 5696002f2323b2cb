"""The files beside a result: its mask and its comparison."""

from __future__ import annotations

import math
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from typing import IO, TYPE_CHECKING

import numpy as np

from torch_blindinpaint.cli.outputs import Task
from torch_blindinpaint.io import ImageFile, atomic_write, write_frames
from torch_blindinpaint.io.exif import upright
from torch_blindinpaint.io.source import Array
from torch_blindinpaint.pipeline.frames import Outcome

if TYPE_CHECKING:
    from PIL import Image


class Extras:
    """The mask and the comparison, collected while the restored frames are being written.

    The masks wait in a nameless file, at one bit a pixel, beside their destination: the system's
    temporary folder may be in memory.
    """

    def __init__(self, task: Task, image: ImageFile, stack: ExitStack) -> None:
        self._task, self._count = task, image.frame_count
        self._orientation = image.orientation if task.mask or task.comparison else None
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

            frames = next(self._image.frames()), outcome.image, outcome.outliers
            before, after, outliers = (upright(frame, self._orientation) for frame in frames)
            note = f"frame 1 of {self._count}" if self._count > 1 else ""
            self._picture = comparison(before, after, outliers, note)

    def save(self, *, overwrite: bool) -> None:
        """Write whichever of the two files the task asks for."""
        if self._task.mask and self._spool:
            write_frames(
                self._task.mask,
                self._masks(self._spool),
                frame_count=self._count,
                orientation=self._orientation,
                overwrite=overwrite,
            )
        if self._task.comparison and self._picture:
            with atomic_write(self._task.comparison, overwrite=overwrite) as temporary:
                self._picture.save(temporary, "PNG")

    def _masks(self, spool: IO[bytes]) -> Iterator[Array]:
        spool.seek(0)
        for shape in self._shapes:
            size = math.prod(shape)
            mask = np.unpackbits(np.frombuffer(spool.read(-(-size // 8)), np.uint8), count=size)
            mask *= 255
            yield mask.reshape(shape)
