"""The fused CPU forward pass: many iterations in one trip through memory.

Rows stream through a ring of scratch slots that stays in the cache, each iteration two rows behind
the one before.
"""

from collections.abc import Sequence
from functools import lru_cache
from itertools import cycle

import numpy as np

from torch_blindinpaint.backends.numba.bregman.rows import (
    VX,
    VY,
    Array,
    Inputs,
    U,
    advance,
    border_table,
    field_count,
    merge_row,
    read_row,
)
from torch_blindinpaint.backends.numba.bregman.streams import (
    DOWN,
    STREAMS_TAKEN,
    StreamPlan,
    plan_tiles,
)
from torch_blindinpaint.backends.numba.counters import fetch_add
from torch_blindinpaint.backends.numba.jit import kernel, step
from torch_blindinpaint.backends.numba.simd import (
    FLUSH_DENORMALS,
    LANES,
    aligned_empty,
    splat,
    store,
    swap_float_mode,
)
from torch_blindinpaint.backends.numba.threads import run_tasks, thread_count


def forward(arrays: Sequence[Array], radius: float, passes: Sequence[int]) -> tuple[Array, Array]:
    """`gauss_seidel.iterate` on C-contiguous arrays. `passes` lists the iterations of each pass.

    The arrays are `(f, weight, u, v, radii)`. `radii` is `[B, 1, H, W]` and replaces `radius`, or
    is an empty `[B, 1, 0, 0]`.
    """
    f, weight, u, v, radii = arrays
    buffers = [(np.empty_like(u), np.empty_like(v)) for _ in passes[:2]]
    for iterations, results in zip(passes, cycle(buffers)):
        _run_pass((f, weight, u, v, radii), results, radius, iterations)
        u, v = results
    return u, v


def _run_pass(
    arrays: tuple[Array, ...], results: tuple[Array, Array], radius: float, iterations: int
) -> None:
    f, *_, radii = arrays
    batch, channels, height, width = f.shape
    threads = thread_count(f.size * iterations)
    plan = plan_tiles(batch, height, width, iterations, threads)
    in_flight = min(height, 2 * iterations + 3)
    borders, slots = border_table(plan.width, f.dtype), _ring_slots(height, in_flight)
    # Every second ring stays untouched. Adjacent ones slow two threads by a fifth on narrow images.
    ring = in_flight + 1, channels, field_count(radii), *borders.shape[1:]
    rings = aligned_empty((2 * threads - 1, *ring), f.dtype)
    # Numba types a tuple slowly, and with the GIL held, so the threads get plain arguments.
    shared = *plan, borders, slots, *arrays, *results, radius
    run_tasks(lambda seat: _take_streams(rings[2 * seat], *shared), range(threads), threads)


@lru_cache(maxsize=64)
def _ring_slots(height: int, in_flight: int) -> Array:
    return np.pad(1 + np.arange(height) % in_flight, 1)


@kernel
def _take_streams(
    rows: Array,
    streams: Array,
    counters: Array,
    width: int,
    iterations: int,
    borders: Array,
    slots: Array,
    f: Array,
    weight: Array,
    u: Array,
    v: Array,
    radii: Array,
    new_u: Array,
    new_v: Array,
    radius: float,
) -> None:
    """One thread's share of the plan, in its own ring of `rows`."""
    mode = swap_float_mode(-1, FLUSH_DENORMALS)
    plan = StreamPlan(streams, counters, width, iterations)
    taken = fetch_add(plan.counters, STREAMS_TAKEN, 1)
    while taken < len(plan.streams):
        stream = plan.streams[taken]
        counter, n, _, direction = stream[:4]
        # Help with a tile only if it will outlast the filling of the ring.
        if direction == DOWN or fetch_add(plan.counters, counter, 0) > 2 * plan.iterations:
            inputs = f[n], weight[n], u[n], v[n, 0], v[n, 1], radii[n]
            outputs = new_u[n], new_v[n, 0], new_v[n, 1]
            _clear(rows)
            _stream(plan, stream, rows, borders, slots, inputs, outputs, radius)
        taken = fetch_add(plan.counters, STREAMS_TAKEN, 1)
    swap_float_mode(0, mode)


@step
def _clear(rows: Array) -> None:
    for slot, c, field, p in np.ndindex(rows.shape[:4]):
        for j in range(0, rows.shape[4], LANES):
            store(rows, (slot, c, field, p, j), splat(rows, 0))


@step
def _stream(
    plan: StreamPlan,
    stream: Array,
    rows: Array,
    borders: Array,
    slots: Array,
    inputs: Inputs,
    outputs: tuple[Array, Array, Array],
    radius: float,
) -> None:
    """Claim a row, read one further on, advance each iteration, write the claimed row; repeat."""
    counter, _, first, direction, left, start, stop = stream
    height, lag = len(slots) - 2, 2 * plan.iterations + 1
    t = 0
    while t < 2 * lag or fetch_add(plan.counters, counter, -1) > 0:
        newest = first + direction * (t - lag)
        if 0 <= newest < height:
            vertical = (newest > 0) + (newest < height - 1)
            read_row(rows, borders, slots[newest + 1], inputs, newest, left, plan.width, vertical)
        # Until `t` passes 4k, nothing that iteration k does would reach the first row.
        for k in range(min(plan.iterations, (t + 3) // 4)):
            advance(rows, borders, slots, newest - direction * (1 + 2 * k), direction, radius)
        if t >= 2 * lag:
            done = newest - direction * lag
            for c in range(rows.shape[1]):
                merge_row(rows, slots[done + 1], c, U, outputs[0], done, left, (start, stop))
                merge_row(rows, slots[done + 1], c, VX, outputs[1], done, left, (start, stop))
                merge_row(rows, slots[done + 1], c, VY, outputs[2], done, left, (start, stop))
        t += 1
