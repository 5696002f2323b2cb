"""How the fused forward pass cuts a batch into tiles, and in what order threads take them.

Information travels two pixels in an iteration, so a tile with a halo that wide gives exactly the
pixels that the whole image would. Every tile has two streams of rows: one down from its top, and
one up from its bottom for a thread that finds no fresh tile. They stop where they meet, so a slow
or late core does less of the work, and no thread waits for another.
"""

import math
from functools import lru_cache
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from torch_blindinpaint.backends.numba.threads import shares

DOWN, UP = 1, -1
STREAMS_TAKEN = 0

# Wider images are cut into columns, so that the rows in flight fit in a 1 MB cache.
_MAX_WIDTH = 768
# Each counter has a cache line to itself, or the threads would keep taking it from each other.
_COUNTER_SPACING = 8


class StreamPlan(NamedTuple):
    """The streams of one pass."""

    #: In the order they are taken: `(counter, sample, first row, direction, left, start, stop)`.
    #: A stream reads `width` columns from `left`, and writes those from `start` to `stop`.
    streams: NDArray[np.int64]
    #: `STREAMS_TAKEN`, and at a stream's `counter` the rows that its tile has left.
    counters: NDArray[np.int64]
    width: int
    iterations: int


def plan_tiles(batch: int, height: int, width: int, iterations: int, threads: int) -> StreamPlan:
    """A plan with fresh counters, for threads to share."""
    streams, counters, *rest = _plan(batch, height, width, iterations, threads)
    return StreamPlan(streams, counters.copy(), *rest)


@lru_cache(maxsize=64)
def _plan(batch: int, height: int, width: int, iterations: int, threads: int) -> StreamPlan:
    halo = 2 * iterations + 2
    tile_width, columns = _columns(width, halo)
    strips, pairs = batch * len(columns), (threads + 1) // 2
    bands = 1 if strips >= 4 * pairs else pairs // math.gcd(strips, pairs)
    tiles = list(product(range(batch), shares(height, min(bands, -(-height // halo))), columns))

    counters = np.zeros((1 + len(tiles)) * _COUNTER_SPACING, np.int64)
    down, up = [], []
    for number, (sample, (top, bottom), column) in enumerate(tiles, 1):
        counter = number * _COUNTER_SPACING
        counters[counter] = bottom - top
        down.append((counter, sample, top, DOWN, *column))
        up.append((counter, sample, bottom - 1, UP, *column))
    # The tiles that were begun last have the most rows left.
    return StreamPlan(np.array(down + up[::-1], np.int64), counters, tile_width, iterations)


def _columns(width: int, halo: int) -> tuple[int, list[tuple[int, int, int]]]:
    """The one width that all tiles read, and the `(left, start, stop)` of each.

    They start at even columns, which keeps red pixels red.
    """
    if width <= _MAX_WIDTH:
        return width, [(0, 0, width)]
    inner, count = width - 2 * halo, -(-width // _MAX_WIDTH)
    stride = 2 * -(-inner // (2 * count))
    tile_width = stride + 2 * halo + width % 2
    spans = pairwise([0, *range(halo + stride, halo + inner, stride), width])
    return tile_width, [
        (min(max(start - halo, 0), width - tile_width), start, stop) for start, stop in spans
    ]
