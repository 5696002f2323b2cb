"""The steps of a split Bregman iteration on one image row, in SIMD.

They work in a scratch array `[slot, channel, field, parity, column]`. A slot holds one image row,
with its even and odd columns apart, so that the red pixels of a row are contiguous, and so are the
black ones. Each half has `LANES` zeros on either side, and slot 0 stays zero: these stand in for
the neighbours that border pixels lack.
"""

from functools import lru_cache
from typing import Any

from numpy.typing import NDArray

from torch_blindinpaint.backends.numba.bregman.streams import DOWN
from torch_blindinpaint.backends.numba.jit import step
from torch_blindinpaint.backends.numba.simd import (
    LANES,
    aligned_zeros,
    evens,
    load,
    maximum,
    odds,
    splat,
    sqrt,
    store,
    zip_high,
    zip_low,
)
from torch_blindinpaint.backends.twins import RELAXATION

Array = NDArray[Any]
#: One sample's `(f, weight, u, vx, vy, radii)`. The last is `[1, H, W]`, or empty.
Inputs = tuple[Array, Array, Array, Array, Array, Array]

# The fields. The sweep is `U = GAIN·(neighbours of U + ∇ᵀQ) + PULL`, where `Q = d − b`.
# `RADIUS` exists only if each pixel has its own radius, and is used in channel 0 alone.
U, VX, VY, QX, QY, GAIN, PULL, RADIUS = range(8)
# The padding has a radius of zero, which must not lead to 0/0.
_MIN_SQUARED_RADIUS = 1e-30
# Rows of the `[2, parity, column]` table of borders: whether a column has a right neighbour, and
# how many neighbours it has in its row (−1 for the padding beyond the last column).
HAS_RIGHT, SIDEWAYS = range(2)


def field_count(radii: Array) -> int:
    """How many fields a slot needs. `radii` is empty if all pixels share one radius."""
    return RADIUS + 1 if radii.size else RADIUS


@lru_cache(maxsize=64)
def border_table(width: int, dtype: Any) -> Array:
    """What the steps need to know of the left and right borders of `width` columns."""
    vectors = -(-width // (2 * LANES))
    columns = aligned_zeros((2, (vectors + 2) * 2 * LANES), dtype)
    first, last = 2 * LANES, 2 * LANES + width - 1
    columns[HAS_RIGHT, first:last] = 1
    columns[SIDEWAYS] = -1
    columns[SIDEWAYS, first : last + 1] = 2
    columns[SIDEWAYS, first] -= 1
    columns[SIDEWAYS, last] -= 1
    table = aligned_zeros((2, 2, (vectors + 2) * LANES), dtype)
    table[:] = columns.reshape(2, -1, 2).transpose(0, 2, 1)
    return table


@step
def split_row(
    rows: Array, at: int, c: int, field: int, image: Array, y: int, left: int, width: int
) -> None:
    """Copy `image[c, y, left : left + width]` into a field, even and odd columns apart."""
    whole = width - width % (2 * LANES)
    for x in range(0, whole, 2 * LANES):
        a, b = load(image, (c, y, left + x)), load(image, (c, y, left + x + LANES))
        store(rows, (at, c, field, 0, LANES + x // 2), evens(a, b))
        store(rows, (at, c, field, 1, LANES + x // 2), odds(a, b))
    for x in range(whole, width):
        rows[at, c, field, x & 1, LANES + (x >> 1)] = image[c, y, left + x]


@step
def merge_row(
    rows: Array, at: int, c: int, field: int, image: Array, y: int, left: int, span: tuple[int, int]
) -> None:
    """The reverse of `split_row`, for the columns in `span`, which starts at an even one."""
    start, stop = span
    whole = stop - (stop - start) % (2 * LANES)
    for x in range(start, whole, 2 * LANES):
        j = LANES + (x - left) // 2
        even, odd = load(rows, (at, c, field, 0, j)), load(rows, (at, c, field, 1, j))
        store(image, (c, y, x), zip_low(even, odd))
        store(image, (c, y, x + LANES), zip_high(even, odd))
    for x in range(whole, stop):
        image[c, y, x] = rows[at, c, field, x & 1, LANES + ((x - left) >> 1)]


@step
def set_coefficients(rows: Array, borders: Array, at: int, c: int, vertical: int) -> None:
    """Turn the weight in `GAIN` and the data in `PULL` into the sweep's coefficients."""
    for p in range(2):
        for j in range(LANES, rows.shape[4] - LANES, LANES):
            weight, sideways = load(rows, (at, c, GAIN, p, j)), load(borders, (SIDEWAYS, p, j))
            inside = 1 - maximum(0 - sideways, 0)
            gain = inside / maximum(weight + sideways + vertical, 1)
            store(rows, (at, c, GAIN, p, j), gain)
            store(rows, (at, c, PULL, p, j), gain * weight * load(rows, (at, c, PULL, p, j)))


@step
def has_radii(rows: Array) -> bool:
    """Whether each pixel has its own radius."""
    return bool(rows.shape[2] > RADIUS)


@step
def radius_at(rows: Array, at: int, p: int, j: int, radius: float) -> tuple[Any, Any]:
    """The radius of a vector of pixels, and its square: their own if they have one."""
    if has_radii(rows):
        own = load(rows, (at, 0, RADIUS, p, j))
        return own, maximum(own * own, _MIN_SQUARED_RADIUS)
    return splat(rows, radius), splat(rows, radius * radius)


@step
def shrink(rows: Array, at: int, radius: float, channels: int) -> None:
    """From `V = d + b`, write `Q = d − b`, and leave `b + (1 − RELAXATION)·d` in `V`."""
    for p in range(2):
        for j in range(LANES, rows.shape[4] - LANES, LANES):
            total = splat(rows, 0)
            for c in range(channels):
                x, y = load(rows, (at, c, VX, p, j)), load(rows, (at, c, VY, p, j))
                total = total + x * x + y * y
            length, limit = radius_at(rows, at, p, j, radius)
            share = length / sqrt(maximum(total, limit))  # b = share·V
            to_q, to_v = 1 - 2 * share, (1 - RELAXATION) + RELAXATION * share
            for c in range(channels):
                x, y = load(rows, (at, c, VX, p, j)), load(rows, (at, c, VY, p, j))
                store(rows, (at, c, QX, p, j), to_q * x)
                store(rows, (at, c, QY, p, j), to_q * y)
                store(rows, (at, c, VX, p, j), to_v * x)
                store(rows, (at, c, VY, p, j), to_v * y)


@step
def sweep(rows: Array, above: int, at: int, below: int, p: int) -> None:
    """The Gauss–Seidel update of the row's pixels of column parity `p`."""
    other = 1 - p
    for c in range(rows.shape[1]):
        for j in range(LANES, rows.shape[4] - LANES, LANES):
            before, after = j + p - 1, j + p
            sideways = load(rows, (at, c, U, other, before)) + load(rows, (at, c, U, other, after))
            vertical = load(rows, (above, c, U, p, j)) + load(rows, (below, c, U, p, j))
            across = load(rows, (at, c, QX, other, before)) - load(rows, (at, c, QX, p, j))
            down = load(rows, (above, c, QY, p, j)) - load(rows, (at, c, QY, p, j))
            total = (sideways + vertical) + (across + down)
            u = load(rows, (at, c, GAIN, p, j)) * total + load(rows, (at, c, PULL, p, j))
            store(rows, (at, c, U, p, j), u)


@step
def differences(
    rows: Array, borders: Array, at: int, below: int, c: int, p: int, j: int
) -> tuple[Any, Any]:
    """∇U. For the last row, `below` is `at`."""
    u = load(rows, (at, c, U, p, j))
    across = (load(rows, (at, c, U, 1 - p, j + p)) - u) * load(borders, (HAS_RIGHT, p, j))
    return across, load(rows, (below, c, U, p, j)) - u


@step
def add_gradient(rows: Array, borders: Array, at: int, below: int) -> None:
    """Finish the iteration: `V += RELAXATION·∇U`."""
    for c in range(rows.shape[1]):
        for p in range(2):
            for j in range(LANES, rows.shape[4] - LANES, LANES):
                across, down = differences(rows, borders, at, below, c, p, j)
                store(rows, (at, c, VX, p, j), load(rows, (at, c, VX, p, j)) + RELAXATION * across)
                store(rows, (at, c, VY, p, j), load(rows, (at, c, VY, p, j)) + RELAXATION * down)


@step
def advance(
    rows: Array, borders: Array, slots: Array, i: int, direction: int, radius: float
) -> None:
    """One iteration's work at row `i`: its red pixels, then the black ones and `V` behind them.

    Row `r` is in `slots[r + 1]`. Call this for `i` from 0 `DOWN` to the height plus 1, or from the
    height `UP` to −1; both give the same bits. The next iteration may follow two rows behind.
    """
    height = len(slots) - 2
    # A sweep reads Q from the row above, and ∇U reads the row below, whatever the direction.
    shrunk, black, finished = (i, i - 1, i - 2) if direction == DOWN else (i - 1, i + 1, i + 1)
    if 0 <= shrunk < height:
        if rows.shape[1] == 1:  # a literal count lets the compiler drop the loops over channels
            shrink(rows, slots[shrunk + 1], radius, 1)
        else:
            shrink(rows, slots[shrunk + 1], radius, rows.shape[1])
    if 0 <= i < height:
        sweep(rows, slots[i], slots[i + 1], slots[i + 2], i & 1)
    if 0 <= black < height:
        sweep(rows, slots[black], slots[black + 1], slots[black + 2], i & 1)
    if 0 <= finished < height:
        add_gradient(rows, borders, slots[finished + 1], slots[min(finished + 2, height)])


@step
def read_row(
    rows: Array,
    borders: Array,
    at: int,
    inputs: Inputs,
    y: int,
    left: int,
    width: int,
    vertical: int,
) -> None:
    """Fill a slot from row `y` of the inputs. `vertical` counts the rows next to it: 0, 1 or 2."""
    f, weight, u, vx, vy, radii = inputs
    if has_radii(rows):
        split_row(rows, at, 0, RADIUS, radii, y, left, width)
    for c in range(rows.shape[1]):
        split_row(rows, at, c, PULL, f, y, left, width)
        split_row(rows, at, c, GAIN, weight, y, left, width)
        split_row(rows, at, c, U, u, y, left, width)
        split_row(rows, at, c, VX, vx, y, left, width)
        split_row(rows, at, c, VY, vy, y, left, width)
        set_coefficients(rows, borders, at, c, vertical)
