"""Run a layer over one batch of frames, tile by tile, and undo its changes to sound pixels."""

import math
from collections.abc import Callable
from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from torch_blindinpaint.detectors.noise_levels.estimate import GRAIN_IF_CLEAN
from torch_blindinpaint.ops.dtypes import as_number, select
from torch_blindinpaint.ops.running import running_mean
from torch_blindinpaint.ops.sliding import window_max
from torch_blindinpaint.ops.tracing import is_readable
from torch_blindinpaint.pipeline.calls import TileResult, TileSolver
from torch_blindinpaint.pipeline.choice import Denoising
from torch_blindinpaint.pipeline.stack import Stack
from torch_blindinpaint.pipeline.survey import FEW_IMPULSES
from torch_blindinpaint.pipeline.tiles import tiles
from torch_blindinpaint.solvers.masks import all_but_largest

#: Is called with the share of the work that has just been done.
Progress = Callable[[float], object]

_SPREAD = 16  # pixels; half the overlap of tiles


class Repair(NamedTuple):
    """The restored frames and their outliers, and `[N, 1, 1, 1]` figures, all on their device."""

    image: Tensor
    outliers: Tensor
    sigma: Tensor  #: of the noise that the layer found, in the layer's units
    sure: Tensor  #: how many flagged values were confirmed as damage
    spots: Tensor  #: how many soft spots were kept


def run(
    solver: TileSolver, stack: Stack, denoising: Denoising, progress: Progress, share: float
) -> Repair:
    """Restore frames that are this `share` of the work. Unless denoised, only damage changes.

    A frame is denoised if `denoising` asks for it, or if impulses are dense around more than half
    of its pixels. A frame without any known pixel stays as it is.
    """
    values, tiling, options = stack.values, solver.tiling, solver.options
    image, outliers = stack.empty_results()
    damaged = None if denoising == "always" else torch.empty_like(outliers)
    sums = values.new_zeros((), dtype=torch.float32)
    cover = list(tiles(values, options.tile, solver.overlap, tiling.alignment, tiling.side))
    for tile in cover:
        result = solver(stack(..., *tile.outer), tile.outer)
        inner, kept, dense = (..., *tile.inner), (..., *tile.kept), result.known
        image[inner], outliers[inner] = result.image[kept], result.flagged[kept]
        if damaged is not None:
            confirmed, dense = _damage(result)
            damaged[inner] = confirmed[kept]
        trusted, squares = result.known & ~result.flagged, result.removed.square()
        maps = squares, trusted, result.known, dense, result.sure, result.spots
        sums = sums + totals(*(x[kept] for x in maps))
        progress(share / len(cover))
    squares, trusted, known, dense, sure, spots = sums
    repair = Repair(image, outliers, (squares / trusted.clamp(min=1)).sqrt(), sure, spots)
    if options.outlier_fraction is not None:
        repair = _limited(solver, stack, repair, options.outlier_fraction)
    is_noisy = (repair.sigma >= GRAIN_IF_CLEAN) & (denoising == "if_noisy")
    is_denoised = (2 * dense > known) | is_noisy
    if not is_readable(is_denoised) or not is_denoised.all():
        stands = is_denoised if damaged is None else damaged.logical_or_(is_denoised)
        _keep_only(repair, stack, stands.logical_and_(known > 0).expand_as(outliers))
    return repair


def totals(*maps: Tensor) -> Tensor:
    """The sum of each frame in each map."""
    return torch.stack([as_number(x, torch.float32).sum((1, 2, 3), keepdim=True) for x in maps])


def _damage(result: TileResult) -> tuple[Tensor, Tensor]:
    """Where the tile is damaged, and the known pixels around which damage is dense.

    Damage spreads from the confirmed pixels through the flagged ones, over gaps of one pixel, so
    that a scratch goes whole even where it is faint.
    """
    share = as_number(result.sure, torch.float32).mean(1, keepdim=True)
    reached, flagged = share > 0, result.flagged.any(1, keepdim=True)
    for _ in range(_SPREAD // 2):
        reached = window_max(F.pad(reached, (2,) * 4), 5) & flagged
    dense = running_mean(share, 3) > FEW_IMPULSES  # over 27×27 pixels
    return result.flagged & (reached | ~result.known), dense & result.known


def _keep_only(repair: Repair, stack: Stack, stands: Tensor) -> None:
    """Undo all changes outside the mask `stands`, a tile at a time to save memory."""
    for tile in tiles(stack.values):
        inner = ..., *tile.inner
        repair.image[inner] = select(stands[inner], repair.image[inner], stack.values[inner])
    repair.outliers.logical_and_(stands)


def _limited(solver: TileSolver, stack: Stack, repair: Repair, fraction: float) -> Repair:
    """Keep to the fraction that the caller gave, by one threshold for the whole frame.

    The allowance is four standard deviations more, since the fraction may be a pixel's chance.
    """
    image, outliers = repair.image, repair.outliers
    size = image[0].numel()
    limit = min(size - 1, int(fraction * size + 4 * math.sqrt(fraction * (1 - fraction) * size)))
    change = stack.floats()
    change = (change - image.to(change.dtype)).abs_().nan_to_num_().mul_(outliers).flatten(1)
    smaller, _ = all_but_largest(change, torch.full((len(image),), limit, device=image.device))
    spared = (smaller * change > 0).view(image.shape)
    if solver.options.kernel is None or solver.options.keep_trusted:
        image = select(spared, stack.values, image)
    return repair._replace(image=image, outliers=outliers & ~spared)
