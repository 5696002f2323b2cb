"""AMF and ACWMF on the CPU, bit for bit as `median` defines them. Images are `[planes, H, W]`."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from torch_blindinpaint.backends.numba.jit import kernel, step
from torch_blindinpaint.backends.numba.ranks.window_ranks import (
    BLOCK,
    mirrored,
    sort_wires,
    sorting_network,
)
from torch_blindinpaint.backends.numba.simd import (
    LANES,
    aligned_zeros,
    load,
    maximum,
    minimum,
    store,
    where_greater,
)
from torch_blindinpaint.backends.numba.threads import run_tasks, shares, thread_count

Array = NDArray[Any]


def centre_weighted_median(planes: Array, s: float, thresholds: tuple[float, ...]) -> Array:
    """`median.centre_weighted_median`."""
    count, height, width = planes.shape
    spare = -width % LANES
    padded = mirrored(planes, 1, spare)
    filtered = np.empty((count, height, width + spare), planes.dtype)
    threads = thread_count(planes.size)
    run_tasks(
        lambda rows: _filter_rows(padded, filtered, float(s), thresholds, *rows),
        shares(count * height, threads),
        threads,
    )
    return np.ascontiguousarray(filtered[..., :width])


def adaptive_median(planes: Array, max_window: int) -> tuple[Array, Array]:
    """`median.adaptive_median`. Each window size visits only the pixels that are still pending."""
    count, height, width = planes.shape
    reach = (max_window - 1) // 2
    padded = mirrored(planes, reach)
    filtered, undecided = np.empty_like(padded), np.zeros(padded.shape, bool)
    inside = np.s_[:, reach : reach + height, reach : reach + width]
    row_starts = np.arange(0, padded.size, padded.shape[2]).reshape(count, -1)[inside[:2]].ravel()

    def filter_rows(rows: tuple[int, int]) -> None:
        pending = (row_starts[slice(*rows), None] + np.arange(reach, reach + width)).ravel()
        for size in range(3, max_window + 1, 2):
            steps = np.arange(size) - size // 2
            offsets = (steps[:, None] * padded.shape[2] + steps).ravel()
            network = sorting_network(size * size, (0, size * size // 2, size * size - 1))
            wires = aligned_zeros((size * size, BLOCK), planes.dtype)
            left = _try_window(padded.ravel(), filtered.ravel(), pending, offsets, wires, network)
            pending = pending[:left]
            if left == 0:
                break
        undecided.ravel()[pending] = True

    threads = thread_count(4 * planes.size)
    bands = max(threads, planes.size >> 18)  # keeps the list of pending pixels in the cache
    run_tasks(filter_rows, shares(count * height, bands), threads)
    return np.ascontiguousarray(filtered[inside]), np.ascontiguousarray(undecided[inside])


@kernel
def _try_window(
    image: Array, filtered: Array, pending: Array, offsets: Array, wires: Array, network: Array
) -> int:
    """Filter the pending pixels, move the undecided ones to the front, and count them."""
    left = 0
    for first in range(0, len(pending), BLOCK):
        block = pending[first : first + BLOCK]
        for wire in range(len(offsets)):
            offset = offsets[wire]
            for j in range(len(block)):
                wires[wire, j] = image[np.uintp(block[j] + offset)]
        sort_wires(wires, network)
        for j in range(len(block)):  # `&`, since noise would defeat the branch predictor
            at = np.uintp(block[j])
            low, median, high = wires[0, j], wires[len(wires) // 2, j], wires[len(wires) - 1, j]
            f, decided = image[at], (low < median) & (median < high)
            filtered[at] = (median, f)[np.uintp(decided & (low < f) & (f < high))]
            pending[left] = at
            left += not decided
    return left


@step
def _sort2(a: Any, b: Any) -> tuple[Any, Any]:
    return minimum(a, b), maximum(a, b)


@step
def _sort3(a: Any, b: Any, c: Any) -> tuple[Any, Any, Any]:
    a, b = _sort2(a, b)
    b, c = _sort2(b, c)
    a, b = _sort2(a, b)
    return a, b, c


@step
def _sorted_row(padded: Array, plane: int, y: int, x: int) -> tuple[Any, Any, Any]:
    left, middle = load(padded, (plane, y, x)), load(padded, (plane, y, x + 1))
    return _sort3(left, middle, load(padded, (plane, y, x + 2)))


@step
def _sorted_window(padded: Array, plane: int, y: int, x: int) -> tuple[Any, ...]:
    """A 3×3 window in order, by 25 comparisons: the rows, the columns, and the antidiagonals."""
    r0, r1, r2 = _sorted_row(padded, plane, y, x)
    r3, r4, r5 = _sorted_row(padded, plane, y + 1, x)
    r6, r7, r8 = _sorted_row(padded, plane, y + 2, x)
    r0, r3, r6 = _sort3(r0, r3, r6)
    r1, r4, r7 = _sort3(r1, r4, r7)
    r2, r5, r8 = _sort3(r2, r5, r8)
    r1, r3 = _sort2(r1, r3)
    r5, r7 = _sort2(r5, r7)
    r2, r4, r6 = _sort3(r2, r4, r6)
    r2, r3 = _sort2(r2, r3)
    r5, r6 = _sort2(r5, r6)
    return r0, r1, r2, r3, r4, r5, r6, r7, r8


@kernel
def _filter_rows(
    padded: Array, filtered: Array, s: float, thresholds: tuple[float, ...], first: int, last: int
) -> None:
    for row in range(first, last):
        plane, y = divmod(row, filtered.shape[1])
        for x in range(0, filtered.shape[2], LANES):
            f, ranked = load(padded, (plane, y + 1, x + 1)), _sorted_window(padded, plane, y, x)
            median = ranked[4]
            mad = median - ranked[0]
            low, high = median - thresholds[0], median + thresholds[0]
            for k in range(1, 5):
                mad = minimum(mad, maximum(median - ranked[k], ranked[4 + k] - median))
            for k in range(1, len(thresholds)):
                low = maximum(low, ranked[4 - k] - thresholds[k])
                high = minimum(high, ranked[4 + k] + thresholds[k])
            excess = maximum(low - f, f - high)
            store(filtered, (plane, y, x), where_greater(excess, s * mad, median, f))
