"""The fused CPU forward pass: many iterations in one trip through memory.

Rows stream through a ring of scratch slots that stays in the cache, each iteration two rows behind
the one before. Information travels two pixels in an iteration, so a tile with a halo that wide
gives exactly the pixels that the whole image would, and threads need not talk to each other.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from torch_blindinpaint.ops.simd import (
    FLUSH_DENORMALS,
    LANES,
    aligned_empty,
    kernel,
    splat,
    store,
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


class _Tile(NamedTuple):
    """The part `ys` × `xs` of a sample. With its halo it starts at `top` and spans `columns`."""

    ys: Span
    xs: Span
    top: int
    columns: Span
    slots: Array


def forward(arrays: Sequence[Array], radius: float, iterations: int) -> tuple[Array, Array]:
    """`reference.iterate` on C-contiguous arrays, for a dozen or two iterations at a time."""
    f, weight, u, v = arrays
    batch, channels, height, width = f.shape
    new_u, new_v = np.empty_like(u), np.empty_like(v)

    def solve_tile(task: tuple[int, _Tile]) -> None:  # it holds the GIL until `_stream` starts
        n, (ys, xs, top, columns, slots) = task
        borders = border_table(columns[1] - columns[0], f.dtype)
        depth = min(len(slots) - 2, _ring(iterations)) + 1
        rows = aligned_empty((depth, channels, FIELDS, *borders.shape[1:]), f.dtype)
        inputs = f[n], weight[n], u[n], v[n, 0], v[n, 1]
        outputs = new_u[n], new_v[n, 0], new_v[n, 1]
        _stream(rows, borders, slots, inputs, outputs, top, columns, ys, xs, radius, iterations)

    threads, across = thread_count(f.size * iterations), -(-width // _MAX_TILE_WIDTH)
    whole = batch * across
    down = 1 if whole >= 4 * threads else threads // math.gcd(whole, threads)
    tiles = _tiles(height, width, down, across, iterations)
    run_tasks(solve_tile, list(product(range(batch), tiles)), threads)
    return new_u, new_v


def _ring(iterations: int) -> int:
    """How many rows are in flight at once."""
    return 2 * iterations + 3


@lru_cache(maxsize=64)
def _tiles(height: int, width: int, down: int, across: int, iterations: int) -> list[_Tile]:
    halo, tiles = 2 * iterations + 2, []
    for ys in _cut(height, max(1, min(down, height // halo)), 2):
        top, bottom = max(ys[0] - halo, 0), min(ys[1] + halo, height)
        slots = np.pad(1 + np.arange(bottom - top) % _ring(iterations), 1)
        for xs in _cut(width, across, 2 * LANES):
            tiles.append(
                _Tile(ys, xs, top, (max(xs[0] - halo, 0), min(xs[1] + halo, width)), slots)
            )
    return tiles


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
    """Solve one `_Tile`."""
    for slot, c, field, p in np.ndindex(rows.shape[:4]):
        for j in range(0, rows.shape[4], LANES):
            store(rows, (slot, c, field, p, j), splat(rows, 0))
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
