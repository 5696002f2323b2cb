"""Add up what a layer did to each frame, on its device, and make a `Report` of that."""

from typing import NamedTuple

import torch
from torch import Tensor

from torch_blindinpaint.detectors.noise_levels.estimate import Levels
from torch_blindinpaint.pipeline.calls import Call
from torch_blindinpaint.pipeline.options import Options
from torch_blindinpaint.pipeline.report import Report
from torch_blindinpaint.pipeline.stack import Stack
from torch_blindinpaint.pipeline.tiled import Repair, totals
from torch_blindinpaint.pipeline.tiles import tiles

_NEARLY_ALL = 0.9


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
    sure: float  #: as in `Repair`, like the rest
    spots: float
    marks: float
    retouched: float


def tally(repair: Repair, stack: Stack, call: Call) -> Tensor:
    """`[N, len(Totals)]`: the figures for the reports."""
    sums, found = [], call.found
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
    sigma = found.grain if call.any_units else repair.sigma * found.span
    spots = repair.spots * call.any_units
    figures = *torch.stack(sums).sum(0), repair.sure, spots, repair.marks, repair.retouched
    columns = found.low, found.span, sigma, *figures
    return torch.cat([x.flatten(1).to(found.low.dtype) for x in columns], 1)


def report_of(method: str, totals: Totals, levels: Levels | None, options: Options) -> Report:
    """What the layer found; or, if it had to be told, what it was told."""
    noise, sigma = _kind(totals, method), totals.sigma
    fraction = (noise != "none") * totals.flagged / max(totals.pixels, 1)
    if levels is not None:
        noise, fraction, sigma = levels.noise, levels.fraction, levels.sigma * totals.span
    if options.method in ("auto", "tv") and method != "layer" and not totals.change + totals.holes:
        method = "none"
    return Report(
        "retouch" if totals.retouched else method,
        noise if options.noise == "auto" else options.noise,
        float(options.outlier_fraction or fraction),
        sigma if options.sigma is None else float(options.sigma),
        (totals.low, totals.low + totals.span),
        min(1.0, totals.change / (totals.signal or 1)),
        int(totals.spots),
        0 if totals.retouched else int(totals.marks),
    )


def merged(reports: tuple[Report, ...]) -> Report:
    """For a frame that was restored in parts: the most damaged one's report, with all counts."""
    if len(reports) == 1:
        return reports[0]
    worst = max(reports, key=lambda report: (report.method != "none", report.outlier_fraction))
    changed = sum(report.changed for report in reports) / len(reports)
    return worst._replace(changed=changed, points_kept=sum(x.points_kept for x in reports))


def _kind(totals: Totals, method: str) -> str:
    shares = {
        "bright": totals.bright,
        "dark": totals.flagged - totals.bright,
        "salt_pepper": totals.extreme,
    }
    kinds = (kind for kind, count in shares.items() if count > _NEARLY_ALL * totals.flagged)
    is_damaged = totals.flagged and (totals.sure or method not in ("learned", "fast"))
    return next(kinds, "random") if is_damaged else "none"
