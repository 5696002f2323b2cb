"""Take files through the pipeline, holding few frames at a time."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass

from torch_blindinpaint.cli.extras import Extras
from torch_blindinpaint.cli.outputs import Task
from torch_blindinpaint.cli.report import Result, one_line
from torch_blindinpaint.io import ImageFile, open_image
from torch_blindinpaint.io.atomic import check_free
from torch_blindinpaint.io.source import Array
from torch_blindinpaint.pipeline.frames import Outcome, Report, restore_frames
from torch_blindinpaint.pipeline.options import Options

# Single frames this small go through the pipeline together, which batches those of equal size.
_GROUP_FILES, _SMALL_PIXELS, _SMALL_FILE_BYTES = 32, 256 * 256, 2 << 20


@dataclass(frozen=True)
class Worker:
    """The settings of a run. `on_progress` hears what share of the current file is done."""

    options: Options
    max_pixels: int
    overwrite: bool
    on_progress: Callable[[float], None]

    def run(self, tasks: Sequence[Task]) -> Iterator[Result]:
        """Yield each task's result, in order. A failure is a result, too."""
        for start in range(0, len(tasks), _GROUP_FILES):
            group = tasks[start : start + _GROUP_FILES]
            ready = self._restore_small_files(group)
            for task in group:
                try:
                    result = Result(task, self._complete(task, ready.pop(task, None)))
                except Exception as error:  # Whatever one file does, the others must finish.
                    reason = one_line(error).removeprefix(f"{task.source}: ")
                    result = Result(task, error=f"{task.source}: {reason}")
                yield result

    def _restore_small_files(self, tasks: Sequence[Task]) -> dict[Task, Outcome]:
        """Whatever fails here is tried again alone, where the error can be laid on its file."""
        frames = {}
        for task in tasks:
            with suppress(OSError, ValueError):
                if (frame := self._small_frame(task)) is not None:
                    frames[task] = frame
        order = sorted(frames, key=lambda task: frames[task].shape)
        with suppress(Exception):
            outcomes = restore_frames((frames[task] for task in order), self.options)
            return dict(zip(order, outcomes, strict=True))
        return {}

    def _small_frame(self, task: Task) -> Array | None:
        if not task.outputs or task.source.stat().st_size > _SMALL_FILE_BYTES:
            return None
        with self._open(task, min(self.max_pixels, _SMALL_PIXELS)) as image:
            return next(image.frames()) if image.frame_count == 1 else None

    def _open(self, task: Task, max_pixels: int) -> ImageFile:
        """Open the input, unless the work would be in vain."""
        for path in task.outputs.values():
            check_free(path, overwrite=self.overwrite)
        return open_image(task.source, max_pixels=max_pixels)

    def _complete(self, task: Task, ready: Outcome | None) -> list[Report]:
        """Write a task's outputs in one pass over its frames."""
        if not task.outputs:
            return []
        reports: list[Report] = []
        with ExitStack() as stack:
            image = stack.enter_context(self._open(task, self.max_pixels))
            extras = Extras(task, image, stack)

            def restored(outcomes: Iterable[Outcome]) -> Iterator[Array]:
                for outcome in outcomes:
                    extras.add(outcome)
                    reports.append(outcome.report)
                    self.on_progress(len(reports) / image.frame_count)
                    yield outcome.image

            frames = restored([ready] if ready else restore_frames(image.frames(), self.options))
            if task.image:
                image.save(task.image, frames, overwrite=self.overwrite)
            else:
                deque(frames, maxlen=0)
            extras.save(overwrite=self.overwrite)
        return reports
