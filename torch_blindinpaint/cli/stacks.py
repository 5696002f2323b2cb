"""Restore one stack of frames, by what the user said and by what its file says."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np
import torch

from torch_blindinpaint.cli.marks import Mask
from torch_blindinpaint.cli.streaming import Frame, Outcome, Progress, restore_frames
from torch_blindinpaint.detectors.page_specks import fill_by_vote, find_specks
from torch_blindinpaint.io import ImageFile
from torch_blindinpaint.io.formats.source import Array, Layout
from torch_blindinpaint.io.image_file import pixels_of_value, union
from torch_blindinpaint.io.text.pixel_list import PixelList
from torch_blindinpaint.pipeline.options import Options
from torch_blindinpaint.pipeline.reporting import Report

#: Any kernel up to this side is cheap, however small the frame.
_SMALL_KERNEL = 64


@dataclass(frozen=True)
class Restorer:
    """What the user said. It overrules a file, except that both may mark pixels as no data."""

    options: Options
    known_bad: Mask | PixelList | None = None
    ignore: float | Mask | PixelList | None = None
    no_mosaic: bool = False

    def frames(self, image: ImageFile) -> Iterator[Frame]:
        """Read each frame, and mark its pixels as the user and the file say."""
        frames = image.frames_with_gaps()
        for layout, length in image.stacks:
            bad, ignored = (_fitted(x, layout, image) for x in (self.known_bad, self.ignore))
            value = layout._replace(no_data=None).with_no_data(self.ignore).no_data
            for frame, gaps in islice(frames, length):
                named = ignored if value is None else pixels_of_value(frame, value)
                yield Frame(frame, union([bad], frame.shape), union([gaps, named], frame.shape))

    def run(
        self, frames: Iterable[Frame], layout: Layout, progress: Progress | None = None
    ) -> Iterator[Outcome]:
        """Restore frames that all have this layout."""
        options = self._options(layout)
        if layout.dtype == bool:
            return (_despeckled(frame, layout, options) for frame in frames)
        if layout.no_data is None or layout.dtype.kind == "f":
            return restore_frames(frames, options, progress)
        return _avoiding(int(layout.no_data), frames, options, progress)

    def _options(self, layout: Layout) -> Options:
        options = self.options
        side = 0 if options.kernel is None else max(options.kernel.shape)
        if side > max(layout.height, layout.width, _SMALL_KERNEL):
            raise ValueError(f"the kernel, {side} pixels across, is larger than the frame")
        # The pipeline takes 8 bits for 0 to 255. With more it follows the signal, which is better.
        white = layout.white if layout.dtype == np.uint8 else None
        return replace(
            options,
            mosaic=None if self.no_mosaic else options.mosaic or layout.mosaic,
            data_range=options.data_range or white,
        )


def _fitted(marked: object, layout: Layout, image: ImageFile) -> Array | None:
    if isinstance(marked, PixelList):
        return marked.mask(layout.height, layout.width)[..., None]
    return marked.for_frame(layout, image.orientation) if isinstance(marked, Mask) else None


def _avoiding(
    no_data: int, frames: Iterable[Frame], options: Options, progress: Progress | None
) -> Iterator[Outcome]:
    """Move a result off the file's no-data value by one, or it would become a hole."""
    holes: deque[Array] = deque()

    def noted(frame: Frame) -> Frame:
        holes.append(frame.values == no_data)
        return frame

    for outcome in restore_frames(map(noted, frames), options, progress):
        new_holes = (outcome.image == no_data) & ~holes.popleft()
        outcome.image[new_holes] = no_data + (1 if no_data <= 0 else -1)
        yield outcome


def _despeckled(frame: Frame, layout: Layout, options: Options) -> Outcome:
    """Restore a frame of one bit, which has no grey levels for the other methods to work with."""
    if options.kernel is not None or options.layer is not None:
        raise ValueError("--kernel and --layer cannot be applied to a 1-bit image")
    bits = frame.values
    white = torch.from_numpy(bits ^ layout.is_negative).to(options.device)
    bad, ignored = (
        torch.tensor(False if mask is None else mask.copy()).to(white).expand_as(white)
        for mask in (frame.bad, frame.ignored)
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
    ink = min(int(bits.sum()), int((~bits).sum()))
    report = Report(
        method="despeckle",
        noise="salt_pepper" if flipped.any() else "none",
        outlier_fraction=float(outliers.mean()),
        sigma=0.0,
        value_range=(0.0, 1.0),
        changed=min(1.0, int(flipped.sum()) / max(ink, 1)),
        points_kept=0,
    )
    return Outcome(bits ^ flipped, outliers, report, bool(flipped.any()))
