"""Sliding order statistics on the CPU: a sorting network, run on many windows side by side."""

from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from torch_blindinpaint.ops.simd import LANES, aligned_zeros, kernel, load, maximum, minimum, store
from torch_blindinpaint.ops.threads import run_tasks, thread_count

Array = NDArray[Any]

_BLOCK = 4 * LANES  # windows sorted at once: enough to hide the latency of a comparison


def order_statistics(planes: Array, size: int, ranks: Sequence[int], dilation: int) -> Array:
    """`windows.order_statistics` for a `[planes, H, W]` array."""
    count, height, width = planes.shape
    reach, spare = size // 2 * dilation, -width % _BLOCK
    padded = np.pad(planes, ((0, 0), (reach, reach), (reach, reach + spare)), "symmetric")
    padded = np.ascontiguousarray(padded)
    found = np.empty((len(ranks), count, height, width + spare), planes.dtype)
    network = _network(size * size, tuple(ranks))
    threads = thread_count(planes.size * size)

    def sort_rows(share: int) -> None:
        wires = aligned_zeros((size, size, _BLOCK), planes.dtype).reshape(-1, _BLOCK)
        first, last = (count * height * part // threads for part in (share, share + 1))
        _sort_windows(padded, found, wires, network, np.array(ranks), size, dilation, first, last)

    run_tasks(sort_rows, range(threads), threads)
    return np.ascontiguousarray(found[..., :width])


@cache
def _network(wires: int, ranks: tuple[int, ...]) -> Array:
    """The comparisons of a sorting network, less those that cannot reach the wanted ranks."""
    needed, kept = set(ranks), []
    for pair in reversed(list(_merge_exchange(wires))):
        if needed.intersection(pair):
            needed.update(pair)
            kept.append(pair)
    return np.array(kept[::-1], np.intp).reshape(-1, 2)


def _merge_exchange(wires: int) -> Iterator[tuple[int, int]]:
    """Batcher's merge-exchange sort."""
    powers = [1 << bit for bit in reversed(range((wires - 1).bit_length()))]
    for p in powers:
        passes = [(p, 0)] + [(q - p, p) for q in powers if q > p]
        for distance, bit in passes:
            yield from ((i, i + distance) for i in range(wires - distance) if i & p == bit)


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
        for x in range(0, found.shape[3], _BLOCK):
            for dy in range(size):
                for dx in range(size):
                    for j in range(0, _BLOCK, LANES):
                        value = load(padded, (plane, y + dy * dilation, x + dx * dilation + j))
                        store(wires, (dy * size + dx, j), value)
            for pair in range(len(network)):
                low, high = network[pair, 0], network[pair, 1]
                for j in range(0, _BLOCK, LANES):
                    a, b = load(wires, (low, j)), load(wires, (high, j))
                    store(wires, (low, j), minimum(a, b))
                    store(wires, (high, j), maximum(a, b))
            for index in range(len(ranks)):
                for j in range(0, _BLOCK, LANES):
                    store(found, (index, plane, y, x + j), load(wires, (ranks[index], j)))
