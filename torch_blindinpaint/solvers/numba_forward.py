"""The fused CPU forward pass: many iterations in one trip through memory.

Rows stream through a ring of scratch slots that stays in the cache, each iteration two rows behind
the one before. Information travels two pixels in an iteration, so a tile with a halo that wide
gives exactly the pixels that the whole image would, and threads need not talk to each other.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from torch_blindinpaint.ops.simd import (
    FLUSH_DENORMALS,
    LANES,
    aligned_zeros,
    kernel,
    swap_float_mode,
)
from torch_blindinpaint.ops.threads import run_tasks, thread_count
from torch_blindinpaint.solvers.numba_rows import (
    FIELDS,
    VX,
    VY,
    Array,
    U,
    advance,
    border_table,
    merge_row,
    read_row,
)

Span = tuple[int, int]

# Wider images are cut into columns, so that the ring fits in a 1 MB cache.
_MAX_TILE_WIDTH = 768


def forward(arrays: Sequence[Array], radius: float, iterations: int) -> tuple[Array, Array]:
    """`reference.iterate` on C-contiguous arrays, for a dozen or two iterations at a time."""
    f, weight, u, v = arrays
    batch, channels, height, width = f.shape
    new_u, new_v = np.empty_like(u), np.empty_like(v)
    halo, ring = 2 * iterations + 2, 2 * iterations + 3

    def solve_tile(task: tuple[int, Span, Span]) -> None:
        sample, ys, xs = task
        top, bottom = max(ys[0] - halo, 0), min(ys[1] + halo, height)
        left, right = max(xs[0] - halo, 0), min(xs[1] + halo, width)
        borders = border_table(right - left, f.dtype)
        slots = np.zeros(bottom - top + 2, np.intp)
        slots[1:-1] = 1 + np.arange(bottom - top) % ring
        rows = aligned_zeros((slots.max() + 1, channels, FIELDS, *borders.shape[1:]), f.dtype)
        inputs = f[sample], weight[sample], u[sample], v[sample, 0], v[sample, 1]
        outputs = new_u[sample], new_v[sample, 0], new_v[sample, 1]
        _stream(
            rows, borders, slots, inputs, outputs, top, (left, right), ys, xs, radius, iterations
        )

    threads = thread_count(f.size * iterations)
    columns = _cut(width, -(-width // _MAX_TILE_WIDTH), 2 * LANES)
    whole = batch * len(columns)
    bands = 1 if whole >= 4 * threads else threads // np.gcd(whole, threads)
    rows = _cut(height, max(1, min(bands, height // halo)), 2)
    tasks = [(sample, ys, xs) for sample in range(batch) for ys in rows for xs in columns]
    run_tasks(solve_tile, tasks, threads)
    return new_u, new_v


def _cut(length: int, parts: int, multiple: int) -> list[Span]:
    """Nearly equal spans that start at multiples of an even number, which keeps red pixels red."""
    starts = [length * part // parts // multiple * multiple for part in range(parts)]
    return list(pairwise([*starts, length]))


@kernel
def _stream(
    rows: Array,
    borders: Array,
    slots: Array,
    inputs: tuple[Array, Array, Array, Array, Array],
    outputs: tuple[Array, Array, Array],
    top: int,
    columns: Span,
    ys: Span,
    xs: Span,
    radius: float,
    iterations: int,
) -> None:
    """Solve the tile that starts at row `top` and spans `columns`; write its part `ys` × `xs`."""
    mode = swap_float_mode(-1, FLUSH_DENORMALS)
    height, (left, right) = len(slots) - 2, columns
    first, last = ys[0] - top, ys[1] - top
    for newest in range(last + 2 * iterations + 1):
        if newest < height:
            vertical = (newest > 0) + (newest < height - 1)
            at = slots[newest + 1]
            read_row(rows, borders, at, inputs, top + newest, left, right - left, vertical)
        for k in range(iterations):
            i = newest - 1 - 2 * k
            if i >= first - 2 * (iterations - k):  # rows further up no longer reach the result
                advance(rows, borders, slots, i, radius)
        done = newest - 1 - 2 * iterations
        if done >= first:
            for c in range(rows.shape[1]):
                merge_row(rows, slots[done + 1], c, U, outputs[0], top + done, left, xs)
                merge_row(rows, slots[done + 1], c, VX, outputs[1], top + done, left, xs)
                merge_row(rows, slots[done + 1], c, VY, outputs[2], top + done, left, xs)
    swap_float_mode(0, mode)
