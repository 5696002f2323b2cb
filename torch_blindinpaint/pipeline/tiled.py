"""Run a layer over one batch of frames, tile by tile, and decide which of its changes stand."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from torch_blindinpaint.detectors.noise_levels.estimate import GRAIN_IF_CLEAN
from torch_blindinpaint.ops.dtypes import as_number, select
from torch_blindinpaint.ops.running import running_mean
from torch_blindinpaint.ops.sliding import window_max
from torch_blindinpaint.ops.tracing import is_readable
from torch_blindinpaint.pipeline.calls import Call
from torch_blindinpaint.pipeline.stack import Stack
from torch_blindinpaint.pipeline.tiles import tiles
from torch_blindinpaint.solvers.masks import all_but_largest

#: Is told the share of the work that has just been done.
Progress = Callable[[float], object]

_DENSE = 0.015  # where this share of the values is surely damaged, the rest is restored too
_WIDESPREAD = 0.003  # the same, for a whole frame
_SPARSE = 0.05  # more damage than this is no dirty scan's
# A scan is plainly dirty if it has so many likely marks, and they are this share of the possible
# ones. A sharp, clean picture has many possible marks too, but hardly any likely ones among them.
_LEAST_MARKS, _LEAST_SHARE = 20, 0.05


class Repair(NamedTuple):
    """The restored frames and their outliers, and `[N, 1, 1, 1]` figures, all on their device."""

    image: Tensor
    outliers: Tensor
    sigma: Tensor  #: of the noise that was removed, in the layer's units
    sure: Tensor  #: how many values were flagged beyond doubt
    spots: Tensor  #: how many features the layer counted
    possible: Tensor  #: how many it thought possible
    marks: Tensor  #: how many likely marks were seen afterwards
    retouched: Tensor  #: whether those were removed


def run(call: Call, stack: Stack, cautious: bool, progress: Progress) -> Repair:
    """Restore the frames. If `cautious`, nearly clean ones change only near sure damage.

    A network would touch a clean picture here and there.
    """
    options = call.options
    widespread = _WIDESPREAD * stack.values[0].numel()
    repair, near, trusted = _run_tiles(call, stack, progress, cautious, widespread)
    if options.outlier_fraction is not None:
        repair = _limited(call, stack, repair, options.outlier_fraction)
    is_noisy = (repair.sigma >= GRAIN_IF_CLEAN) & ((repair.sure > 0) | (not options.keep_trusted))
    _undo(repair, stack, near, is_noisy | (repair.sure > widespread), trusted == 0)
    return repair


def retouch(
    layer: Callable[..., Any], call: Call, stack: Stack, first: Repair, progress: Progress
) -> Repair:
    """After the `first` repair: remove all marks from a dirty scan, and else only plain specks."""
    is_sparse = first.sure < _SPARSE * stack.values[0].numel()
    if is_readable(is_sparse) and not is_sparse.any():
        progress(1)
        return first
    stack = Stack(first.image, None, stack.ignored)
    call = Call(layer, stack, call.found, call.options, unasked=True)
    second, near, trusted = _run_tiles(call, stack, progress, cautious=True)
    marks = second.spots * is_sparse
    is_dirty = marks >= (_LEAST_SHARE * second.possible).clamp(min=_LEAST_MARKS)
    assert near is not None
    _undo(second, stack, near.logical_and_(is_sparse), is_dirty, trusted == 0)
    specks = second.sure * is_sparse
    return first._replace(
        image=second.image,
        outliers=first.outliers.logical_or_(second.outliers),
        sure=first.sure + specks + marks * is_dirty,
        marks=(marks - specks / stack.values.shape[1]).clamp(min=0),
        retouched=is_dirty,
    )


def totals(*maps: Tensor) -> Tensor:
    """The sum of each frame in each map."""
    return torch.stack([as_number(x, torch.float32).sum((1, 2, 3), keepdim=True) for x in maps])


def _run_tiles(
    call: Call, stack: Stack, progress: Progress, cautious: bool, enough: float = math.inf
) -> tuple[Repair, Tensor | None, Tensor]:
    """All that the layer changes; if `cautious`, the pixels near damage; the count of trusted.

    Once every frame has more than `enough` sure outliers, what is near them is of no interest.
    """
    values, tiling = stack.values, call.tiling
    sums = values.new_zeros((), dtype=torch.float32)
    image, outliers = stack.empty_results()
    near = torch.empty_like(outliers[:, :1]) if cautious else None
    cover = list(tiles(values, call.options.tile, call.overlap, tiling.alignment, tiling.side))
    for tile in cover:
        answer = call(stack(..., *tile.outer), tile.outer)
        u, changed, flagged, removed, *counted = (x[..., *tile.kept] for x in answer)
        image[..., *tile.inner] = select(changed, u, values[..., *tile.inner])
        outliers[..., *tile.inner] = flagged
        sums = sums + totals(removed * removed, ~flagged, *counted)
        if is_readable(sums) and (sums[2] > enough).all():
            near = None
        if near is not None:
            near[..., *tile.inner] = _near(answer.sure)[..., *tile.kept]
        progress(1 / len(cover))
    squares, trusted, sure, spots, possible = sums
    sigma, none = (squares / trusted.clamp(min=1)).sqrt(), torch.zeros_like(sure)
    return Repair(image, outliers, sigma, sure, spots, possible, none, none > 0), near, trusted


def _near(sure: Tensor) -> Tensor:
    """Within two pixels of damage, or where it is dense over 81×81 pixels."""
    share = as_number(sure, torch.float32).mean(1, keepdim=True)
    return (window_max(F.pad(share, (2,) * 4), 5) > 0) | (running_mean(share, 4) > _DENSE)


def _undo(repair: Repair, stack: Stack, near: Tensor | None, whole: Tensor, void: Tensor) -> None:
    """Take back the changes that are not `near`, unless the `whole` frame's stand.

    Known bad pixels stay filled, unless the frame is `void` of any other.
    """
    if is_readable(void) and not void.any() and (near is None or (whole | near).all()):
        return
    for tile in tiles(stack.values):
        part, u = stack(..., *tile.inner), repair.image[..., *tile.inner]
        far = torch.zeros_like(void) if near is None else ~(whole | near[..., *tile.inner])
        undone = torch.where(part.floats().isnan(), void, far)
        u.copy_(select(undone, part.values, u))
        repair.outliers[..., *tile.inner] &= ~undone


def _limited(call: Call, stack: Stack, repair: Repair, fraction: float) -> Repair:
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
    if call.options.kernel is None or call.options.keep_trusted:
        image = select(spared, stack.values, image)
    return repair._replace(image=image, outliers=outliers & ~spared)
