"""Restore a stream of `[H, W, C]` arrays, as files give them, holding few at a time."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import groupby, islice
from typing import NamedTuple

import numpy as np
import torch

from torch_blindinpaint.io.formats.stream import strips
from torch_blindinpaint.layers.series.neighbours import REACH
from torch_blindinpaint.pipeline.arrays import Array, Frames
from torch_blindinpaint.pipeline.batch import restore_stack
from torch_blindinpaint.pipeline.choice import choose_method
from torch_blindinpaint.pipeline.options import Options
from torch_blindinpaint.pipeline.reporting import Report, logged
from torch_blindinpaint.pipeline.stack import Stack
from torch_blindinpaint.pipeline.tiles import batch_size

#: A callback that is told how many frames' worth of work was just finished.
Progress = Callable[[float], None]

#: The frames of a film that are restored together. The window adds `REACH` on each side.
_FILM_BATCH = 4


class Frame(NamedTuple):
    """A frame to restore. Its masks have its shape."""

    values: Array
    bad: Array | None = None  #: The pixels that are known to be bad.
    ignored: Array | None = None  #: The pixels that hold no data.
    infrared: Array | None = None  #: A scanner's last band, which is set aside.
    is_wanted: bool = True  #: If not, it only serves as a neighbour in a film.


class RestoredFrame(NamedTuple):
    """The result for one `Frame`."""

    original: Frame
    image: Array
    outliers: Array
    report: Report

    @property
    def is_changed(self) -> bool:
        """Whether any pixel differs from the original's."""
        pairs = zip(strips(self.original.values), strips(self.image), strict=False)
        return not all(
            np.array_equal(old, new[..., : old.shape[2]], equal_nan=True) for old, new in pairs
        )


def method_for(sample: Sequence[Frame], options: Options) -> str:
    """Choose one method for a stack, from a sample of its frames."""
    return choose_method(_as_stack(sample)[1], options)


def restore_frames(
    frames: Iterable[Frame],
    options: Options,
    progress: Progress = lambda _: None,
    method: str | None = None,
) -> Iterator[RestoredFrame]:
    """Restore frames of one shape and dtype, batch by batch, and yield the wanted ones in order.

    Without a `method` from `method_for`, each batch gets its own.
    """
    if options.across_frames:
        for window, wanted in _windows(iter(frames)):
            yield from _restore_batch(window, options, progress, wanted=wanted)
        return
    device = torch.device(options.device or "cpu")
    frames = (frame for frame in frames if frame.is_wanted)
    for first in frames:
        more = batch_size(first.values.size, device) - 1
        yield from _restore_batch([first, *islice(frames, more)], options, progress, method)


def _windows(frames: Iterator[Frame]) -> Iterator[tuple[list[Frame], slice]]:
    """Yield a few wanted frames at a time, within a window of their unrestored neighbours."""
    held: list[Frame] = []
    start = 0  # The frames before this one in `held` are finished, and are only neighbours now.
    while True:
        held += islice(frames, start + _FILM_BATCH + REACH - len(held))
        stop = min(start + _FILM_BATCH, len(held))
        if start == stop:
            return
        end = start
        for is_wanted, run in groupby(held[start:stop], lambda frame: frame.is_wanted):
            first, end = end, end + len(list(run))
            if is_wanted:
                left = max(0, first - REACH)
                yield held[left : end + REACH], slice(first - left, end - left)
        start = min(stop, REACH)
        del held[: stop - start]


def _restore_batch(
    batch: list[Frame],
    options: Options,
    progress: Progress,
    method: str | None = None,
    wanted: slice = slice(None),
) -> Iterator[RestoredFrame]:
    (source, stack), frames = _as_stack(batch), batch[wanted]
    restored = restore_stack(
        stack, options, True, lambda share: progress(share * len(frames)), method, wanted
    )
    if len(frames) < len(batch):
        source = _as_stack(frames)[0]
    images, masks = source.like_input(restored.image), source.like_input(restored.outliers)
    return map(RestoredFrame, frames, images, masks, logged(restored.reports()))


def _as_stack(frames: Sequence[Frame]) -> tuple[Frames, Stack]:
    source = Frames(_stacked([frame.values for frame in frames]), -1, alpha=False)
    bad, ignored = _stacked([x.bad for x in frames]), _stacked([x.ignored for x in frames])
    return source, source.stack(bad, ignored)


def _stacked(parts: Sequence[Array | None]) -> Array | None:
    """Join the arrays of several frames. A frame without a mask gets an empty one."""
    first = next((part for part in parts if part is not None), None)
    if first is None or len(parts) == 1:
        return first if first is None else first[None]
    return np.stack([np.zeros_like(first) if part is None else part for part in parts])
