"""Run a layer over one batch of frames, tile by tile, and add up what it did."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from torch_blindinpaint.detectors.noise_levels.estimate import GRAIN_IF_CLEAN
from torch_blindinpaint.ops.dtypes import as_number, select
from torch_blindinpaint.ops.tracing import is_readable
from torch_blindinpaint.pipeline.calls import Call
from torch_blindinpaint.pipeline.stack import Stack
from torch_blindinpaint.pipeline.survey import Survey
from torch_blindinpaint.pipeline.tiles import tiles
from torch_blindinpaint.solvers.masks import all_but_largest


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
    sure: float  #: flagged beyond doubt
    points: float
    holes: float  #: known bad pixels that were filled


class Repair(NamedTuple):
    """The restored frames and their outliers, and `[N, 1, 1, 1]` figures, all on their device."""

    image: Tensor
    outliers: Tensor
    sigma: Tensor
    sure: Tensor
    points: Tensor


def run(call: Call, stack: Stack, method: str) -> Repair:
    """Restore the frames."""
    values, options, found = stack.values, call.options, call.found
    image, outliers = stack.empty_results()
    sums = []
    for tile in tiles(values, options.tile, call.overlap):
        u, changed, flagged, removed, sure, points = (
            x[..., *tile.kept] for x in call(stack(..., *tile.outer))
        )
        image[..., *tile.inner] = select(changed, u, values[..., *tile.inner])
        outliers[..., *tile.inner] = flagged
        sums.append(_totals(removed * removed, ~flagged, sure, points))
    squares, trusted, sure, points = torch.stack(sums).sum(0)
    sigma = (squares / trusted.clamp(min=1)).sqrt()
    if options.outlier_fraction is not None:
        image, outliers = _limited(call, stack, image, outliers, options.outlier_fraction)

    # A clean picture comes back bit for bit, though a network would touch it here and there.
    is_clean = (sure == 0) & ((sigma < GRAIN_IF_CLEAN) | options.keep_trusted)
    is_told = options.sigma or options.outlier_fraction or options.kernel is not None
    is_clean &= method in ("learned", "fast") and not is_told
    if not is_readable(sure) or (is_clean | (trusted == 0)).any():
        for tile in tiles(values):
            part, u = stack(..., *tile.inner), image[..., *tile.inner]
            undone = torch.where(part.floats().isnan(), trusted == 0, is_clean)  # no data, no guess
            u.copy_(select(undone, part.values, u))
            outliers[..., *tile.inner] &= ~undone
    sigma = found.grain if method == "despike" else sigma * found.span
    return Repair(image, outliers, sigma, sure, points)


def tally(repair: Repair, stack: Stack, found: Survey) -> Tensor:
    """`[N, len(Totals)]`: the figures for the reports."""
    sums = []
    for tile in tiles(stack.values):
        f = stack(..., *tile.inner).floats()
        u, flagged = (x[..., *tile.inner] for x in (repair.image, repair.outliers))
        known = f == f
        change, hit = (f - u.to(f.dtype)).nan_to_num(), flagged & known
        extreme = ((f - found.low) / found.span - 0.5).abs() > 0.4999
        signal = (f - found.typical).nan_to_num().abs()
        counts = known, hit, hit & (change > 0), hit & extreme
        sums.append(_totals(*counts, change.abs(), signal, flagged ^ hit))
    *figures, holes = torch.stack(sums).sum(0)
    columns = found.low, found.span, repair.sigma, *figures, repair.sure, repair.points, holes
    return torch.cat([x.flatten(1).to(found.low.dtype) for x in columns], 1)


def _totals(*maps: Tensor) -> Tensor:
    return torch.stack([as_number(x, torch.float32).sum((1, 2, 3), keepdim=True) for x in maps])


def _limited(
    call: Call, stack: Stack, image: Tensor, outliers: Tensor, fraction: float
) -> tuple[Tensor, Tensor]:
    """Keep to the fraction that the caller gave, by one threshold for the whole frame.

    The allowance is four standard deviations more, since the fraction may be a pixel's chance.
    """
    size = image[0].numel()
    limit = min(size - 1, int(fraction * size + 4 * math.sqrt(fraction * (1 - fraction) * size)))
    change = stack.floats()
    change = (change - image.to(change.dtype)).abs_().nan_to_num_().mul_(outliers).flatten(1)
    smaller, _ = all_but_largest(change, torch.full((len(image),), limit, device=image.device))
    spared = (smaller * change > 0).view(image.shape)
    if call.options.kernel is None or call.options.keep_trusted:
        image = select(spared, stack.values, image)
    return image, outliers & ~spared
