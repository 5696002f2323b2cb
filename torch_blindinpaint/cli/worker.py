"""Take files through the pipeline, holding few frames at a time."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from itertools import groupby, islice
from pathlib import Path

from torch_blindinpaint.atomic import check_free
from torch_blindinpaint.axes import looks_like_alpha
from torch_blindinpaint.cli.extras import Extras
from torch_blindinpaint.cli.journal import Journal
from torch_blindinpaint.cli.marks import Mask
from torch_blindinpaint.cli.outputs import Task
from torch_blindinpaint.cli.report import Result, explain
from torch_blindinpaint.cli.stacks import Restorer
from torch_blindinpaint.cli.streaming import Frame, Outcome
from torch_blindinpaint.io import ImageFile, open_image
from torch_blindinpaint.io.formats.source import Array, Layout
from torch_blindinpaint.pipeline.reporting import Report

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

    restorer: Restorer
    opener: Callable[[Path], ImageFile]
    overwrite: bool
    journal: Journal
    on_progress: Callable[[float], None]

    def run(self, group: Sequence[Task]) -> Iterator[Result]:
        """Yield the result of each task in a group from `in_groups`. A failure is a result, too."""
        ready = self._restore_together(group) if len(group) > 1 else {}
        for task in group:
            try:
                with self.journal.replacing(task.outputs.values()):
                    result = self._complete(task, ready.get(task))
            except Exception as error:  # Whatever one file does, the others must finish.
                reason = explain(error).removeprefix(f"{task.source}: ")
                result = Result(task, error=f"{task.source}: {reason}")
            yield result

    def _restore_together(self, tasks: Sequence[Task]) -> dict[Task, Outcome]:
        """Whatever fails here is tried again alone, where the error can be laid on its file."""
        alike: dict[Layout, dict[Task, Frame]] = {}
        for task in tasks:
            with suppress(OSError, ValueError), self._open(task) as image:
                (frame,) = self.restorer.frames(image)
                alike.setdefault(image.stacks[0].layout, {})[task] = frame
        ready: dict[Task, Outcome] = {}
        for layout, frames in alike.items():
            with suppress(Exception):
                ready |= dict(zip(frames, self.restorer.run(frames.values(), layout), strict=True))
        return ready

    def _open(self, task: Task) -> ImageFile:
        """Open the input, unless the work would be in vain."""
        for path in task.outputs.values():
            check_free(path, overwrite=self.overwrite)
        return self.opener(task.source)

    def _outcomes(self, image: ImageFile) -> Iterator[Outcome]:
        frames, finished = self.restorer.frames(image), 0.0

        def advance(frames_worth: float) -> None:
            nonlocal finished
            finished += frames_worth
            self.on_progress(finished / image.frame_count)

        for layout, length in image.stacks:
            yield from self.restorer.run(islice(frames, length), layout, advance)

    def _complete(self, task: Task, ready: Outcome | None) -> Result:
        """Write a task's outputs in one pass over its frames."""
        if not task.outputs:
            return Result(task)
        reports: list[Report] = []
        changes: list[bool] = []
        with ExitStack() as stack:
            image = stack.enter_context(self._open(task))
            extras = Extras(task, image, stack)
            notes = list(self._doubts(image))

            def restored(outcomes: Iterable[Outcome]) -> Iterator[Array]:
                for outcome in outcomes:
                    extras.add(outcome)
                    reports.append(outcome.report)
                    changes.append(outcome.is_changed)
                    self.on_progress(len(reports) / image.frame_count)
                    yield outcome.image
                # Before the result takes its name, since it may replace the input that they need.
                extras.save(overwrite=self.overwrite)

            frames = restored([ready] if ready else self._outcomes(image))
            if task.image:
                notes += image.save(task.image, frames, overwrite=self.overwrite)
            else:
                deque(frames, maxlen=0)
        return Result(task, reports, notes=[*notes, *_advice(reports)], is_changed=any(changes))

    def _doubts(self, image: ImageFile) -> Iterator[str]:
        """Notes on what the user may have meant otherwise."""
        layout = image.stacks[0].layout
        if layout.alpha and not looks_like_alpha(image.plane(0)[..., layout.alpha[0]]):
            yield "the channel that the file marks as alpha looks like data; --no-alpha restores it"
        if self.restorer.options.across_frames and max(n for _, n in image.stacks) == 1:
            yield "--across-frames needs a stack in one file, and this has single frames"
        for mask in (self.restorer.known_bad, self.restorer.ignore):
            if isinstance(mask, Mask) and mask.may_be_turned(layout, image.orientation):
                yield (
                    f"viewers turn this image but not {mask.path}, which was applied to the "
                    "pixels as they are stored"
                )


def _advice(reports: Sequence[Report]) -> Iterator[str]:
    """Notes on what was found and left, each with the option that removes it."""
    if kept := sum(report.points_kept for report in reports):
        spots = "1 soft spot" if kept == 1 else f"{kept} soft spots"
        yield f"kept {spots} that may be real, such as stars; --remove-points removes them"
