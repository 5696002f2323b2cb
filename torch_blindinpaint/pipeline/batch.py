"""Restore a stack of frames where it lies: survey it, choose a method, and run its layer."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from torch_blindinpaint.detectors.noise_levels.estimate import Levels
from torch_blindinpaint.pipeline.calls import TileSolver
from torch_blindinpaint.pipeline.choice import choose_denoising, choose_method
from torch_blindinpaint.pipeline.options import Options
from torch_blindinpaint.pipeline.reporting import Report, Totals, merged, report_of, tally
from torch_blindinpaint.pipeline.routing import layer_for
from torch_blindinpaint.pipeline.stack import Stack
from torch_blindinpaint.pipeline.survey import Survey, survey
from torch_blindinpaint.pipeline.tiled import Progress, run
from torch_blindinpaint.pipeline.tiles import parts, places, values_at_once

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
    stack: Stack,
    options: Options,
    reported: bool = True,
    progress: Progress | None = None,
    method: str | None = None,
) -> Restored:
    """Restore all frames by one method, each on its own unless `across_frames` is set.

    Args:
        stack: The frames.
        options: What the caller asked for.
        reported: If false, the list of reports is empty and costs no time.
        progress: Is called after each tile, with shares that add up to 1.
        method: The result of `choose_method`, if these frames are a part of a longer stack.
    """
    kind, cuts = options.where(stack.values).type, places(stack.values, options.period)
    image, outliers = stack.empty_results()
    if len(image) == 0:
        return Restored(image, outliers, list)
    step, reports = _share(progress or (lambda _: None), 1 / len(cuts)), []
    with torch.autocast("cpu" if kind == "meta" else kind, enabled=False):
        surveys = [_surveyed(stack(*place), options) for place in cuts]
        method = method or choose_method(stack, options, surveys)
        for place, found in zip(cuts, surveys, strict=True):
            results = image[place], outliers[place]
            reports.append(
                _restore_frames(stack(*place), found, method, options, *results, reported, step)
            )
    return Restored(
        image, outliers, lambda: list(map(merged, zip(*(x() for x in reports), strict=True)))
    )


def _batches(values: Tensor, options: Options) -> list[slice]:
    return parts(len(values), batch_size(values[0].numel(), options, options.where(values)))


def _surveyed(stack: Stack, options: Options) -> Survey:
    batches = (stack(rows) for rows in _batches(stack.values, options))
    return Survey.joined(survey(batch, options.value_range()) for batch in batches)


def _restore_frames(
    stack: Stack,
    found: Survey,
    method: str,
    options: Options,
    image: Tensor,
    outliers: Tensor,
    reported: bool,
    progress: Progress,
) -> Callable[[], list[Report]]:
    """Write the results into `image` and `outliers`, and return what makes the reports."""
    device, denoising = options.where(stack.values), choose_denoising(method, options)
    layer, figures, levels = layer_for(method, options, device), [], list[Levels | None]()
    for rows in _batches(stack.values, options):
        part = stack(rows).to(device)
        solver = TileSolver(layer, part, Survey(*(x.to(device) for x in found.of(rows))), options)
        repair = run(solver, part, denoising, _share(progress, len(part.values) / len(image)))
        image[rows], outliers[rows] = repair.image, repair.outliers
        figures += [tally(repair, part, solver)] if reported else []
        levels += solver.levels or [None] * len(part.values)

    def reports() -> list[Report]:
        frames = zip(torch.cat(figures).tolist(), levels, strict=True)
        return [report_of(method, Totals(*row), told, options) for row, told in frames]

    return reports if reported else list


def _share(progress: Progress, share: float) -> Progress:
    return lambda done: progress(share * done)
