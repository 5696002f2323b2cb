"""The U-Nets' matrix products at each place, which gather and scatter their features as they go.

Features are float32 `[N, H, W, C]`, and every channel count is a multiple of `LANES`.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from torch_blindinpaint.backends.numba.jit import kernel, step
from torch_blindinpaint.backends.numba.products import (
    HAS_WIDE_REGISTERS,
    add_products,
    row_loader,
    store_rows,
)
from torch_blindinpaint.backends.numba.simd import (
    LANES,
    aligned_empty,
    aligned_zeros,
    load,
    prefetch,
    splat,
    store,
)
from torch_blindinpaint.backends.numba.threads import run_tasks, shares, thread_count

Array = NDArray[Any]

_PLACES = 16 if HAS_WIDE_REGISTERS else 6  # whose sums fit in the registers
_load_sums = row_loader(_PLACES)


def between_scales(fine: Array, coarse: Array, matrix: Array, upward: bool) -> None:
    """Fill `coarse` from the 2×2 blocks of `fine`; or, `upward`, add the reverse to `fine`.

    `matrix` is `[inputs, outputs]`, where a block counts as its four pixels' channels in a row.
    """
    job = partial(_between_scales, fine, coarse, upward)
    _run(job, matrix, len(coarse) * coarse.shape[1], fine.size)


def within_groups(x: Array, source: Array, matrix: Array) -> None:
    """Add to `x`, `[N, group, places, C]`, each group's sum in `source`, times `matrix`."""
    _run(partial(_add_mixed, x, source), matrix, len(x) * -(-x.shape[2] // _PLACES), x.size)


def _run(job: Callable[..., None], matrix: Array, parts: int, size: int) -> None:
    blocks = matrix.reshape(len(matrix), -1, LANES).swapaxes(0, 1)
    weights, threads = aligned_empty(blocks.shape, np.float32), thread_count(size)
    weights[:] = blocks

    def run(span: tuple[int, int]) -> None:
        scratch = [aligned_zeros((n // LANES, _PLACES, LANES), np.float32) for n in matrix.shape]
        job(weights, (*scratch, aligned_zeros((_PLACES, LANES), np.float32)), *span)

    run_tasks(run, shares(parts, threads), threads)


@step
def _multiply(inputs: Array, weights: Array, outputs: Array, zeros: Array) -> None:
    for o in range(len(outputs)):
        sums = _load_sums(zeros, (0, 0))
        for block in range(len(inputs)):
            for c in range(LANES):
                row = load(weights, (o, block * LANES + c, 0))
                sums = add_products(inputs, (block, 0, c), LANES, row, sums)
        store_rows(outputs, (o, 0, 0), sums)


@step
def _move_block(fine: Array, n: int, y: int, x: int, values: Array, t: int, upward: bool) -> None:
    """Copy the 2×2 pixels under a coarse place to place `t` of `values`; or, `upward`, add back."""
    blocks = fine.shape[3] // LANES
    for corner in range(4):
        i, j = 2 * y + corner // 2, 2 * x + corner % 2
        inside = i < fine.shape[1] and j < fine.shape[2]
        for b in range(blocks):
            at, slot = (n, i, j, b * LANES), (corner * blocks + b, t, 0)
            prefetch(fine, (n, i, j + 2 * _PLACES, b * LANES))
            if not upward:
                store(values, slot, load(fine, at) if inside else splat(fine, 0))
            elif inside:
                store(fine, at, load(fine, at) + load(values, slot))


@kernel
def _between_scales(
    fine: Array, coarse: Array, upward: bool, weights: Array, scratch: Any, first: int, last: int
) -> None:
    inputs, outputs, zeros = scratch
    for row in range(first, last):
        n, y = divmod(row, coarse.shape[1])
        for left in range(0, coarse.shape[2], _PLACES):
            count = min(_PLACES, coarse.shape[2] - left)
            for t in range(count):
                if upward:
                    for b in range(len(inputs)):
                        store(inputs, (b, t, 0), load(coarse, (n, y, left + t, b * LANES)))
                else:
                    _move_block(fine, n, y, left + t, inputs, t, False)
            _multiply(inputs, weights, outputs, zeros)
            for t in range(count):
                if upward:
                    _move_block(fine, n, y, left + t, outputs, t, True)
                else:
                    for b in range(len(outputs)):
                        store(coarse, (n, y, left + t, b * LANES), load(outputs, (b, t, 0)))


@kernel
def _add_mixed(
    x: Array, source: Array, weights: Array, scratch: Any, first: int, last: int
) -> None:
    inputs, outputs, zeros = scratch
    for part in range(first, last):
        n, run = divmod(part, -(-x.shape[2] // _PLACES))
        left = run * _PLACES
        count = min(_PLACES, x.shape[2] - left)
        for t in range(count):
            for b in range(len(inputs)):
                total = splat(x, 0)
                for k in range(x.shape[1]):
                    prefetch(source, (n, k, left + t + 2 * _PLACES, b * LANES))
                    total += load(source, (n, k, left + t, b * LANES))
                store(inputs, (b, t, 0), total)
        _multiply(inputs, weights, outputs, zeros)
        for k in range(x.shape[1]):
            for t in range(count):
                for b in range(len(outputs)):
                    at = n, k, left + t, b * LANES
                    store(x, at, load(x, at) + load(outputs, (b, t, 0)))
