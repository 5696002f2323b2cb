"""Histograms of how each value differs from its neighbours: all that the estimator sees.

An impulse is far from its neighbours even where they agree, whereas texture, lines and text make
the neighbours disagree too. Gaussian noise sets how closely they can agree at best. So both show in
the joint histogram of a value's residual and its neighbours' spread. The counts are integers, so
they are the same on every run.
"""

from functools import reduce
from itertools import product
from typing import NamedTuple

import torch
from torch import Tensor

from torch_blindinpaint.ops.along_axes import reflect
from torch_blindinpaint.ops.networks import select_ranks

#: Sizes are binned by their logarithm, from 2⁻¹¹ of the span to 2³ of it.
LOWEST_OCTAVE, BINS_PER_OCTAVE, BINS = -11, 3, 42
SPREAD_BINS = BINS // 2  #: spreads have bins of twice the width
_VALUE_BINS, _FAR = 300, 0.1
_REACH = {1: 3, 2: 1, 3: 1}  # by the number of axes
_NEIGHBOURS: dict[int, list[tuple[int, ...]]] = {
    1: [(step,) for step in (-3, -2, -1, 1, 2, 3)],
    2: [offset for offset in product((-1, 0, 1), repeat=2) if any(offset)],
    3: [offset for offset in product((-1, 0, 1), repeat=3) if sum(map(abs, offset)) == 1],
}


class Histograms(NamedTuple):
    """Shares of each sample's usable values. A residual is a value minus its neighbours' median."""

    by_range: Tensor  #: `[B, 2, BINS, SPREAD_BINS]`: residuals below and above 0, by full range
    by_quartiles: Tensor  #: `[B, BINS, SPREAD_BINS]`: residuals, by the middle four's range
    differences: Tensor  #: `[B, 2, BINS]`: first differences, and finer ones that cancel slopes
    #: `[B, 4]`: of the values far below their neighbours and far above, those that equal the most
    #: common of them; and then all values that do. Salt and pepper shows here.
    repeats: Tensor
    #: `[B]`: how many times as often as by chance a far value has another a few places away.
    #: Impulses fall at random, but the dots and strokes of a drawing do not.
    clumping: Tensor
    usable: Tensor  #: `[B]`: the number of usable values
    missing: Tensor  #: `[B]`: the share of them whose next neighbour is not usable


def count_histograms(x: Tensor, bad: Tensor | None) -> Histograms:
    """Of finite, real `[B, C, *grid]` in units of its span. The `bad` values are not counted."""
    ones = x.new_ones((), dtype=torch.int32).expand(x.shape) if bad is None else (~bad).int()
    padded = _padded(x)
    residual, full_range, middle_range = _compare_with_neighbours(x, padded)
    size, joint = _bin(residual.abs()) * SPREAD_BINS, BINS * SPREAD_BINS
    place = _bin(full_range, 2).add(size).add(residual.sign().clamp(min=0), alpha=joint)
    by_range = _count(place, ones, 2 * joint).to(x.dtype)
    by_quartiles = _count(_bin(middle_range, 2) + size, ones, joint).to(x.dtype)
    repeats, is_other = _repeats(x, residual, ones)
    # Differences leave out salt and pepper, under much of which σ shows nowhere else.
    pairs = _with_next(ones * is_other)
    steps = [_count(_bin(step.abs()), pairs, BINS) for step in _differences(x, padded)]
    differences = torch.stack(steps, 1).to(x.dtype)

    count, pair_count = (each.sum(1).clamp(min=1) for each in (by_range, differences[:, 0]))
    whole = count if bad is None else _with_next(ones).flatten(1).sum(1)
    return Histograms(
        (by_range / count[:, None]).unflatten(1, (2, BINS, SPREAD_BINS)),
        (by_quartiles / count[:, None]).unflatten(1, (BINS, SPREAD_BINS)),
        differences / pair_count[:, None, None],
        repeats / count[:, None],
        _clumping((residual.abs() > _FAR).to(x.dtype) * ones, count),
        count,
        1 - whole / count,
    )


def _clumping(is_far: Tensor, count: Tensor) -> Tensor:
    if is_far.ndim != 4:  # only pictures are drawn, and a short signal has clumps by chance
        return torch.ones_like(count)
    others = [is_far.roll(step, axis) for axis in (2, 3) for step in (2, 3)]
    pairs = (is_far * reduce(torch.add, others)).flatten(1).sum(1)
    return (pairs + 1) / (len(others) * is_far.flatten(1).sum(1).square() / count + 1)


def _with_next(ones: Tensor) -> Tensor:
    """1 where both a value and the next one along the last axis are counted."""
    return ones * torch.cat((ones[..., 1:], ones[..., -1:]), -1)


def _padded(x: Tensor) -> Tensor:
    reach = _REACH[x.ndim - 2]
    for axis in reversed(range(2, x.ndim)):
        x = reflect(x, axis, reach, reach)
    return x


def _moved(x: Tensor, padded: Tensor, offset: tuple[int, ...], longer: int = 0) -> Tensor:
    """The values at an offset from those of `x`, and `longer` more along each axis."""
    for axis, step in enumerate(offset, 2):
        padded = padded.narrow(axis, _REACH[len(offset)] + step, x.shape[axis] + longer)
    return padded


def _compare_with_neighbours(x: Tensor, padded: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Each value's residual, the range of its neighbours, and that of the middle four of them."""
    neighbours = [_moved(x, padded, offset) for offset in _NEIGHBOURS[x.ndim - 2]]
    half = len(neighbours) // 2
    least, low, below, above, high, most = select_ranks(
        neighbours, [0, half - 2, half - 1, half, half + 1, 2 * half - 1]
    )
    return x.sub(below + above, alpha=0.5), most - least, high - low


def _differences(x: Tensor, padded: Tensor) -> tuple[Tensor, Tensor]:
    """Along the last axis; and along every axis in turn, or twice along a signal."""
    dims = x.ndim - 2
    first = _moved(x, padded, (0,) * (dims - 1) + (1,)) - x
    finer = _moved(x, padded, (0,) * dims, longer=2 if dims == 1 else 1)
    for axis in (2, 2) if dims == 1 else range(2, x.ndim):
        length = finer.shape[axis] - 1
        finer = finer.narrow(axis, 1, length) - finer.narrow(axis, 0, length)
    return first, finer


def _bin(sizes: Tensor, width: int = 1) -> Tensor:
    """Each size's bin, as a float. The edges avoid powers of two, which many values would hit."""
    octaves = sizes.clamp(2.0**LOWEST_OCTAVE, 7.0).log2_()
    first = 0.1 - LOWEST_OCTAVE * BINS_PER_OCTAVE
    return octaves.mul_(BINS_PER_OCTAVE / width).add_(first / width).floor_()


def _count(place: Tensor, ones: Tensor, bins: int, start: int = 1) -> Tensor:
    """A histogram of the axes from `start` on."""
    counts = ones.new_zeros(*place.shape[:start], bins)
    return counts.scatter_add(start, place.flatten(start).long(), ones.flatten(start))


def _repeats(x: Tensor, residual: Tensor, ones: Tensor) -> tuple[Tensor, Tensor]:
    """The counts for `Histograms.repeats`, and the values that are neither of the most common.

    Each channel is counted on its own, since each may have its own black and white.
    """
    values = x.flatten(2)
    low, high = values.amin(2, keepdim=True), values.amax(2, keepdim=True)
    place = (values - low).mul_((_VALUE_BINS - 0.63) / (high - low).clamp(min=1e-6)).floor_()
    side = (residual.flatten(2) / _FAR).clamp(-1, 1).trunc_().add_(1)  # far below, near, far above
    counts = _count(place.add(side, alpha=_VALUE_BINS), ones, 3 * _VALUE_BINS, 2).to(x.dtype)
    counts = counts.unflatten(2, (3, _VALUE_BINS))
    far, everywhere = counts[:, :, ::2], counts.sum(2)
    peak, common = far.max(3)
    equal = everywhere.gather(2, common) * (peak > 0)
    is_other = (place != common[..., :1].to(x.dtype)) & (place != common[..., 1:].to(x.dtype))
    return torch.cat((peak, equal), 2).sum(1), is_other.view(x.shape)
