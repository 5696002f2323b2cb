"""Sliding order statistics on the CPU: a sorting network, run on many windows side by side."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from torch_blindinpaint.backends.numba.jit import kernel, step
from torch_blindinpaint.backends.numba.simd import (
    LANES,
    aligned_zeros,
    load,
    maximum,
    minimum,
    store,
)
from torch_blindinpaint.backends.numba.threads import run_tasks, shares, thread_count
from torch_blindinpaint.ops.networks import selection_network

Array = NDArray[Any]

BLOCK = 4 * LANES  # windows sorted at once: enough to hide the latency of a comparison


def order_statistics(planes: Array, size: int, ranks: Sequence[int], dilation: int) -> Array:
    """`windows.rank_planes` for a `[planes, H, W]` array."""
    count, height, width = planes.shape
    spare = -width % BLOCK
    padded = mirrored(planes, size // 2 * dilation, spare)
    found = np.empty((len(ranks), count, height, width + spare), planes.dtype)
    network = sorting_network(size * size, tuple(ranks))
    threads = thread_count(planes.size * size)

    def sort_rows(rows: tuple[int, int]) -> None:
        wires = aligned_zeros((size * size, BLOCK), planes.dtype)
        _sort_windows(padded, found, wires, network, np.array(ranks), size, dilation, *rows)

    run_tasks(sort_rows, shares(count * height, threads), threads)
    return np.ascontiguousarray(found[..., :width])


def mirrored(planes: Array, reach: int, spare: int = 0) -> Array:
    """The planes with mirrored margins, and `spare` more columns to fill the last vector."""
    margins = (0, 0), (reach, reach), (reach, reach + spare)
    return np.ascontiguousarray(np.pad(planes, margins, "symmetric"))


@cache
def sorting_network(wires: int, ranks: tuple[int, ...]) -> Array:
    """The pairs of wires that `selection_network` compares."""
    return np.array(selection_network(wires, ranks), np.intp).reshape(-1, 4)[:, :2].copy()


@step
def sort_wires(wires: Array, network: Array) -> None:
    """Run a sorting network down each column of a `[wires, BLOCK]` array."""
    for pair in range(len(network)):
        low, high = network[pair, 0], network[pair, 1]
        for j in range(0, BLOCK, LANES):
            a, b = load(wires, (low, j)), load(wires, (high, j))
            store(wires, (low, j), minimum(a, b))
            store(wires, (high, j), maximum(a, b))


@kernel
def _sort_windows(
    padded: Array,
    found: Array,
    wires: Array,
    network: Array,
    ranks: Array,
    size: int,
    dilation: int,
    first: int,
    last: int,
) -> None:
    for row in range(first, last):
        plane, y = divmod(row, found.shape[2])
        for x in range(0, found.shape[3], BLOCK):
            for dy in range(size):
                for dx in range(size):
                    for j in range(0, BLOCK, LANES):
                        value = load(padded, (plane, y + dy * dilation, x + dx * dilation + j))
                        store(wires, (dy * size + dx, j), value)
            sort_wires(wires, network)
            for index in range(len(ranks)):
                for j in range(0, BLOCK, LANES):
                    store(found, (index, plane, y, x + j), load(wires, (ranks[index], j)))
