"""Take files through the pipeline, holding few frames at a time."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from itertools import groupby, islice

from torch_blindinpaint.atomic import check_free
from torch_blindinpaint.cli.extras import Extras
from torch_blindinpaint.cli.outputs import Task
from torch_blindinpaint.cli.report import Result, explain
from torch_blindinpaint.io import ImageFile, open_image
from torch_blindinpaint.io.source import Array
from torch_blindinpaint.pipeline.frames import Outcome, Report, restore_frames
from torch_blindinpaint.pipeline.options import Options

_GROUP_FILES, _SMALL_PIXELS, _SMALL_FILE_BYTES = 16, 256 * 256, 2 << 20


def in_groups(tasks: Iterable[Task]) -> list[list[Task]]:
    """Put small single frames together, for the pipeline to batch; every other file is alone.

    A batch can change the last bits of a result, so the groups must not depend on the ranks.
    """
    groups = []
    for small, neighbours in groupby(tasks, _is_small):
        while group := list(islice(neighbours, _GROUP_FILES if small else 1)):
            groups.append(group)
    return groups


def _is_small(task: Task) -> bool:
    with suppress(OSError, ValueError):
        if task.outputs and task.source.stat().st_size <= _SMALL_FILE_BYTES:
            with open_image(task.source, max_pixels=_SMALL_PIXELS) as image:
                return image.frame_count == 1
    return False


@dataclass(frozen=True)
class Worker:
    """The settings of a run. `on_progress` hears what share of the current file is done."""

    options: Options
    max_pixels: int
    overwrite: bool
    on_progress: Callable[[float], None]

    def run(self, group: Sequence[Task]) -> Iterator[Result]:
        """Yield the result of each task in a group from `in_groups`. A failure is a result, too."""
        ready = self._restore_together(group) if len(group) > 1 else {}
        for task in group:
            try:
                result = Result(task, self._complete(task, ready.get(task)))
            except Exception as error:  # Whatever one file does, the others must finish.
                reason = explain(error).removeprefix(f"{task.source}: ")
                result = Result(task, error=f"{task.source}: {reason}")
            yield result

    def _restore_together(self, tasks: Sequence[Task]) -> dict[Task, Outcome]:
        """Whatever fails here is tried again alone, where the error can be laid on its file."""
        frames = {}
        for task in tasks:
            with suppress(OSError, ValueError), self._open(task) as image:
                (frames[task],) = self._frames(image)
        order = sorted(frames, key=lambda task: frames[task].shape)
        with suppress(Exception):
            outcomes = restore_frames((frames[task] for task in order), self.options)
            return dict(zip(order, outcomes, strict=True))
        return {}

    def _open(self, task: Task) -> ImageFile:
        """Open the input, unless the work would be in vain."""
        for path in task.outputs.values():
            check_free(path, overwrite=self.overwrite)
        return open_image(task.source, max_pixels=self.max_pixels)

    def _frames(self, image: ImageFile) -> Iterator[Array]:
        side = 0 if self.options.kernel is None else max(self.options.kernel.shape)
        for frame in image.frames():
            if side > max(*frame.shape[:2], 64):
                raise ValueError(f"the kernel, {side} pixels across, is larger than the frame")
            yield frame

    def _complete(self, task: Task, ready: Outcome | None) -> list[Report]:
        """Write a task's outputs in one pass over its frames."""
        if not task.outputs:
            return []
        reports: list[Report] = []
        with ExitStack() as stack:
            image = stack.enter_context(self._open(task))
            extras = Extras(task, image, stack)

            def restored(outcomes: Iterable[Outcome]) -> Iterator[Array]:
                for outcome in outcomes:
                    extras.add(outcome)
                    reports.append(outcome.report)
                    self.on_progress(len(reports) / image.frame_count)
                    yield outcome.image

            frames = restored(
                [ready] if ready else restore_frames(self._frames(image), self.options)
            )
            if task.image:
                image.save(task.image, frames, overwrite=self.overwrite)
            else:
                deque(frames, maxlen=0)
            extras.save(overwrite=self.overwrite)
        return reports
