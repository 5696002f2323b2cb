"""Restore one stack of frames, by what the user said and by what its file says."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import torch

from torch_blindinpaint.cli.streaming import Outcome, restore_frames
from torch_blindinpaint.detectors.page_specks import fill_by_vote, find_specks
from torch_blindinpaint.io.formats.source import Array, Layout
from torch_blindinpaint.io.text.pixel_list import PixelList
from torch_blindinpaint.pipeline.options import Options
from torch_blindinpaint.pipeline.report import Report

#: Any kernel up to this side is cheap, however small the frame.
_SMALL_KERNEL = 64


@dataclass(frozen=True)
class Restorer:
    """What the user said. It overrules a file, except that both may mark pixels as no data."""

    options: Options
    known_bad: Array | PixelList | None = None
    ignore: float | Array | PixelList | None = None
    no_mosaic: bool = False

    def run(self, frames: Iterable[Array], layout: Layout) -> Iterator[Outcome]:
        """Restore frames that all have this layout."""
        options = self._options(layout)
        if layout.dtype == bool:
            return (_despeckled(frame, layout, options) for frame in frames)
        if layout.no_data is None:
            return restore_frames(frames, options)
        if options.ignore is None:
            return restore_frames(frames, replace(options, ignore=layout.no_data))
        return _ignoring_both(frames, options, layout.no_data)

    def _options(self, layout: Layout) -> Options:
        options = self.options
        side = 0 if options.kernel is None else max(options.kernel.shape)
        if side > max(layout.height, layout.width, _SMALL_KERNEL):
            raise ValueError(f"the kernel, {side} pixels across, is larger than the frame")
        ignore = self.ignore
        if isinstance(ignore, int | float):
            ignore = layout._replace(no_data=None).with_no_data(ignore).no_data
        elif ignore is not None:
            ignore = _fitted(ignore, layout, "--ignore")
        known_bad = self.known_bad
        # The pipeline takes 8 bits for 0 to 255. With more it follows the signal, which is better.
        white = layout.white if layout.dtype == np.uint8 else None
        return replace(
            options,
            known_bad=None if known_bad is None else _fitted(known_bad, layout, "--known-bad"),
            ignore=ignore,
            mosaic=None if self.no_mosaic else options.mosaic or layout.mosaic,
            data_range=options.data_range or white,
        )


def _fitted(marked: Array | PixelList, layout: Layout, flag: str) -> Array:
    if isinstance(marked, PixelList):
        return marked.mask(layout.height, layout.width)
    shape = layout.height, layout.width, len(layout.bands)
    if marked.shape not in (shape, shape[:2]):
        raise ValueError(f"the mask of {flag} has shape {marked.shape}, and the frame {shape}")
    return marked


def _ignoring_both(frames: Iterable[Array], options: Options, no_data: float) -> Iterator[Outcome]:
    """Give the user's ignored pixels the file's no-data value, and their own back afterwards."""
    hidden: deque[tuple[Array, Array]] = deque()

    def disguised(frame: Array) -> Array:
        ignore = options.ignore
        if isinstance(ignore, np.ndarray):
            where = np.broadcast_to(np.atleast_3d(ignore), frame.shape)
        else:
            where = np.isnan(frame) if ignore != ignore else frame == ignore
        hidden.append((where, frame[where]))
        return np.where(where, frame.dtype.type(no_data), frame)

    for outcome in restore_frames(map(disguised, frames), replace(options, ignore=no_data)):
        where, values = hidden.popleft()
        outcome.image[where] = values
        yield outcome


def _despeckled(frame: Array, layout: Layout, options: Options) -> Outcome:
    """Restore a frame of one bit, which has no grey levels for the other methods to work with."""
    if options.kernel is not None or options.layer is not None:
        raise ValueError("--kernel and --layer cannot be applied to a 1-bit image")
    white = torch.from_numpy(frame ^ layout.is_negative).to(options.device)
    bad, ignored = (
        torch.tensor(np.atleast_3d(False if mask is None else mask)).to(white).expand_as(white)
        for mask in (options.known_bad, options.ignore)
    )
    pages = []
    for page, holes in zip(white.unbind(2), bad.unbind(2), strict=True):
        page = fill_by_vote(page, holes)
        if options.noise != "none":
            side = {"bright": page, "dark": ~page}.get(options.noise, True)
            page = page ^ (find_specks(page) & side)
        pages.append(page)
    flipped = ((torch.stack(pages, 2) ^ white) & ~ignored).cpu().numpy()
    outliers = flipped | (bad & ~ignored).cpu().numpy()
    ink = min(int(frame.sum()), int((~frame).sum()))
    report = Report(
        method="despeckle",
        noise="salt_pepper" if flipped.any() else "none",
        outlier_fraction=float(outliers.mean()),
        sigma=0.0,
        value_range=(0.0, 1.0),
        changed=min(1.0, int(flipped.sum()) / max(ink, 1)),
        points_kept=0,
    )
    return Outcome(frame ^ flipped, outliers, report)
