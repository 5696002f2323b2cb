"""Restore a stack of frames where it lies: survey, choose a layer, run it, and report."""

import math
from collections.abc import Callable, Iterator
from itertools import groupby, product
from typing import NamedTuple

import torch
from torch import Tensor

from torch_blindinpaint.detectors.noise_levels.estimate import Levels
from torch_blindinpaint.pipeline.calls import Call
from torch_blindinpaint.pipeline.options import Options
from torch_blindinpaint.pipeline.report import Report
from torch_blindinpaint.pipeline.routing import choose_methods, layer_for
from torch_blindinpaint.pipeline.stack import Stack
from torch_blindinpaint.pipeline.survey import Survey
from torch_blindinpaint.pipeline.tiled import Totals, run, tally
from torch_blindinpaint.pipeline.tiles import survey, values_at_once

_SERIES = 32  # with `across_frames`, the most frames that are compared at once
_NEARLY_ALL = 0.9


class Restored(NamedTuple):
    """Results like the stack. Asking for the reports waits for the device."""

    image: Tensor
    outliers: Tensor
    reports: Callable[[], list[Report]]


def batch_size(frame_size: int, options: Options, device: torch.device) -> int:
    """How many frames of so many values are restored together."""
    return _SERIES if options.across_frames else max(1, values_at_once(device) // frame_size)


@torch.no_grad()
def restore_stack(stack: Stack, options: Options, reported: bool = True) -> Restored:
    """Restore each frame as it would be alone, up to rounding, unless `across_frames` is set.

    Unless it is `reported`, the list of reports is empty and costs no time.
    """
    kind = options.where(stack.values).type
    with torch.autocast("cpu" if kind == "meta" else kind, enabled=False):
        restore = _restore_mosaic if options.period > 1 else _restore_frames
        return restore(stack, options, reported)


def _restore_frames(stack: Stack, options: Options, reported: bool) -> Restored:
    values, device = stack.values, options.where(stack.values)
    image, outliers = stack.empty_results()
    if len(values) == 0:
        return Restored(image, outliers, list)
    size = batch_size(values[0].numel(), options, device)
    surveys = (survey(stack(rows), options.value_range()) for rows in _parts(0, len(values), size))
    found = Survey(*map(torch.cat, zip(*surveys, strict=True)))
    methods, start, figures = choose_methods(found, options, values.dtype), 0, []
    levels: list[Levels | None] = []
    for method, alike in groupby(methods):
        stop, layer = start + len(list(alike)), layer_for(method, options, device)
        for rows in _parts(start, stop, size):
            part = stack(rows).to(device)
            call = Call(layer, part, Survey(*(x[rows].to(device) for x in found)), options)
            repair = run(call, part, method)
            image[rows], outliers[rows] = repair.image, repair.outliers
            figures += [tally(repair, part, call.found)] if reported else []
            levels += call.levels or [None] * len(part.values)
        start = stop

    def reports() -> list[Report]:
        frames = zip(methods, torch.cat(figures).tolist(), levels, strict=True)
        return [_report(method, Totals(*row), told, options) for method, row, told in frames]

    return Restored(image, outliers, reports if reported else list)


def _parts(start: int, stop: int, size: int) -> Iterator[slice]:
    """Nearly equal parts of at most `size`."""
    count = math.ceil((stop - start) / size)
    ends = [start + (stop - start) * k // count for k in range(count + 1)]
    return map(slice, ends, ends[1:])


def _report(method: str, totals: Totals, levels: Levels | None, options: Options) -> Report:
    """What the layer found; or, if it had to be told, what it was told."""
    noise, sigma = _kind(totals), totals.sigma
    fraction = (noise != "none") * totals.flagged / max(totals.pixels, 1)
    if levels is not None:
        noise, fraction, sigma = levels.noise, levels.fraction, levels.sigma * totals.span
    if options.method in ("auto", "tv") and method != "layer" and not totals.change + totals.holes:
        method = "none"
    return Report(
        method,
        noise if options.noise == "auto" else options.noise,
        float(options.outlier_fraction or fraction),
        sigma if options.sigma is None else float(options.sigma),
        (totals.low, totals.low + totals.span),
        min(1.0, totals.change / (totals.signal or 1)),
        int(totals.points),
    )


def _kind(totals: Totals) -> str:
    shares = {
        "bright": totals.bright,
        "dark": totals.flagged - totals.bright,
        "salt_pepper": totals.extreme,
    }
    kinds = (kind for kind, count in shares.items() if count > _NEARLY_ALL * totals.flagged)
    return next(kinds, "random") if totals.flagged and totals.sure else "none"


def _restore_mosaic(stack: Stack, options: Options, reported: bool) -> Restored:
    """Restore each place in the pattern as a frame of its own, and report on the most damaged."""
    values, period = stack.values, options.period
    if values.shape[1] != 1 or min(values.shape[2:]) < period:
        raise ValueError(
            f"a Bayer or other mosaic has one channel and at least {period}×{period} pixels; got "
            f"{values.shape[1]} of {values.shape[2]}×{values.shape[3]}"
        )
    image, outliers = stack.empty_results()
    planes = []
    for y, x in product(range(period), repeat=2):
        plane = (..., slice(y, None, period), slice(x, None, period))
        image[plane], outliers[plane], reports = _restore_frames(stack(*plane), options, reported)
        planes.append(reports)

    def merged(reports: tuple[Report, ...]) -> Report:
        worst = max(reports, key=lambda report: (report.method != "none", report.outlier_fraction))
        changed = sum(report.changed for report in reports) / len(reports)
        return worst._replace(changed=changed, points_kept=sum(x.points_kept for x in reports))

    return Restored(
        image, outliers, lambda: list(map(merged, zip(*(x() for x in planes), strict=True)))
    )
