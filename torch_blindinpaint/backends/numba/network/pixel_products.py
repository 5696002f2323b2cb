"""The U-Nets' matrix products at each place, which gather and scatter their features as they go.

Features are float32 `[N, H, W, C]`, and every channel count is a multiple of `LANES`.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from torch_blindinpaint.backends.numba.jit import kernel, step
from torch_blindinpaint.backends.numba.products import PLACES, multiply
from torch_blindinpaint.backends.numba.simd import (
    LANES,
    aligned_empty,
    aligned_zeros,
    load,
    location,
    prefetch,
    splat,
    store,
)
from torch_blindinpaint.backends.numba.threads import run_tasks, shares, thread_count

Array = NDArray[Any]

_GAP = PLACES * LANES  # between the blocks of channels in a scratch array
_AHEAD = 2 * PLACES  # how far ahead places are fetched


def between_scales(fine: Array, coarse: Array, matrix: Array, upward: bool) -> None:
    """Fill `coarse` from the 2×2 blocks of `fine`; or, `upward`, add the reverse to `fine`.

    `matrix` is `[inputs, outputs]`, where a block counts as its four pixels' channels in a row.
    """
    job = partial(_between_scales, fine, coarse, upward)
    _run(job, matrix, len(coarse) * coarse.shape[1], fine.size)


def within_groups(x: Array, source: Array, matrix: Array) -> None:
    """Add to `x`, `[N, group, places, C]`, each group's sum in `source`, times `matrix`."""
    _run(partial(_add_mixed, x, source), matrix, len(x) * -(-x.shape[2] // PLACES), x.size)


def _run(job: Callable[..., None], matrix: Array, parts: int, size: int) -> None:
    blocks = matrix.reshape(len(matrix), -1, LANES).swapaxes(0, 1)
    weights, threads = aligned_empty(blocks.shape, np.float32), thread_count(size)
    weights[:] = blocks

    def run(span: tuple[int, int]) -> None:
        scratch = [aligned_zeros((depth * PLACES,), np.float32) for depth in matrix.shape]
        job(weights, tuple(scratch), *span)

    run_tasks(run, shares(parts, threads), threads)


@step
def _slot(block: int, place: int) -> tuple[int]:
    return (block * _GAP + place * LANES,)


@step
def _move_block(fine: Array, n: int, y: int, x: int, values: Array, t: int, upward: bool) -> None:
    """Copy the 2×2 pixels under a coarse place to place `t` of `values`; or, `upward`, add back."""
    blocks = fine.shape[3] // LANES
    for corner in range(4):
        i, j = 2 * y + corner // 2, 2 * x + corner % 2
        inside = i < fine.shape[1] and j < fine.shape[2]
        for b in range(blocks):
            at, slot = (n, i, j, b * LANES), _slot(corner * blocks + b, t)
            if not upward:
                store(values, slot, load(fine, at) if inside else splat(fine, 0))
            elif inside:
                store(fine, at, load(fine, at) + load(values, slot))


@kernel
def _between_scales(
    fine: Array, coarse: Array, upward: bool, weights: Array, scratch: Any, first: int, last: int
) -> None:
    inputs, outputs = scratch
    for row in range(first, last):
        n, y = divmod(row, coarse.shape[1])
        for left in range(0, coarse.shape[2], PLACES):
            count = min(PLACES, coarse.shape[2] - left)
            for t in range(count):
                if upward:
                    for b in range(len(inputs) // _GAP):
                        store(inputs, _slot(b, t), load(coarse, (n, y, left + t, b * LANES)))
                else:
                    _move_block(fine, n, y, left + t, inputs, t, False)
            ahead = left + _AHEAD
            upper, lower = (n, 2 * y, 2 * ahead, 0), (n, 2 * y + 1, 2 * ahead, 0)
            rows = location(fine, upper), location(fine, lower), location(coarse, (n, y, ahead, 0))
            multiply(inputs, weights, outputs, 0, _GAP, rows)
            for t in range(count):
                if upward:
                    _move_block(fine, n, y, left + t, outputs, t, True)
                else:
                    for b in range(len(outputs) // _GAP):
                        store(coarse, (n, y, left + t, b * LANES), load(outputs, _slot(b, t)))


@kernel
def _add_mixed(
    x: Array, source: Array, weights: Array, scratch: Any, first: int, last: int
) -> None:
    inputs, outputs = scratch
    for part in range(first, last):
        n, run = divmod(part, -(-x.shape[2] // PLACES))
        left = run * PLACES
        count = min(PLACES, x.shape[2] - left)
        for t in range(count):
            for b in range(len(inputs) // _GAP):
                total = splat(x, 0)
                for k in range(x.shape[1]):
                    prefetch(location(source, (n, k, left + t + _AHEAD, b * LANES)))
                    total += load(source, (n, k, left + t, b * LANES))
                store(inputs, _slot(b, t), total)
        multiply(inputs, weights, outputs, 0, _GAP, (location(x, (n, 0, left + _AHEAD, 0)),))
        for k in range(x.shape[1]):
            for t in range(count):
                for b in range(len(outputs) // _GAP):
                    at = n, k, left + t, b * LANES
                    store(x, at, load(x, at) + load(outputs, _slot(b, t)))
