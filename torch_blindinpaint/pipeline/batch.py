"""Restore a stack of frames where it lies: survey, choose a layer, run it, and report."""

from collections.abc import Callable
from itertools import groupby, product
from typing import NamedTuple

import torch
from torch import Tensor

from torch_blindinpaint.detectors.noise_levels.estimate import Levels
from torch_blindinpaint.pipeline.calls import Call
from torch_blindinpaint.pipeline.options import Options
from torch_blindinpaint.pipeline.report import Report
from torch_blindinpaint.pipeline.routing import choose_methods, layer_for, looks_for_marks
from torch_blindinpaint.pipeline.stack import Stack
from torch_blindinpaint.pipeline.survey import Survey
from torch_blindinpaint.pipeline.tally import Totals, merged, report_of, tally
from torch_blindinpaint.pipeline.tiled import Progress, Repair, retouch, run
from torch_blindinpaint.pipeline.tiles import channel_groups, parts, survey, values_at_once

_SERIES = 32  # with `across_frames`, the most frames that are compared at once


class Restored(NamedTuple):
    """Results like the stack. Asking for the reports waits for the device."""

    image: Tensor
    outliers: Tensor
    reports: Callable[[], list[Report]]


def batch_size(frame_size: int, options: Options, device: torch.device) -> int:
    """How many frames of so many values are restored together."""
    return _SERIES if options.across_frames else max(1, values_at_once(device) // frame_size)


@torch.no_grad()
def restore_stack(
    stack: Stack, options: Options, reported: bool = True, progress: Progress | None = None
) -> Restored:
    """Restore each frame as it would be alone, up to rounding, unless `across_frames` is set.

    Unless it is `reported`, the list of reports is empty and costs no time. The shares that
    `progress` is given after each tile add up to 1.
    """
    kind, places = options.where(stack.values).type, _places(stack.values, options.period)
    step, reports = _share(progress or (lambda _: None), 1 / len(places)), []
    image, outliers = stack.empty_results()
    with torch.autocast("cpu" if kind == "meta" else kind, enabled=False):
        for place in places:
            results = image[place], outliers[place]
            reports.append(_restore_frames(stack(*place), *results, options, reported, step))
    return Restored(
        image, outliers, lambda: list(map(merged, zip(*(x() for x in reports), strict=True)))
    )


def _places(values: Tensor, period: int) -> list[tuple[slice, ...]]:
    """What is restored as a frame of its own: each place in a mosaic, or a group of bands."""
    every = slice(None)
    if period == 1:
        return [(every, group) for group in channel_groups(values)]
    if values.shape[1] != 1 or min(values.shape[2:]) < period:
        raise ValueError(
            f"a Bayer or other mosaic has one channel and at least {period}×{period} pixels; got "
            f"{values.shape[1]} of {values.shape[2]}×{values.shape[3]}"
        )
    phases = [slice(first, None, period) for first in range(period)]
    return [(every, every, *place) for place in product(phases, repeat=2)]


def _restore_frames(
    stack: Stack,
    image: Tensor,
    outliers: Tensor,
    options: Options,
    reported: bool,
    progress: Progress,
) -> Callable[[], list[Report]]:
    """Write the results into `image` and `outliers`."""
    values, device = stack.values, options.where(stack.values)
    if len(values) == 0:
        return list
    size = batch_size(values[0].numel(), options, device)
    surveys = (survey(stack(rows), options.value_range()) for rows in parts(0, len(values), size))
    found = Survey(*map(torch.cat, zip(*surveys, strict=True)))
    methods, start, figures = choose_methods(found, options, values), 0, []
    levels: list[Levels | None] = []
    for method, alike in groupby(methods):
        stop = start + len(list(alike))
        layer = layer_for(method, options, device)
        for rows in parts(start, stop, size):
            part = stack(rows).to(device)
            call = Call(layer, part, Survey(*(x[rows].to(device) for x in found)), options)
            repair = _repair(call, part, method, _share(progress, len(part.values) / len(values)))
            image[rows], outliers[rows] = repair.image, repair.outliers
            figures += [tally(repair, part, call)] if reported else []
            levels += call.levels or [None] * len(part.values)
        start = stop

    def reports() -> list[Report]:
        frames = zip(methods, torch.cat(figures).tolist(), levels, strict=True)
        return [report_of(method, Totals(*row), told, options) for method, row, told in frames]

    return reports if reported else list


def _repair(call: Call, stack: Stack, method: str, progress: Progress) -> Repair:
    options, values = call.options, stack.values
    is_told = options.sigma or options.outlier_fraction or options.kernel is not None
    cautious = method in ("learned", "fast") and not is_told
    if not looks_for_marks(method, options, values):
        return run(call, stack, cautious, progress)
    first = run(call, stack, cautious, _share(progress, 0.8))
    layer = layer_for("retouch", options, values.device)
    return retouch(layer, call, stack, first, _share(progress, 0.2))


def _share(progress: Progress, share: float) -> Progress:
    return lambda done: progress(share * done)
