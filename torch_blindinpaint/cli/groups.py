"""Put together the files that go through the pipeline together.

A batch can change the last bits of a result, so the groups never depend on the number of ranks.
"""

import re
from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from contextlib import suppress
from itertools import groupby, islice

from torch_blindinpaint.cli.outputs import Task
from torch_blindinpaint.cli.stacks import Opener
from torch_blindinpaint.io import open_image
from torch_blindinpaint.io.formats.registry import split_name

_BATCH_FILES, _SMALL_PIXELS, _SMALL_FILE_BYTES = 16, 256 * 256, 2 << 20


def in_batches(tasks: Iterable[Task]) -> list[list[Task]]:
    """Put small files of one frame together, which is faster. Every other file is alone."""
    groups = []
    for small, neighbours in groupby(tasks, _is_small):
        while group := list(islice(neighbours, _BATCH_FILES if small else 1)):
            groups.append(group)
    return groups


def _is_small(task: Task) -> bool:
    with suppress(OSError, ValueError):
        if task.outputs and task.source.stat().st_size <= _SMALL_FILE_BYTES:
            with open_image(task.source, max_pixels=_SMALL_PIXELS) as image:
                return image.frame_count == 1
    return False


def in_films(tasks: Sequence[Task], opener: Opener) -> list[list[Task]]:
    """Put each folder's single frames together, in natural order: 9 comes before 10.

    Frames of another size, type or suffix make a film of their own. So does each numbered series,
    such as ``dark_1``, ``dark_2`` beside ``flat_1``, ``flat_2``. A stack is a film by itself.
    """
    from natsort import natsorted, ns

    folders: dict[Hashable, list[Task]] = {}
    for task in natsorted(tasks, key=lambda task: task.source, alg=ns.PATH | ns.IGNORECASE):
        folders.setdefault(_kind(task, opener), []).append(task)
    films: list[list[Task]] = []
    for frames in folders.values():
        names = [re.sub(r"\d+", "0", frame.source.name) for frame in frames]
        counts, series = Counter(names), dict[str, list[Task]]()
        for name, frame in zip(names, frames, strict=True):
            series.setdefault(name if counts[name] > 1 else "", []).append(frame)
        films += series.values()
    return films


def _kind(task: Task, opener: Opener) -> Hashable:
    """Return what the frames of one film share. A stack or a broken file shares nothing."""
    with suppress(OSError, ValueError), opener(task.source) as image:
        if image.frame_count == 1:
            return task.source.parent, split_name(task.source)[1].lower(), image.stacks[0].layout
    return task
