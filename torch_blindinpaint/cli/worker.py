"""Take files through the pipeline and write their outputs, holding few frames at a time."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import partial

from torch_blindinpaint.atomic import check_free
from torch_blindinpaint.axes import looks_like_alpha
from torch_blindinpaint.cli.checkpoint import checkpoint_for
from torch_blindinpaint.cli.extras import Extras
from torch_blindinpaint.cli.journal import Journal
from torch_blindinpaint.cli.marks import Mask
from torch_blindinpaint.cli.outputs import Task
from torch_blindinpaint.cli.report import FileResult, explain
from torch_blindinpaint.cli.stacks import Opener, Restorer
from torch_blindinpaint.cli.streaming import REACH, Frame, RestoredFrame
from torch_blindinpaint.io import ImageFile
from torch_blindinpaint.io.formats.source import Array, Layout
from torch_blindinpaint.pipeline.reporting import Report


@dataclass(frozen=True)
class Worker:
    """Restores the files of a run.

    Attributes:
        settings: A digest of all that the results depend on, other than the inputs.
        on_progress: Is told what share of the current file is done.
    """

    restorer: Restorer
    opener: Opener
    overwrite: bool
    journal: Journal
    settings: str
    on_progress: Callable[[float], None]

    def run(self, group: Sequence[Task]) -> Iterator[FileResult]:
        """Yield the result of each task in a group from `cli.groups`, also if the task fails."""
        if len(group) > 1 and self.restorer.options.across_frames:
            yield from self._run_film(group)
            return
        ready = self._restore_together(group) if len(group) > 1 else {}
        for task in group:
            yield self._finish(task, ready.get(task))

    def _restore_together(self, tasks: Sequence[Task]) -> dict[Task, RestoredFrame]:
        """Restore small files in batches. What fails here is tried again alone, for its error."""
        alike: dict[tuple[Layout, str | None], dict[Task, Frame]] = {}
        for task in tasks:
            with suppress(OSError, ValueError):
                self._check_outputs(task)
                frame, layout = self._only_frame(task)
                method = self.restorer.method_for([frame], layout)
                alike.setdefault((layout, method), {})[task] = frame
        ready: dict[Task, RestoredFrame] = {}
        for (layout, method), frames in alike.items():
            with suppress(Exception):
                restored = self.restorer.run(frames.values(), layout, method=method)
                ready |= dict(zip(frames, restored, strict=True))
        return ready

    def _run_film(self, tasks: Sequence[Task]) -> Iterator[FileResult]:
        """Stream files of one frame each. One that cannot be read fails, and the film skips it."""
        finished = 0
        try:
            for index, restored in self._restore_film(tasks):
                yield from map(self._finish, tasks[finished:index])  # Skipped, or unreadable.
                finished = index + 1
                yield self._finish(tasks[index], restored)
        except Exception as error:  # The frames that are left would meet the same error.
            yield from (_failed(x, error) if x.outputs else FileResult(x) for x in tasks[finished:])
        else:
            yield from map(self._finish, tasks[finished:])

    def _restore_film(self, tasks: Sequence[Task]) -> Iterator[tuple[int, RestoredFrame]]:
        """Yield the index and the result of each frame that has something to write."""
        wanted = set(filter(lambda index: self._is_to_do(tasks[index]), range(len(tasks))))
        # Twice the reach, so that enough neighbours are left if some cannot be read.
        near = {index + step for index in wanted for step in range(-2 * REACH, 2 * REACH + 1)}
        waiting: deque[int] = deque()

        def frames() -> Iterator[Frame]:
            for index in sorted(near & set(range(len(tasks)))):
                try:
                    frame, _ = self._only_frame(tasks[index])
                except (OSError, ValueError):
                    continue
                if index in wanted:
                    waiting.append(index)
                yield frame._replace(is_wanted=index in wanted)

        with self.opener(tasks[0].source) as image:
            layout = image.stacks[0].layout
        for restored in self.restorer.run(frames(), layout):
            yield waiting.popleft(), restored

    def _is_to_do(self, task: Task) -> bool:
        with suppress(OSError):
            self._check_outputs(task)
            return bool(task.outputs)
        return False

    def _check_outputs(self, task: Task) -> None:
        """Raise if an output cannot be written, before any work is done in vain."""
        for path in task.outputs.values():
            check_free(path, overwrite=self.overwrite)

    def _only_frame(self, task: Task) -> tuple[Frame, Layout]:
        with self.opener(task.source) as image:
            (frame,) = self.restorer.frames(image, [0])
            return frame, image.stacks[0].layout

    def _finish(self, task: Task, ready: RestoredFrame | None = None) -> FileResult:
        if not task.outputs:
            return FileResult(task)
        try:
            self._check_outputs(task)
            with self.journal.replacing(task.outputs.values()):
                return self._write(task, ready)
        except Exception as error:  # Whatever one file does, the others must finish.
            return _failed(task, error)

    def _write(self, task: Task, ready: RestoredFrame | None) -> FileResult:
        """Write a task's outputs in one pass over its frames, restoring them unless `ready`."""
        reports: list[Report] = []
        is_changed = False
        with ExitStack() as stack:
            image = stack.enter_context(self.opener(task.source))
            extras = Extras(task, image, stack)
            notes = list(self._doubts(image, is_alone=ready is None))

            def images(frames: Iterable[RestoredFrame]) -> Iterator[Array]:
                nonlocal is_changed
                for frame in frames:
                    extras.add(frame)
                    reports.append(frame.report)
                    is_changed = is_changed or frame.is_changed
                    self.on_progress(len(reports) / image.frame_count)
                    yield frame.image
                # Before the result takes its name, since it may replace the input that they need.
                extras.save(overwrite=self.overwrite)

            frames = images([ready] if ready else self._restored(task, image, stack))
            if task.image:
                notes += image.save(task.image, frames, overwrite=self.overwrite)
            else:
                deque(frames, maxlen=0)
        return FileResult(task, reports, notes=[*notes, *_advice(reports)], is_changed=is_changed)

    def _restored(self, task: Task, image: ImageFile, stack: ExitStack) -> Iterator[RestoredFrame]:
        restore_from = partial(self.restorer.run_file, image, self.on_progress)
        if not self.restorer.options.across_frames or image.frame_count == 1:
            return restore_from(0)
        return stack.enter_context(checkpoint_for(task, self.settings)).resume(image, restore_from)

    def _doubts(self, image: ImageFile, *, is_alone: bool) -> Iterator[str]:
        """Yield notes on what the user may have meant otherwise."""
        layout = image.stacks[0].layout
        if layout.alpha and not looks_like_alpha(image.plane(0)[..., layout.alpha[0]]):
            yield "the channel that the file marks as alpha looks like data; --no-alpha restores it"
        if self.restorer.options.across_frames and is_alone and max(n for _, n in image.stacks) < 2:
            yield "restored on its own, since --across-frames found no other frames like it"
        for mask in (self.restorer.known_bad, self.restorer.ignore):
            if isinstance(mask, Mask) and mask.may_be_turned(layout, image.orientation):
                yield (
                    f"viewers turn this image but not {mask.path}, which was applied to the "
                    "pixels as they are stored"
                )


def _failed(task: Task, error: Exception) -> FileResult:
    reason = explain(error).removeprefix(f"{task.source}: ")
    return FileResult(task, error=f"{task.source}: {reason}")


def _advice(reports: Sequence[Report]) -> Iterator[str]:
    """Yield notes on what was found and left, each with the option that removes it."""
    if kept := sum(report.points_kept for report in reports):
        spots = "1 soft spot" if kept == 1 else f"{kept} soft spots"
        yield f"kept {spots} that may be real, such as stars; --remove-points removes them"
