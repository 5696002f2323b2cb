"""Restore a stack of frames where it lies: survey it, choose a method, and run its layer."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import torch
from torch import Tensor

from torch_blindinpaint.pipeline.calls import TileSolver
from torch_blindinpaint.pipeline.choice import choose_denoising, choose_method
from torch_blindinpaint.pipeline.options import Options
from torch_blindinpaint.pipeline.reporting import Report, Tally, merged, reports_of, tally
from torch_blindinpaint.pipeline.routing import layer_for
from torch_blindinpaint.pipeline.stack import Stack
from torch_blindinpaint.pipeline.survey import Survey, survey
from torch_blindinpaint.pipeline.tiled import Progress, run
from torch_blindinpaint.pipeline.tiles import batch_size, parts, places


class Restored(NamedTuple):
    """Results like the stack. Asking for the reports waits for the device."""

    image: Tensor
    outliers: Tensor
    reports: Callable[[], list[Report]]


@torch.no_grad()
def restore_stack(
    stack: Stack,
    options: Options,
    reported: bool = True,
    progress: Progress = lambda _: None,
    method: str | None = None,
    wanted: slice = slice(None),
    length: int | None = None,
) -> Restored:
    """Restore the frames by one method, each on its own unless `across_frames` is set.

    Args:
        stack: The frames.
        options: What the caller asked for.
        reported: If false, the list of reports is empty and costs no time.
        progress: Is called after each tile, with shares that add up to 1.
        method: The result of `choose_method`, if these frames are a part of a longer stack.
        wanted: Restore and return only these consecutive frames. The others are their neighbours.
        length: If the stack holds several series one after another, the number of frames in each.
    """
    device, cuts = options.where(stack.values), places(stack.values, options.period)
    numbers, (image, outliers) = range(len(stack.values))[wanted], stack(wanted).empty_results()
    if not numbers:
        return Restored(image, outliers, list)
    size = batch_size(stack.values[cuts[0]][0].numel(), device)
    batches = list(_batches(numbers, size, length or len(stack.values)))
    tallies: list[list[Tally]] = [[] for _ in cuts]
    with torch.autocast("cpu" if device.type == "meta" else device.type, enabled=False):
        ends = options.value_range()
        surveys = [Survey.joined(survey(stack(x)(*cut), ends) for x, _ in batches) for cut in cuts]
        chosen = method or choose_method(stack, options, surveys)
        layer, denoising = layer_for(chosen, options, device), choose_denoising(chosen, options)
        reach = getattr(layer, "frames_needed", 0)
        for cut, surveyed, figures in zip(cuts, surveys, tallies, strict=True):
            for rows, series in batches:
                first = max(series.start, rows.start - reach)
                frames = stack(slice(first, min(series.stop, rows.stop + reach)))(*cut).to(device)
                own, results = _counted_from(first, rows), _counted_from(numbers.start, rows)
                found = Survey(*(x.to(device) for x in surveyed.of(results)))
                solver = TileSolver(layer, frames, found, options, own)
                share = (rows.stop - rows.start) / len(numbers) / len(cuts)
                repair = run(solver, frames(own), denoising, progress, share)
                image[results][cut], outliers[results][cut] = repair.image, repair.outliers
                figures += [tally(repair, frames(own), solver)] if reported else []

    def reports() -> list[Report]:
        by_cut = (reports_of(chosen, figures, options) for figures in tallies)
        return list(map(merged, zip(*by_cut, strict=True)))

    return Restored(image, outliers, reports if reported else list)


def _batches(numbers: range, size: int, length: int) -> Iterator[tuple[slice, slice]]:
    """Batches of at most `size` of these frames, each with the series that it lies in."""
    for first in range(numbers.start // length * length, numbers.stop, length):
        start, stop = max(first, numbers.start), min(first + length, numbers.stop)
        for part in parts(stop - start, size):
            yield _counted_from(-start, part), slice(first, first + length)


def _counted_from(first: int, rows: slice) -> slice:
    return slice(rows.start - first, rows.stop - first)
