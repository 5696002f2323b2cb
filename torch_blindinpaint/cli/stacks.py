"""Restore the frames of a file, according to the user's options and the file's metadata."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import torch

from torch_blindinpaint.cli.marks import Mask
from torch_blindinpaint.cli.streaming import (
    REACH,
    Frame,
    Progress,
    RestoredFrame,
    method_for,
    restore_frames,
)
from torch_blindinpaint.detectors.page_specks import fill_by_vote, find_specks
from torch_blindinpaint.io import ImageFile
from torch_blindinpaint.io.formats.source import Array, Layout
from torch_blindinpaint.io.image_file import pixels_of_value, union
from torch_blindinpaint.io.text.pixel_list import PixelList
from torch_blindinpaint.pipeline.choice import sample_frames
from torch_blindinpaint.pipeline.options import Options
from torch_blindinpaint.pipeline.reporting import Report

#: `open_image`, with the options of the run.
Opener = Callable[[Path], ImageFile]

#: Any kernel up to this side is cheap, however small the frame.
_SMALL_KERNEL = 64


@dataclass(frozen=True)
class Restorer:
    """The user's options. They overrule a file's metadata, but add to its no-data pixels."""

    options: Options
    known_bad: Mask | PixelList | None = None
    ignore: float | Mask | PixelList | None = None
    no_mosaic: bool = False
    infrared: bool = False

    def run_file(
        self, image: ImageFile, on_progress: Callable[[float], None], first: int = 0
    ) -> Iterator[RestoredFrame]:
        """Restore a file's frames from the `first` on, with one method for each of its stacks.

        `on_progress` is told what share of the file is done.
        """
        finished, stop = float(first), 0

        def advance(frames_worth: float) -> None:
            nonlocal finished
            finished += frames_worth
            on_progress(finished / image.frame_count)

        for layout, length in image.stacks:
            start, stop = stop, stop + length
            if stop <= first:
                continue
            restorer, method = self, None
            if length == 1:
                restorer = replace(self, options=replace(self.options, across_frames=False))
            elif self.options.method == "auto" and not self.options.across_frames:
                sample = [start + index for index in sample_frames(length)]
                method = self.method_for(list(self.frames(image, sample)), layout)
            indices = range(max(start, first - REACH), stop)
            frames = (
                frame._replace(is_wanted=index >= first)
                for index, frame in zip(indices, self.frames(image, indices), strict=True)
            )
            yield from restorer.run(frames, layout, advance, method)

    def frames(self, image: ImageFile, indices: Sequence[int]) -> Iterator[Frame]:
        """Read some frames of one stack, and mark their pixels as the user and the file say."""
        layout = image.layout(indices[0])
        bad, ignored = (_fitted(x, layout, image) for x in (self.known_bad, self.ignore))
        value = layout._replace(no_data=None).with_no_data(self.ignore).no_data
        for values, gaps in image.frames_with_gaps(indices):
            named = ignored if value is None else pixels_of_value(values, value)
            frame = Frame(values, union([bad], values.shape), union([gaps, named], values.shape))
            yield _with_infrared_mask(frame) if self.infrared else frame

    def method_for(self, sample: Sequence[Frame], layout: Layout) -> str | None:
        """Choose the method for a stack from some of its frames. One of 1 bit has no choice."""
        return None if layout.dtype == bool else method_for(sample, self._options(layout))

    def run(
        self,
        frames: Iterable[Frame],
        layout: Layout,
        progress: Progress = lambda _: None,
        method: str | None = None,
    ) -> Iterator[RestoredFrame]:
        """Restore frames that all have this layout, and yield the wanted ones."""
        options = self._options(layout)
        if layout.dtype == bool:
            return (_despeckled(frame, layout, options) for frame in frames if frame.is_wanted)
        results = restore_frames(frames, options, progress, method)
        if layout.no_data is not None and layout.dtype.kind != "f":
            results = (_avoiding(int(layout.no_data), result) for result in results)
        return map(_with_infrared_band, results) if self.infrared else results

    def _options(self, layout: Layout) -> Options:
        options = self.options
        side = 0 if options.kernel is None else max(options.kernel.shape)
        if side > max(layout.height, layout.width, _SMALL_KERNEL):
            raise ValueError(f"the kernel, {side} pixels across, is larger than the frame")
        # The pipeline takes uint8 for 0 to 255. In deeper frames it finds the range by itself.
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


def _with_infrared_mask(frame: Frame) -> Frame:
    """Set the last band aside, and add the dust that it shows to the bad pixels of the others."""
    from torch_blindinpaint.detectors.infrared import dust_in_infrared  # Loads SciPy.

    if frame.values.shape[2] in (1, 3) or frame.values.dtype == bool:
        raise ValueError(
            "--infrared needs a band after the grey or RGB ones, and there is none; "
            "have the scanner save RGBI"
        )
    colours = frame.values[..., :-1]
    bad, ignored = (x if x is None else x[..., :-1] for x in (frame.bad, frame.ignored))
    dust = dust_in_infrared(colours, frame.values[..., -1])
    bad = union([bad, dust[..., None]], colours.shape)
    return Frame(colours, bad, ignored, infrared=frame.values[..., -1:])


def _with_infrared_band(result: RestoredFrame) -> RestoredFrame:
    """Give a result its last band back, as it was."""
    band = result.original.infrared
    assert band is not None
    return result._replace(
        image=np.dstack([result.image, band]),
        outliers=np.dstack([result.outliers, np.zeros(band.shape, bool)]),
    )


def _avoiding(no_data: int, result: RestoredFrame) -> RestoredFrame:
    """Move restored values off the file's no-data value by one, or they would become holes."""
    new_holes = (result.image == no_data) & (result.original.values != no_data)
    result.image[new_holes] = no_data + (1 if no_data <= 0 else -1)
    return result


def _despeckled(frame: Frame, layout: Layout, options: Options) -> RestoredFrame:
    """Restore a frame of one bit, which has no grey levels for the other methods to work with."""
    if options.kernel is not None or options.layer is not None:
        raise ValueError("--kernel and --layer cannot be applied to a 1-bit image")
    bits = frame.values
    white = torch.from_numpy(bits ^ layout.is_negative).to(options.device)
    bad, ignored = (
        torch.tensor(False if mask is None else mask.copy()).to(white).expand_as(white)
        for mask in (frame.bad, frame.ignored)
    )
    pages, is_asked = [], options.method != "auto" or options.names_damage
    for page, holes in zip(white.unbind(2), bad.unbind(2), strict=True):
        page = fill_by_vote(page, holes)
        if options.noise != "none":
            side = {"bright": page, "dark": ~page}.get(options.noise, True)
            page = page ^ (find_specks(page, clumps=is_asked) & side)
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
    return RestoredFrame(frame, bits ^ flipped, outliers, report)
