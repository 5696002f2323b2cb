"""`across_frames=True`: restore each frame of a stack with the help of its neighbours."""

from typing import Any

import torch
from torch import Tensor

from torch_blindinpaint.layers.series import DespikeSeries, RetouchFilm
from torch_blindinpaint.layers.series.base import SeriesLayer
from torch_blindinpaint.layers.tiling import Tiling, WholeFrames, Window
from torch_blindinpaint.pipeline.batch import Restored
from torch_blindinpaint.pipeline.calls import TileSolver
from torch_blindinpaint.pipeline.choice import choose_method
from torch_blindinpaint.pipeline.options import Options
from torch_blindinpaint.pipeline.reporting import Report, Totals, merged, report_of, tally
from torch_blindinpaint.pipeline.routing import layer_for
from torch_blindinpaint.pipeline.stack import Stack
from torch_blindinpaint.pipeline.survey import survey
from torch_blindinpaint.pipeline.tiled import Progress, run
from torch_blindinpaint.pipeline.tiles import parts, places, values_at_once
from torch_blindinpaint.solvers.result import Restoration

#: A frame's result depends on no more than this many frames before it, and as many after it.
REACH = SeriesLayer.frames_needed

_OVERLAP, _SIDE = 96, 1100  # of tiles. Film is cut into tiles only if the caller asks for that


@torch.no_grad()
def restore_series(
    stack: Stack,
    options: Options,
    wanted: slice = slice(None),
    reported: bool = True,
    progress: Progress | None = None,
    length: int | None = None,
) -> Restored:
    """Restore the `wanted` frames of a series, and return only those.

    Args:
        stack: The frames. Those that are not wanted are read as neighbours.
        options: What the caller asked for.
        wanted: Consecutive frames.
        reported: If false, the list of reports is empty and costs no time.
        progress: Is called after each tile, with shares that add up to 1.
        length: If the stack holds several series one after another, the number of frames in each.
    """
    device, method = options.where(stack.values), choose_method(stack, options)
    layer, cuts = _layer_for(method, options, device), places(stack.values, options.period)
    numbers, (image, outliers) = range(len(stack.values))[wanted], stack(wanted).empty_results()
    size = max(1, values_at_once(device) // stack.values.shape[1:].numel())
    figures: list[list[Tensor]] = [[] for _ in cuts]
    with torch.autocast("cpu" if device.type == "meta" else device.type, enabled=False):
        for rows, window in _windows(numbers, size, length or len(stack.values)):
            own = slice(rows.start - window.start, rows.stop - window.start)
            results = slice(rows.start - numbers.start, rows.stop - numbers.start)
            share = len(rows) / len(numbers) / len(cuts)
            for place, tallies in zip(cuts, figures, strict=True):
                frames = stack(window)(*place).to(device)
                found = survey(frames(own), options.value_range())
                solver = TileSolver(
                    _WithNeighbours(layer, frames, own), frames(own), found, options
                )
                repair = run(solver, frames(own), "always", _scaled(progress, share))
                image[results][place], outliers[results][place] = repair.image, repair.outliers
                tallies += [tally(repair, frames(own), solver)] if reported else []

    def reports() -> list[Report]:
        by_frame = zip(*(torch.cat(tallies).tolist() for tallies in figures), strict=True)
        return [
            merged(tuple(report_of(method, Totals(*row), None, options) for row in rows))
            for rows in by_frame
        ]

    return Restored(image, outliers, reports if reported and numbers else list)


def _windows(numbers: range, size: int, length: int) -> list[tuple[range, slice]]:
    """Batches of at most `size` frames of one series, each with the frames that it depends on."""
    windows = []
    for first in range(numbers.start // length * length, numbers.stop, length):
        series = range(max(first, numbers.start), min(first + length, numbers.stop))
        for rows in (series[part] for part in parts(len(series), size) if series):
            reach = slice(max(first, rows.start - REACH), min(first + length, rows.stop + REACH))
            windows.append((rows, reach))
    return windows


class _WithNeighbours:
    """A layer for series as one for single frames, which fetches each tile's neighbours itself."""

    any_units = True

    def __init__(self, layer: SeriesLayer, frames: Stack, own: slice) -> None:
        self.layer, self.frames, self.own = layer, frames, own

    def __call__(self, f: Tensor, ignore: Tensor | None, window: Window) -> Restoration:
        return self.layer.solve(self.frames(..., *window).floats(), frames=self.own)

    def in_tiles(self, frames: WholeFrames) -> Tiling:
        side = max(frames.shape[2:]) if isinstance(self.layer, RetouchFilm) else _SIDE
        return Tiling(self, _OVERLAP, alignment=2, side=side)


def _layer_for(method: str, options: Options, device: torch.device) -> SeriesLayer:
    side: Any = options.noise if options.noise in ("bright", "dark") else "random"
    if method == "retouch":
        return RetouchFilm(options.threshold or 0.5, side)
    layer: Any = layer_for(method, options, device)
    return layer if isinstance(layer, SeriesLayer) else DespikeSeries(despike=layer)


def _scaled(progress: Progress | None, share: float) -> Progress:
    return lambda done: progress and progress(share * done)
