"""3×3 convolutions by Winograd's F(4×4, 3×3): a quarter of the multiplications.

Each 6×6 patch `d` gives a 4×4 tile of the output as `Aᵀ [Σ (G g Gᵀ) ⊙ (Bᵀ d B)] A`, summed over
the input channels. So the work is 36 matrix products between two cheap transforms (Lavin and Gray,
2016). Images are float32 `[N, H, W, C]` with zeros beyond their borders, and every channel count
is a multiple of `LANES`.

Transformed tiles lie in flat arrays, ordered as `[blocks of channels, 36, tiles, LANES]`. The steps
between a tile's 36 vectors are then constants, and take no arithmetic to address.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from torch_blindinpaint.backends.numba.jit import kernel, step
from torch_blindinpaint.backends.numba.products import (
    HAS_WIDE_REGISTERS,
    PLACES,
    add_products,
    multiply,
    row_loader,
    store_rows,
)
from torch_blindinpaint.backends.numba.simd import (
    LANES,
    aligned_empty,
    aligned_zeros,
    load,
    location,
    magnitude,
    prefetch,
    splat,
    store,
    where_greater,
)
from torch_blindinpaint.backends.numba.threads import run_tasks, shares, thread_count

Array = NDArray[Any]
Place = tuple[int, int, int]  # a tile's sample, top row and left column

# Tiles that are transformed at once, so that they stay in the cache: for the output, and for the
# gradient in the filters.
_TILES, _GRADIENT_TILES = 18, 35
_STEP, _GRADIENT_STEP = _TILES * LANES, _GRADIENT_TILES * LANES
_CHANNEL_SUMS = 16 if HAS_WIDE_REGISTERS else 4  # of the gradient, that fit in the registers
_load_channel_sums = row_loader(_CHANNEL_SUMS)


def convolve(
    image: Array,
    taps: Array,
    bias: Array,
    other: Array,
    result: Array,
    absolute: bool,
    times_sign: bool,
) -> None:
    """Fill `result` with the correlation by `taps`, of shape `[inputs, 3, 3, outputs]`.

    With `absolute`, it is that of the image's absolute value. `other` is then added: it is shaped
    like the result, but may lack any of the last channels, or be the result itself. With
    `times_sign`, the result is multiplied by the sign of `other` instead.
    """
    filters = aligned_empty((36, taps.shape[3] // LANES, len(taps), LANES), np.float32)
    _transform_filters(taps, filters, np.empty((6, 3, LANES), np.float32))
    threads = thread_count(result.size)

    def run(span: tuple[int, int]) -> None:
        scratch = _scratch(_TILES, image, result)
        _convolve(image, filters, (bias, other, times_sign), result, scratch, absolute, *span)

    run_tasks(run, shares(_tile_count(image), threads), threads)


def weight_gradient(image: Array, gradient: Array, absolute: bool) -> Array:
    """`[outputs, 3, 3, inputs]`: the gradient in the taps, from that in the result."""
    threads, inputs, outputs = thread_count(gradient.size), image.shape[3], gradient.shape[3]
    spans = shares(_tile_count(image), threads)
    taps = np.empty((threads, outputs, 3, 3, inputs), np.float32)

    def run(part: int) -> None:
        scratch = _scratch(_GRADIENT_TILES, image, gradient)
        total = aligned_zeros((inputs // LANES, 36, outputs, LANES), np.float32)
        _filter_gradient(image, gradient, total, scratch, absolute, *spans[part])
        _gather_taps(total.ravel(), taps[part])

    run_tasks(run, range(threads), threads)
    return taps[0] if threads == 1 else taps.sum(0)


def _tile_count(image: Array) -> int:
    return int(len(image) * -(-image.shape[1] // 4) * -(-image.shape[2] // 4))


def _scratch(tiles: int, *images: Array) -> tuple[Array, ...]:
    """Room for the transformed tiles of each image, then for one patch."""
    first, second = (36 * tiles * image.shape[3] for image in images)
    room = aligned_empty((first + second + 36 * LANES,), np.float32)
    return room[:first], room[first : first + second], room[first + second :]


@step
def _place(image: Array, tile: int) -> Place:
    rows, column = divmod(tile, (image.shape[2] + 3) // 4)
    sample, row = divmod(rows, (image.shape[1] + 3) // 4)
    return sample, 4 * row, 4 * column


@step
def _next(image: Array, place: Place) -> Place:
    """The following tile's place, without the divisions, which cost a tenth of a tile's time."""
    n, top, left = place
    if left + 4 < image.shape[2]:
        return n, top, left + 4
    return (n, top + 4, 0) if top + 4 < image.shape[1] else (n + 1, 0, 0)


@step
def _fetch_row(image: Array, n: int, y: int, x: int) -> None:
    """Ask for four pixels of a coming tile, so that memory works while the products are summed."""
    for c in range(0, image.shape[3], LANES):
        for k in range(4):
            prefetch(location(image, (n, y, x + k, c)))


@step
def _read(image: Array, n: int, y: int, x: int, c: int, inside: bool) -> Any:
    if inside or (0 <= y < image.shape[1] and 0 <= x < image.shape[2]):
        return load(image, (n, y, x, c))
    return splat(image, 0)


@step
def _put(to: Array, at: int, offset: int, value: Any) -> None:
    store(to, (at + offset,), value)


@step
def _get(values: Array, at: int, offset: int) -> Any:
    return load(values, (at + offset,))


@step
def _b(d0: Any, d1: Any, d2: Any, d3: Any, d4: Any, d5: Any, to: Array, at: int, gap: int) -> None:
    """Store `Bᵀ d`."""
    _put(to, at, 0, 4 * d0 + (d4 - 5 * d2))
    _put(to, at, 5 * gap, 4 * d1 + (d5 - 5 * d3))
    even, odd = d4 - 4 * d2, d3 + -4 * d1
    _put(to, at, gap, even + odd)
    _put(to, at, 2 * gap, even - odd)
    even, odd = d4 - d2, d3 - d1
    _put(to, at, 3 * gap, even + 2 * odd)
    _put(to, at, 4 * gap, even - 2 * odd)


@step
def _a(d0: Any, d1: Any, d2: Any, d3: Any, to: Array, at: int, gap: int) -> None:
    """Store `A d`."""
    _put(to, at, 0, d0)
    _put(to, at, 5 * gap, d3)
    even, odd = d0 + d2, d1 + d3
    _put(to, at, gap, even + odd)
    _put(to, at, 2 * gap, even - odd)
    even, odd = d0 + 4 * d2, d1 + 4 * d3
    _put(to, at, 3 * gap, even + 2 * odd)
    _put(to, at, 4 * gap, even - 2 * odd)


@step
def _four(values: Array, at: int, gap: int) -> tuple[Any, Any, Any, Any]:
    first, second = _get(values, at, 0), _get(values, at, gap)
    return first, second, _get(values, at, 2 * gap), _get(values, at, 3 * gap)


@step
def _a_transposed(values: Array, at: int, gap: int) -> tuple[Any, Any, Any, Any]:
    m0, m1, m2, m3 = _four(values, at, gap)
    m4, m5 = _get(values, at, 4 * gap), _get(values, at, 5 * gap)
    near, far, near_odd, far_odd = m1 + m2, m3 + m4, m1 - m2, m3 - m4
    return m0 + near + far, near_odd + 2 * far_odd, near + 4 * far, near_odd + 8 * far_odd + m5


@step
def _transform_columns(
    image: Array, absolute: bool, place: Place, c: int, half: Array, inside: bool
) -> None:
    n, y, left = place
    for j in range(6):
        x = left + j - 1
        d0, d1 = _read(image, n, y - 1, x, c, inside), _read(image, n, y, x, c, inside)
        d2, d3 = _read(image, n, y + 1, x, c, inside), _read(image, n, y + 2, x, c, inside)
        d4, d5 = _read(image, n, y + 3, x, c, inside), _read(image, n, y + 4, x, c, inside)
        if absolute:
            d0, d1, d2 = magnitude(d0), magnitude(d1), magnitude(d2)
            d3, d4, d5 = magnitude(d3), magnitude(d4), magnitude(d5)
        _b(d0, d1, d2, d3, d4, d5, half, j * LANES, 6 * LANES)


@step
def _transform_patch(
    image: Array, absolute: bool, place: Place, half: Array, to: Array, at: int, gap: int
) -> None:
    inside = 0 < place[1] < image.shape[1] - 4 and 0 < place[2] < image.shape[2] - 4
    for block in range(image.shape[3] // LANES):
        if inside:  # compiled apart, with no test of the borders
            _transform_columns(image, absolute, place, block * LANES, half, True)
        else:
            _transform_columns(image, absolute, place, block * LANES, half, False)
        for p in range(0, 36, 6):
            d0, d1, d2, d3 = _four(half, p * LANES, LANES)
            d4, d5 = _get(half, p * LANES, 4 * LANES), _get(half, p * LANES, 5 * LANES)
            _b(d0, d1, d2, d3, d4, d5, to, at + (36 * block + p) * gap, gap)


@step
def _transform_gradient(image: Array, place: Place, half: Array, to: Array, at: int) -> None:
    n, y, left = place
    for block in range(image.shape[3] // LANES):
        c = block * LANES
        for j in range(4):
            x = left + j
            d0, d1 = _read(image, n, y, x, c, False), _read(image, n, y + 1, x, c, False)
            d2, d3 = _read(image, n, y + 2, x, c, False), _read(image, n, y + 3, x, c, False)
            _a(d0, d1, d2, d3, half, j * LANES, 6 * LANES)
        for p in range(0, 36, 6):
            d0, d1, d2, d3 = _four(half, p * LANES, LANES)
            _a(d0, d1, d2, d3, to, at + (36 * block + p) * _GRADIENT_STEP, _GRADIENT_STEP)


@step
def _write(result: Array, at: Any, value: Any, finish: Any) -> None:
    bias, other, times_sign = finish
    value, zero = value + load(bias, (at[3],)), splat(result, 0)
    if times_sign:
        sign = load(other, at)
        value = where_greater(sign, zero, value, where_greater(zero, sign, -1 * value, zero))
    elif at[3] < other.shape[3]:
        value = value + load(other, at)
    store(result, at, value)


@step
def _write_tile(
    products: Array, at: int, half: Array, finish: Any, result: Array, place: Place
) -> None:
    n, top, left = place
    rows, columns = min(4, result.shape[1] - top), result.shape[2] - left
    for block in range(result.shape[3] // LANES):
        c = block * LANES
        for j in range(6):
            y0, y1, y2, y3 = _a_transposed(products, at + (36 * block + j) * _STEP, 6 * _STEP)
            _put(half, j * LANES, 0, y0)
            _put(half, j * LANES, 6 * LANES, y1)
            _put(half, j * LANES, 12 * LANES, y2)
            _put(half, j * LANES, 18 * LANES, y3)
        for i in range(rows):
            y0, y1, y2, y3 = _a_transposed(half, 6 * LANES * i, LANES)
            _write(result, (n, top + i, left, c), y0, finish)
            if columns > 1:
                _write(result, (n, top + i, left + 1, c), y1, finish)
            if columns > 2:
                _write(result, (n, top + i, left + 2, c), y2, finish)
            if columns > 3:
                _write(result, (n, top + i, left + 3, c), y3, finish)


@kernel
def _convolve(
    image: Array,
    filters: Array,
    finish: Any,
    result: Array,
    scratch: Any,
    absolute: bool,
    first: int,
    last: int,
) -> None:
    patches, products, half = scratch
    ahead = behind = _place(image, first)
    for start in range(first, last, _TILES):
        count = min(_TILES, last - start)
        for t in range(-(-count // PLACES) * PLACES):
            place = ahead if t < count else behind  # any real tile serves as padding
            _transform_patch(image, absolute, place, half, patches, t * LANES, _STEP)
            ahead = _next(image, ahead)
        coming = ahead
        for p in range(36):  # each fetches two rows of a coming tile
            n, top, left = coming
            for t in range(0, count, PLACES):
                y = top + p % 2 * 2 + (t > 0)
                source, at = location(image, (n, y + 1, left + 1, 0)), (n, y, left, 0)
                rows = source, location(result, at), location(finish[1], at)
                multiply(patches, filters[p], products, p * _STEP + t * LANES, 36 * _STEP, rows)
            coming = _next(image, coming) if p % 2 else coming
        for t in range(count):
            _write_tile(products, t * LANES, half, finish, result, behind)
            behind = _next(image, behind)


@kernel
def _filter_gradient(
    image: Array, gradient: Array, total: Array, scratch: Any, absolute: bool, first: int, last: int
) -> None:
    patches, tiles, half = scratch
    place = _place(image, first)
    for start in range(first, last, _GRADIENT_TILES):
        count = min(_GRADIENT_TILES, last - start)
        for t in range(count):
            _transform_patch(image, absolute, place, half, patches, t * LANES, _GRADIENT_STEP)
            _transform_gradient(gradient, place, half, tiles, t * LANES)
            place = _next(image, place)
        coming = place
        for p in range(36):
            (n, top, left), coming = coming, _next(image, coming)
            for y in range(top, top + 4):
                _fetch_row(image, n, y + 1, left + 1)
                _fetch_row(gradient, n, y, left)
            for block in range(len(total)):
                for o in range(0, total.shape[2], _CHANNEL_SUMS):
                    sums = _load_channel_sums(total, (block, p, o, 0))
                    at = (36 * (o // LANES) + p) * _GRADIENT_STEP + o % LANES
                    for t in range(count):
                        values = _get(patches, (36 * block + p) * _GRADIENT_STEP, t * LANES)
                        sums = add_products(tiles, (at + t * LANES,), 1, values, sums)
                    store_rows(total, (block, p, o, 0), sums)


@step
def _g(g0: Any, g1: Any, g2: Any) -> tuple[Any, ...]:
    near, far = (g0 + g2) * (-1 / 6), g0 * (1 / 24) + g2 * (1 / 6)
    odd = g1 * (1 / 12)
    return g0 * (1 / 4), near - 2 * odd, near + 2 * odd, far + odd, far - odd, g2


@kernel
def _transform_filters(taps: Array, filters: Array, half: Array) -> None:
    for block in range(filters.shape[1]):
        o = block * LANES
        for c in range(len(taps)):
            for j in range(3):
                top, middle = load(taps, (c, 0, j, o)), load(taps, (c, 1, j, o))
                for i, value in enumerate(_g(top, middle, load(taps, (c, 2, j, o)))):
                    store(half, (i, j, 0), value)
            for i in range(6):
                row = _g(load(half, (i, 0, 0)), load(half, (i, 1, 0)), load(half, (i, 2, 0)))
                for j, value in enumerate(row):
                    store(filters, (6 * i + j, block, c, 0), value)


@step
def _g_transposed(total: Array, at: int, gap: int) -> tuple[Any, Any, Any]:
    m0, m1, m2, m3 = _four(total, at, gap)
    m4, m5 = _get(total, at, 4 * gap), _get(total, at, 5 * gap)
    near, far = (m1 + m2) * (1 / 6), (m3 + m4) * (1 / 6)
    return (m0 + far) * (1 / 4) - near, (m2 - m1) * (1 / 6) + (m3 - m4) * (1 / 12), m5 + far - near


@kernel
def _gather_taps(total: Array, taps: Array) -> None:
    gap = len(taps) * LANES
    for block in range(taps.shape[3] // LANES):
        for o in range(len(taps)):
            at = 36 * block * gap + o * LANES
            for j in range(6):
                for i, value in enumerate(_g_transposed(total, at + j * gap, 6 * gap)):
                    _put(total, at, (6 * i + j) * gap, value)
            for i in range(3):
                for j, value in enumerate(_g_transposed(total, at + 6 * i * gap, gap)):
                    store(taps, (o, i, j, block * LANES), value)
