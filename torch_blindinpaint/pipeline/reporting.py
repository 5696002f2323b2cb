"""`Report`, and the figures behind it, which are added up on the frames' own device."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import NamedTuple

import torch
from torch import Tensor

from torch_blindinpaint.detectors.noise_levels.estimate import Levels
from torch_blindinpaint.pipeline.calls import TileSolver
from torch_blindinpaint.pipeline.options import Options
from torch_blindinpaint.pipeline.stack import Stack
from torch_blindinpaint.pipeline.tiled import Repair, totals
from torch_blindinpaint.pipeline.tiles import tiles

log = logging.getLogger("torch_blindinpaint")

_NEARLY_ALL = 0.9


@dataclass(frozen=True)
class Report:
    """What `restore` found in one image, and what it did.

    Attributes:
        method: `"learned"`, `"fast"`, `"retouch"`, `"despike"`, `"tv"`, `"layer"`, or `"none"` if
            there was nothing to restore.
        noise: As in `NoiseEstimate`, like the next two, unless the caller gave them.
        outlier_fraction: The share of the values that are damaged.
        sigma: The Gaussian noise's level, in the image's own units.
        value_range: The image's values that a layer for pictures sees as 0 and 1.
        changed: The share of the signal that was changed: `Σ |change| / Σ |f − median f|`.
        points_kept: How many soft spots `keep_points` saved.
        marks_left: How many doubtful marks `"retouch"` left, which a lower threshold would remove.

    Examples:
        >>> Report("tv", "random", 0.1, 2.0, (0, 255), 0.3).outlier_fraction
        0.1
    """

    method: str
    noise: str
    outlier_fraction: float
    sigma: float
    value_range: tuple[float, float]
    changed: float = 0.0
    points_kept: int = 0
    marks_left: int = 0


class Totals(NamedTuple):
    """One frame's figures. The counts leave out the pixels that were known to be bad."""

    low: float
    span: float
    sigma: float
    pixels: float
    flagged: float
    bright: float  #: flagged pixels that were lowered
    extreme: float  #: flagged pixels that were black or white
    change: float
    signal: float
    holes: float  #: known bad pixels that were filled
    sure: float  #: as in `Repair`, like the next
    spots: float


#: For a batch: its `[N, len(Totals)]` figures, and each frame's noise levels if they were counted.
Tally = tuple[Tensor, Sequence[Levels | None]]


def tally(repair: Repair, stack: Stack, solver: TileSolver) -> Tally:
    """Add up the figures for the reports, without waiting for the device."""
    sums, found = [], solver.found
    for tile in tiles(stack.values):
        f = stack(..., *tile.inner).floats()
        u, flagged = (x[..., *tile.inner] for x in (repair.image, repair.outliers))
        known = f == f
        change, hit = (f - u.to(f.dtype)).nan_to_num(), flagged & known
        extreme = ((f - found.low) / found.span - 0.5).abs() > 0.4999
        signal = (f - found.typical).nan_to_num().abs()
        counts = known, hit, hit & (change > 0), hit & extreme
        sums.append(totals(*counts, change.abs(), signal, flagged ^ hit))
    # A layer for measurements removes no noise, so the survey's estimate is reported.
    sigma = found.grain if solver.any_units else repair.sigma * found.span
    figures = *torch.stack(sums).sum(0), repair.sure, repair.spots
    columns = found.low, found.span, sigma, *figures
    table = torch.cat([x.flatten(1).to(found.low.dtype) for x in columns], 1)
    return table, solver.levels or [None] * len(table)


def reports_of(method: str, tallies: list[Tally], options: Options) -> list[Report]:
    """One report for each frame of some batches."""
    tables, levels = zip(*tallies, strict=True)
    frames = zip(torch.cat(tables).tolist(), chain(*levels), strict=True)
    return [_report(method, Totals(*row), counted, options) for row, counted in frames]


def _report(method: str, totals: Totals, levels: Levels | None, options: Options) -> Report:
    """What the layer found, or the noise levels that were counted for it."""
    noise, sigma = _kind(totals, method), totals.sigma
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
        **{"marks_left" if method == "retouch" else "points_kept": int(totals.spots)},
    )


def merged(reports: tuple[Report, ...]) -> Report:
    """For a frame that was restored in parts: the most damaged one's report, with all counts."""
    if len(reports) == 1:
        return reports[0]
    worst = max(reports, key=lambda report: (report.method != "none", report.outlier_fraction))
    changed = sum(report.changed for report in reports) / len(reports)
    kept, left = sum(x.points_kept for x in reports), sum(x.marks_left for x in reports)
    return replace(worst, changed=changed, points_kept=kept, marks_left=left)


def logged(reports: list[Report]) -> list[Report]:
    """The reports, once each has been logged."""
    for report in reports:
        log.info("%s", report)
    return reports


def _kind(totals: Totals, method: str) -> str:
    shares = {
        "bright": totals.bright,
        "dark": totals.flagged - totals.bright,
        "salt_pepper": totals.extreme,
    }
    kinds = (kind for kind, count in shares.items() if count > _NEARLY_ALL * totals.flagged)
    is_damaged = totals.flagged and (totals.sure or method not in ("learned", "fast"))
    return next(kinds, "random") if is_damaged else "none"
