"""Restore a stream of `[H, W, C]` arrays, as files give them, holding few at a time."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import groupby, islice
from typing import NamedTuple

import numpy as np
import torch

from torch_blindinpaint.io.formats.stream import strips
from torch_blindinpaint.pipeline.arrays import Array, Frames
from torch_blindinpaint.pipeline.batch import batch_size, restore_stack
from torch_blindinpaint.pipeline.options import Options
from torch_blindinpaint.pipeline.reporting import Report, logged

#: It is told how many frames' worth of work was just finished.
Progress = Callable[[float], None]


class Frame(NamedTuple):
    """A frame, with masks of its shape for the pixels that are known to be bad or hold no data."""

    values: Array
    bad: Array | None = None
    ignored: Array | None = None


class Outcome(NamedTuple):
    """One restored frame."""

    image: Array
    outliers: Array
    report: Report
    is_changed: bool


def restore_frames(
    frames: Iterable[Array | Frame], options: Options, progress: Progress | None = None
) -> Iterator[Outcome]:
    """Restore each frame, all of its channels. At most two batches are read ahead."""
    marked = (frame if isinstance(frame, Frame) else Frame(frame) for frame in frames)
    for (shape, _), alike in groupby(marked, lambda x: (x.values.shape, x.values.dtype)):
        size = batch_size(int(np.prod(shape)), options, torch.device(options.device or "cpu"))
        # A series is read one batch ahead, so that its last frames are not left on their own.
        ahead = size if options.across_frames else 0
        waiting: list[Frame] = []
        while waiting := waiting + list(islice(alike, size + ahead - len(waiting))):
            count = size if len(waiting) == size + ahead else len(waiting)
            batch, waiting = waiting[:count], waiting[count:]
            yield from _restore_batch(batch, options, progress or (lambda _: None))


def _restore_batch(batch: list[Frame], options: Options, progress: Progress) -> Iterator[Outcome]:
    values, bad, ignored = map(_stacked, zip(*batch, strict=True))
    source = Frames(values, -1, alpha=False)
    stack = source.stack(bad, ignored)
    restored = restore_stack(stack, options, progress=lambda share: progress(share * len(batch)))
    images, masks = source.like_input(restored.image), source.like_input(restored.outliers)
    changes = map(_differ, (frame.values for frame in batch), images)
    return map(Outcome, images, masks, logged(restored.reports()), changes)


def _stacked(parts: Sequence[Array | None]) -> Array | None:
    """One array for a batch. A frame without a mask gets an empty one."""
    first = next((part for part in parts if part is not None), None)
    if first is None or len(parts) == 1:
        return first if first is None else first[None]
    return np.stack([np.zeros_like(first) if part is None else part for part in parts])


def _differ(old: Array, new: Array) -> bool:
    pairs = zip(strips(old), strips(new), strict=True)
    return not all(np.array_equal(a, b, equal_nan=True) for a, b in pairs)
