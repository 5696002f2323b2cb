"""The fused CPU backward pass: replay a few iterations from their input, then run them in reverse.

The adjoint of a red-black sweep is the same sweep with black first. So the adjoint lives in a
second scratch array of the same layout, whose fields hold:

- `U`: the gradient of the sweep's right-hand side;
- `QX`, `QY`: `RELAXATION` times the gradient of `v`;
- `PULL`: the gradient that arrives for `u`, during the last iteration only;
- `VX`, `VY`: the running sums for the gradients of `f` and of `weight`;
- `RADIUS`: the running sum for the gradient of each pixel's radius, if it has its own.
"""

from collections.abc import Sequence

import numpy as np

from torch_blindinpaint.backends.numba.bregman.rows import (
    GAIN,
    HAS_RIGHT,
    PULL,
    QX,
    QY,
    RADIUS,
    VX,
    VY,
    Array,
    Inputs,
    U,
    advance,
    border_table,
    differences,
    field_count,
    has_radii,
    merge_row,
    radius_at,
    read_row,
    split_row,
    sweep,
)
from torch_blindinpaint.backends.numba.bregman.streams import DOWN
from torch_blindinpaint.backends.numba.jit import kernel, step
from torch_blindinpaint.backends.numba.simd import (
    FLUSH_DENORMALS,
    LANES,
    aligned_empty,
    load,
    maximum,
    splat,
    sqrt,
    store,
    swap_float_mode,
    where_greater,
)
from torch_blindinpaint.backends.numba.threads import run_tasks, thread_count
from torch_blindinpaint.backends.twins import RELAXATION

F_SUM, WEIGHT_SUM, RADIUS_SUM = VX, VY, RADIUS
DATA = PULL  # once the replay is over, the forward scratch keeps `f` here


def backward(
    inputs: Sequence[Array], grads: Sequence[Array], radius: float, iterations: int
) -> tuple[Array, Array, Array, Array, Array]:
    """The gradients of `forward`'s `(f, weight, u, v, radii)`, from those of its two results."""
    (f, weight, u, v, radii), (grad_u, grad_v) = inputs, grads
    batch, channels, height, width = f.shape
    to_f, to_weight, to_u, to_v, to_radii = (np.empty_like(array) for array in inputs)
    borders = border_table(width, f.dtype)
    fields, halves = field_count(radii), borders.shape[1:]
    slots = np.arange(height + 2) % (height + 1)
    threads = min(batch, thread_count(3 * f.size * iterations))

    def solve_samples(first: int) -> None:
        rows, adjoint = aligned_empty((2, height + 1, channels, fields, *halves), f.dtype)
        tape = aligned_empty((iterations, height + 1, channels, 3, *halves), f.dtype)
        for n in range(first, batch, threads):
            sample = f[n], weight[n], u[n], v[n, 0], v[n, 1], radii[n]
            rows.fill(0)
            _replay(rows, tape, borders, slots, sample, radius)
            adjoint.fill(0)
            arriving = grad_u[n], grad_v[n, 0], grad_v[n, 1]
            leaving = to_f[n], to_weight[n], to_u[n], to_v[n, 0], to_v[n, 1], to_radii[n]
            _reverse(adjoint, rows, tape, borders, slots, arriving, leaving, radius)

    run_tasks(solve_samples, range(threads), threads)
    to_f *= weight
    to_v /= RELAXATION
    return to_f, to_weight, to_u, to_v, to_radii


@step
def _copy(target: Array, source: Array, at: int, field: int) -> None:
    for c in range(source.shape[1]):
        for p in range(2):
            for j in range(LANES, source.shape[4] - LANES, LANES):
                store(target, (at, c, field, p, j), load(source, (at, c, field, p, j)))


@step
def _fill(rows: Array, at: int, field: int, p: int, value: float) -> None:
    for c in range(rows.shape[1]):
        for j in range(LANES, rows.shape[4] - LANES, LANES):
            store(rows, (at, c, field, p, j), splat(rows, value))


@kernel
def _replay(
    rows: Array,
    tape: Array,
    borders: Array,
    slots: Array,
    inputs: Inputs,
    radius: float,
) -> None:
    """Run the iterations again, recording `v` before each and `u` after it."""
    mode = swap_float_mode(-1, FLUSH_DENORMALS)
    _, height, width = inputs[0].shape
    for y in range(height):
        read_row(rows, borders, y + 1, inputs, y, 0, width, (y > 0) + (y < height - 1))
    for k in range(len(tape)):
        record = tape[k]
        for i in range(height + 2):
            if i < height:
                _copy(record, rows, i + 1, VX)
                _copy(record, rows, i + 1, VY)
            advance(rows, borders, slots, i, DOWN, radius)
            if 1 <= i <= height:
                _copy(record, rows, i, U)
    for y in range(height):
        for c in range(rows.shape[1]):
            split_row(rows, y + 1, c, DATA, inputs[0], y, 0, width)
    swap_float_mode(0, mode)


@kernel
def _reverse(
    adjoint: Array,
    rows: Array,
    tape: Array,
    borders: Array,
    slots: Array,
    arriving: tuple[Array, Array, Array],
    leaving: Inputs,
    radius: float,
) -> None:
    mode = swap_float_mode(-1, FLUSH_DENORMALS)
    channels, height, width = arriving[0].shape
    for y in range(height):
        _read_gradients(adjoint, rows, borders, arriving, y)

    for k in range(len(tape) - 1, -1, -1):
        record = tape[k]
        for i in range(height + 2):
            black = 1 - (i & 1)
            if i < height:
                sweep(adjoint, slots[i], slots[i + 1], slots[i + 2], black)
            if 1 <= i <= height:
                sweep(adjoint, slots[i - 1], slots[i], slots[i + 1], black)  # red, one row up
            if i >= 2:
                below = min(i, height)
                if channels == 1:  # a literal count, as in `advance`
                    _unshrink(adjoint, rows, record, borders, i - 1, below, radius, 1)
                else:
                    _unshrink(adjoint, rows, record, borders, i - 1, below, radius, channels)
                if k == len(tape) - 1:
                    _fill(adjoint, i - 1, PULL, 0, 0)
                    _fill(adjoint, i - 1, PULL, 1, 0)

    for y in range(height):
        for c in range(channels):
            merge_row(adjoint, y + 1, c, F_SUM, leaving[0], y, 0, (0, width))
            merge_row(adjoint, y + 1, c, WEIGHT_SUM, leaving[1], y, 0, (0, width))
            merge_row(adjoint, y + 1, c, QX, leaving[3], y, 0, (0, width))
            merge_row(adjoint, y + 1, c, QY, leaving[4], y, 0, (0, width))
        if has_radii(rows):
            merge_row(adjoint, y + 1, 0, RADIUS_SUM, leaving[5], y, 0, (0, width))
        for p in range(2):
            _fill(adjoint, y + 1, QX, p, 0)
            _fill(adjoint, y + 1, QY, p, 0)
            _fill(adjoint, y + 1, GAIN, p, 1)
    # Only the black pixels of the first `u` were read, each by its red neighbours.
    for y in range(height):
        sweep(adjoint, slots[y], slots[y + 1], slots[y + 2], 1 - (y & 1))
    for y in range(height):
        _fill(adjoint, y + 1, U, y & 1, 0)
        for c in range(channels):
            merge_row(adjoint, y + 1, c, U, leaving[2], y, 0, (0, width))
    swap_float_mode(0, mode)


@step
def _read_gradients(
    adjoint: Array, rows: Array, borders: Array, arriving: tuple[Array, Array, Array], y: int
) -> None:
    channels, height, width = arriving[0].shape
    at = y + 1
    _copy(adjoint, rows, at, GAIN)
    for c in range(channels):
        split_row(adjoint, at, c, PULL, arriving[0], y, 0, width)
        split_row(adjoint, at, c, QX, arriving[1], y, 0, width)
        split_row(adjoint, at, c, QY, arriving[2], y, 0, width)
        for p in range(2):
            for j in range(LANES, rows.shape[4] - LANES, LANES):
                pull, x, down = (at, c, PULL, p, j), (at, c, QX, p, j), (at, c, QY, p, j)
                has_right = load(borders, (HAS_RIGHT, p, j))
                store(adjoint, pull, load(adjoint, pull) * load(adjoint, (at, c, GAIN, p, j)))
                store(adjoint, x, load(adjoint, x) * RELAXATION * has_right)
                store(adjoint, down, load(adjoint, down) * (RELAXATION * (y < height - 1)))


@step
def _unshrink(
    adjoint: Array,
    rows: Array,
    record: Array,
    borders: Array,
    at: int,
    below: int,
    radius: float,
    channels: int,
) -> None:
    """Carry the gradients of one row back through the shrinkage, and add to the running sums."""
    keep = 1 - RELAXATION
    for p in range(2):
        for j in range(LANES, rows.shape[4] - LANES, LANES):
            squared, along = splat(rows, 0), splat(rows, 0)
            for c in range(channels):
                x, y = load(record, (at, c, VX, p, j)), load(record, (at, c, VY, p, j))
                across, down = differences(adjoint, borders, at, below, c, p, j)
                to_bx = load(adjoint, (at, c, QX, p, j)) - 2 * across
                to_by = load(adjoint, (at, c, QY, p, j)) - 2 * down
                squared, along = squared + x * x + y * y, along + x * to_bx + y * to_by
            # Outside the ball, the projection's Jacobian is share·(I − v vᵀ/|v|²).
            length, limit = radius_at(rows, at, p, j, radius)
            inverse = 1 / maximum(squared, limit)
            share = length * sqrt(inverse)
            along = where_greater(squared, limit, along, splat(rows, 0))
            radial = along * inverse
            if has_radii(rows):  # and its derivative in the radius is v/|v|
                radius_sum = (at, 0, RADIUS_SUM, p, j)
                store(adjoint, radius_sum, load(adjoint, radius_sum) + along * sqrt(inverse))
            for c in range(channels):
                x, y = load(record, (at, c, VX, p, j)), load(record, (at, c, VY, p, j))
                across, down = differences(adjoint, borders, at, below, c, p, j)
                qx, qy = load(adjoint, (at, c, QX, p, j)), load(adjoint, (at, c, QY, p, j))
                to_x = across + share * (qx - 2 * across - radial * x)
                to_y = down + share * (qy - 2 * down - radial * y)
                store(adjoint, (at, c, QX, p, j), RELAXATION * to_x + keep * qx)
                store(adjoint, (at, c, QY, p, j), RELAXATION * to_y + keep * qy)

                to_sum = load(adjoint, (at, c, U, p, j))
                misfit = load(rows, (at, c, DATA, p, j)) - load(record, (at, c, U, p, j))
                f_sum, weight_sum = (at, c, F_SUM, p, j), (at, c, WEIGHT_SUM, p, j)
                store(adjoint, f_sum, load(adjoint, f_sum) + to_sum)
                store(adjoint, weight_sum, load(adjoint, weight_sum) + to_sum * misfit)
