"""Restore a stream of `[H, W, C]` arrays, as files give them, holding few at a time."""

from collections.abc import Iterable, Iterator
from itertools import groupby, islice
from typing import NamedTuple

import numpy as np
import torch

from torch_blindinpaint.pipeline.arrays import Array, Frames
from torch_blindinpaint.pipeline.batch import batch_size, restore_stack
from torch_blindinpaint.pipeline.options import Options
from torch_blindinpaint.pipeline.report import Report, logged


class Outcome(NamedTuple):
    """One restored frame."""

    image: Array
    outliers: Array
    report: Report


def restore_frames(frames: Iterable[Array], options: Options) -> Iterator[Outcome]:
    """Restore each frame, all of its channels. At most two batches are read ahead."""
    for (shape, _), alike in groupby(frames, lambda frame: (frame.shape, frame.dtype)):
        size = batch_size(int(np.prod(shape)), options, torch.device(options.device or "cpu"))
        # A series is read one batch ahead, so that its last frames are not left on their own.
        ahead = size if options.across_frames else 0
        waiting: list[Array] = []
        while waiting := waiting + list(islice(alike, size + ahead - len(waiting))):
            count = size if len(waiting) == size + ahead else len(waiting)
            batch, waiting = waiting[:count], waiting[count:]
            source = Frames(np.stack(batch) if count > 1 else batch[0][None], -1, alpha=False)
            restored = restore_stack(source.stack(options.known_bad, options.ignore), options)
            images, masks = source.like_input(restored.image), source.like_input(restored.outliers)
            yield from map(Outcome, images, masks, logged(restored.reports()))
