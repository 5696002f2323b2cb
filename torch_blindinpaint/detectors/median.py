"""Median filters: plain, AMF for salt and pepper, and ACWMF for random-valued impulses."""

from collections.abc import Sequence
from functools import reduce

import torch
from torch import Tensor

from torch_blindinpaint.backends.choice import Backend, fits_triton, is_fusable
from torch_blindinpaint.backends.operators import as_planes, define_operator
from torch_blindinpaint.backends.triton import filters
from torch_blindinpaint.backends.triton.checks import kernel_or_reference
from torch_blindinpaint.ops.tracing import is_readable
from torch_blindinpaint.ops.windows import rank_planes, windows

# Up to this size, sorting every window beats gathering those of the undecided pixels.
_MAX_DENSE_WINDOW = 7
_ACWMF_THRESHOLDS = (40 / 255, 25 / 255, 10 / 255, 5 / 255)
_DILATIONS = (1, 2, 4, 8)
_TRIAL = (2, 17, 23)  # the shape on which a GPU kernel is checked


def order_statistics(
    image: Tensor, size: int, ranks: Sequence[int], *, dilation: int = 1, backend: Backend = "auto"
) -> Tensor:
    """`[len(ranks), ..., H, W]`: the values of the given ranks, from 0, in each pixel's window."""
    if is_fusable(image, backend):
        from torch_blindinpaint.backends.numba.ranks import window_ranks

        found = window_ranks.order_statistics(as_planes(image), size, ranks, dilation)
        return torch.from_numpy(found).view(len(ranks), *image.shape)
    if 1 < size <= filters.MAX_WINDOW and fits_triton(backend, image):
        return _ranks_on_gpu(image, size, list(ranks), dilation)
    return _ranks(image, size, ranks, dilation)


def median_filter(
    image: Tensor, size: int, *, dilation: int = 1, backend: Backend = "auto"
) -> Tensor:
    """The median of each pixel's `size`×`size` window."""
    return order_statistics(image, size, [size * size // 2], dilation=dilation, backend=backend)[0]


def adaptive_median(f: Tensor, max_window: int, backend: Backend = "auto") -> tuple[Tensor, Tensor]:
    """The adaptive median filter (AMF), and the pixels that even its largest window left undecided.

    Each window grows from 3×3 until its median lies strictly between its extremes. The pixel is
    kept if it does so too, and else becomes the median, as do the undecided pixels.
    """
    if max_window >= 3 and is_fusable(f, backend):
        from torch_blindinpaint.backends.numba.ranks import median_filters

        values, flags = median_filters.adaptive_median(as_planes(f), max_window)
        return torch.from_numpy(values).view(f.shape), torch.from_numpy(flags).view(f.shape)
    filtered, undecided = f, torch.ones_like(f, dtype=torch.bool)
    for size in range(3, max_window + 1, 2):
        if is_readable(f) and not undecided.any():
            break
        low, median, high = _extremes_and_median(f, size, undecided, backend)
        decided = (low < median) & (median < high)
        keep = decided & (low < f) & (f < high)
        filtered = torch.where(undecided, torch.where(keep, f, median), filtered)
        undecided = undecided & ~decided
    return filtered, undecided


def dilated_adaptive_median(f: Tensor, backend: Backend = "auto") -> Tensor:
    """A cheaper form of the adaptive median filter, whose window spreads out instead of growing.

    Each pass reads nine values of the last pass's result, so a few passes reach far.
    """
    filtered = low = high = f
    undecided = torch.ones_like(f, dtype=torch.bool)
    for dilation in _DILATIONS:
        ranked = order_statistics(filtered, 3, (0, 4, 8), dilation=dilation, backend=backend)
        low, median, high = low.minimum(ranked[0]), ranked[1], high.maximum(ranked[2])
        value = torch.where((low < f) & (f < high), f, median)
        filtered = torch.where(undecided, value, filtered)
        undecided = undecided & ((value == low) | (value == high))
    return filtered


def centre_weighted_median(f: Tensor, s: float = 0.1, backend: Backend = "auto") -> Tensor:
    """The adaptive centre-weighted median filter (ACWMF), 3×3 and not recursive.

    `m_k`, the median with `2k` extra copies of the centre, is the centre clamped between order
    statistics `4 − k` and `4 + k`. A pixel becomes `m_0` if any `|m_k − f| > s·MAD + δ_k`.
    """
    if is_fusable(f, backend):
        from torch_blindinpaint.backends.numba.ranks import median_filters

        filtered = median_filters.centre_weighted_median(as_planes(f), s, _ACWMF_THRESHOLDS)
        return torch.from_numpy(filtered).view(f.shape)
    if fits_triton(backend, f):
        return _centre_weighted_on_gpu(f, s)
    return _centre_weighted(f, s, _ACWMF_THRESHOLDS)


def _ranks(image: Tensor, size: int, ranks: Sequence[int], dilation: int) -> Tensor:
    return torch.stack(rank_planes(image, size, ranks, dilation))


def _centre_weighted(f: Tensor, s: float, thresholds: Sequence[float]) -> Tensor:
    ranked = rank_planes(f, 3, range(9))
    median = ranked[4]
    # The five values nearest to the median are consecutive in rank.
    spans = (torch.maximum(median - ranked[k], ranked[4 + k] - median) for k in range(5))
    mad = reduce(torch.minimum, spans)
    steps = list(enumerate(thresholds))
    low = reduce(torch.maximum, (ranked[4 - k] - delta for k, delta in steps))
    high = reduce(torch.minimum, (ranked[4 + k] + delta for k, delta in steps))
    return torch.where(torch.maximum(low - f, f - high) > s * mad, median, f)


def _extremes_and_median(f: Tensor, size: int, wanted: Tensor, backend: Backend) -> Tensor:
    if size <= _MAX_DENSE_WINDOW or not is_readable(f):
        return order_statistics(f, size, (0, size * size // 2, size * size - 1), backend=backend)
    found, view = f.new_zeros(3, *f.shape), windows(f, size)
    for chunk in wanted.nonzero().split(max(1, 2**24 // size**2)):
        index = chunk.unbind(1)
        values = view[index].flatten(1)
        found[:, *index] = torch.stack((values.amin(1), values.median(1).values, values.amax(1)))
    return found


def _checked_ranks(image: Tensor, size: int, ranks: Sequence[int], dilation: int) -> Tensor:
    run = kernel_or_reference(
        ("medians", size, tuple(ranks), dilation),
        image,
        filters.order_statistics,
        _ranks,
        lambda rand: (rand(*_TRIAL), size, ranks, dilation),
    )
    return run(image, size, ranks, dilation).contiguous()


def _checked_centre_weighted(f: Tensor, s: float) -> Tensor:
    run = kernel_or_reference(
        ("ACWMF", s),
        f,
        filters.centre_weighted_median,
        _centre_weighted,
        lambda rand: (rand(*_TRIAL), s, _ACWMF_THRESHOLDS),
    )
    return run(f, s, _ACWMF_THRESHOLDS).contiguous()


_ranks_on_gpu = define_operator(
    "order_statistics_gpu",
    _checked_ranks,
    lambda image, size, ranks, dilation: image.new_empty(len(ranks), *image.shape),
)
_centre_weighted_on_gpu = define_operator(
    "centre_weighted_median_gpu", _checked_centre_weighted, lambda f, s: f.new_empty(f.shape)
)
