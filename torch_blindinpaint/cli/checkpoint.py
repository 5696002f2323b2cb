"""Let a film in one file resume at the frame where it was interrupted.

A half-written image file cannot be continued in most formats. So the changes to each finished frame
are also appended to a hidden file beside the result. They are few, since only flagged pixels
change. A later run applies them again, which is quick, and restores only the remaining frames.
"""

import json
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict
from typing import BinaryIO

import numpy as np

from torch_blindinpaint.cli.journal import file_digest
from torch_blindinpaint.cli.outputs import Task
from torch_blindinpaint.cli.streaming import Frame, RestoredFrame
from torch_blindinpaint.io import ImageFile
from torch_blindinpaint.pipeline.reporting import Report


class Checkpoint:
    """The finished frames of one stack. Get one from `checkpoint_for`."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file

    def resume(
        self, image: ImageFile, restore_from: Callable[[int], Iterator[RestoredFrame]]
    ) -> Iterator[RestoredFrame]:
        """Yield every frame: first those that were saved, and then new ones, which are saved too.

        `restore_from` is given the index of the first frame that is missing.
        """
        finished = 0
        while finished < image.frame_count and (saved := self._read(image, finished)):
            finished += 1
            yield saved
        self._file.truncate()
        for frame in restore_from(finished):
            self._append(frame)
            yield frame

    def _append(self, frame: RestoredFrame) -> None:
        old, new = frame.original.values, frame.image
        changed = np.flatnonzero((old != new) & ~(np.isnan(old) & np.isnan(new)))
        report = np.array(json.dumps(asdict(frame.report)).encode())
        for array in (changed, new.flat[changed], np.flatnonzero(frame.outliers), report):
            np.save(self._file, array)
        self._file.flush()

    def _read(self, image: ImageFile, index: int) -> RestoredFrame | None:
        """Read the next frame's changes. If they are not whole, stay at their start."""
        start = self._file.tell()
        try:
            changed, values, flagged, report = (np.load(self._file) for _ in range(4))
            fields = json.loads(report.item())
        except (EOFError, ValueError):
            self._file.seek(start)
            return None
        ((original, _),) = image.frames_with_gaps([index])
        restored, outliers = original.copy(), np.zeros(original.shape, bool)
        restored.flat[changed], outliers.flat[flagged] = values, True
        return RestoredFrame(Frame(original), restored, outliers, Report(**fields))


@contextmanager
def checkpoint_for(task: Task, settings: str) -> Iterator[Checkpoint]:
    """Open a task's checkpoint, and remove it afterwards unless the block is interrupted.

    An earlier checkpoint counts only if it was made from the same input with the same `settings`.
    """
    path = task.result.with_name(f".{task.result.name}.frames")
    heading = f"{file_digest(task.source)} {settings}\n".encode()
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        with open(path, "r+b", opener=_open_private) as file:
            if file.read(len(heading)) != heading:
                file.truncate(file.seek(0))
                file.write(heading)
            yield Checkpoint(file)
    except Exception:
        with suppress(OSError):
            path.unlink()
        raise
    path.unlink()


def _open_private(path: str, flags: int) -> int:
    """Open or create a file for its owner alone. Its name is predictable, so refuse a link."""
    return os.open(path, flags | os.O_CREAT | getattr(os, "O_NOFOLLOW", 0), 0o600)
