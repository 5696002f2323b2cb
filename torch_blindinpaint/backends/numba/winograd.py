"""3×3 convolutions by Winograd's F(4×4, 3×3): a quarter of the multiplications.

Each 6×6 patch `d` gives a 4×4 tile of the output as `Aᵀ [Σ (G g Gᵀ) ⊙ (Bᵀ d B)] A`, summed over
the input channels. So the work is 36 matrix products between two cheap transforms (Lavin and Gray,
2016). Images are float32 `[N, H, W, C]` with zeros beyond their borders, and every channel count
is a multiple of `LANES`.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from torch_blindinpaint.backends.numba.jit import kernel, step
from torch_blindinpaint.backends.numba.simd import (
    LANES,
    aligned_empty,
    aligned_zeros,
    load,
    maximum,
    splat,
    store,
    where_greater,
)
from torch_blindinpaint.backends.numba.threads import run_tasks, shares, thread_count

Array = NDArray[Any]

# Tiles that are transformed at once, so that they stay in the cache: for the output, and for the
# gradient in the filters.
_TILES, _GRADIENT_TILES = 18, 24


def convolve(
    image: Array, taps: Array, bias: Array, other: Array, result: Array, rectify: bool, ending: int
) -> None:
    """Fill `result` with the correlation by `taps`, of shape `[inputs, 3, 3, outputs]`.

    With `rectify` the image's absolute value is taken. `other` is shaped like the result: an
    `ending` of 1 adds it, and one of 2 multiplies by its sign.
    """
    filters = aligned_empty((36, taps.shape[3] // LANES, len(taps), LANES), np.float32)
    _transform_filters(taps, filters, aligned_empty((6, 3, LANES), np.float32))
    threads = thread_count(result.size)

    def run(span: tuple[int, int]) -> None:
        patches, products = (_scratch(_TILES, x) for x in (image, result))
        _convolve(image, filters, (bias, other, ending), result, patches, products, rectify, *span)

    run_tasks(run, shares(_tile_count(image), threads), threads)


def weight_gradient(image: Array, gradient: Array, rectify: bool) -> Array:
    """`[outputs, 3, 3, inputs]`: the gradient in the taps, from that in the result."""
    threads, inputs, outputs = thread_count(gradient.size), image.shape[3], gradient.shape[3]
    spans = shares(_tile_count(image), threads)
    taps = np.empty((threads, outputs, 3, 3, inputs), np.float32)

    def run(part: int) -> None:
        patches, tiles = (_scratch(_GRADIENT_TILES, x) for x in (image, gradient))
        total = aligned_zeros((36, outputs, inputs), np.float32)
        _filter_gradient(image, gradient, total, patches, tiles, rectify, *spans[part])
        _gather_taps(total, taps[part])

    run_tasks(run, range(threads), threads)
    return taps[0] if threads == 1 else taps.sum(0)


def _tile_count(image: Array) -> int:
    return int(len(image) * -(-image.shape[1] // 4) * -(-image.shape[2] // 4))


def _scratch(tiles: int, image: Array) -> Array:
    return aligned_empty((tiles, 37, image.shape[3]), np.float32)  # 36 would crowd few cache sets


@step
def _place(image: Array, tile: int) -> tuple[int, int, int]:
    """The sample, the top row and the left column of a tile."""
    rows, column = divmod(tile, (image.shape[2] + 3) // 4)
    sample, row = divmod(rows, (image.shape[1] + 3) // 4)
    return sample, 4 * row, 4 * column


@step
def _read(image: Array, n: int, y: int, x: int, c: int) -> Any:
    if 0 <= y < image.shape[1] and 0 <= x < image.shape[2]:
        return load(image, (n, y, x, c))
    return splat(image, 0)


@step
def _size(value: Any) -> Any:
    return maximum(value, -1 * value)


@step
def _b(d0: Any, d1: Any, d2: Any, d3: Any, d4: Any, d5: Any, to: Array, at: Any, gap: int) -> None:
    """Store `Bᵀ d`."""
    t, p, c = at
    store(to, (t, p, c), 4 * d0 - 5 * d2 + d4)
    store(to, (t, p + 5 * gap, c), 4 * d1 - 5 * d3 + d5)
    even, odd = d4 - 4 * d2, d3 - 4 * d1
    store(to, (t, p + gap, c), even + odd)
    store(to, (t, p + 2 * gap, c), even - odd)
    even, odd = d4 - d2, d3 - d1
    store(to, (t, p + 3 * gap, c), even + 2 * odd)
    store(to, (t, p + 4 * gap, c), even - 2 * odd)


@step
def _a(d0: Any, d1: Any, d2: Any, d3: Any, to: Array, at: Any, gap: int) -> None:
    """Store `A d`."""
    t, p, c = at
    store(to, (t, p, c), d0)
    store(to, (t, p + 5 * gap, c), d3)
    even, odd = d0 + d2, d1 + d3
    store(to, (t, p + gap, c), even + odd)
    store(to, (t, p + 2 * gap, c), even - odd)
    even, odd = d0 + 4 * d2, d1 + 4 * d3
    store(to, (t, p + 3 * gap, c), even + 2 * odd)
    store(to, (t, p + 4 * gap, c), even - 2 * odd)


@step
def _four(values: Array, t: int, p: int, c: int, gap: int) -> tuple[Any, Any, Any, Any]:
    first, second = load(values, (t, p, c)), load(values, (t, p + gap, c))
    return first, second, load(values, (t, p + 2 * gap, c)), load(values, (t, p + 3 * gap, c))


@step
def _a_transposed(values: Array, t: int, p: int, c: int, gap: int) -> tuple[Any, Any, Any, Any]:
    m0, m1, m2, m3 = _four(values, t, p, c, gap)
    m4, m5 = load(values, (t, p + 4 * gap, c)), load(values, (t, p + 5 * gap, c))
    near, far, near_odd, far_odd = m1 + m2, m3 + m4, m1 - m2, m3 - m4
    return m0 + near + far, near_odd + 2 * far_odd, near + 4 * far, near_odd + 8 * far_odd + m5


@step
def _transform_patch(image: Array, rectify: bool, tile: int, to: Array, t: int) -> None:
    n, top, left = _place(image, tile)
    for c in range(0, image.shape[3], LANES):
        for j in range(6):
            x = left + j - 1
            d0, d1 = _read(image, n, top - 1, x, c), _read(image, n, top, x, c)
            d2, d3 = _read(image, n, top + 1, x, c), _read(image, n, top + 2, x, c)
            d4, d5 = _read(image, n, top + 3, x, c), _read(image, n, top + 4, x, c)
            if rectify:
                d0, d1, d2 = _size(d0), _size(d1), _size(d2)
                d3, d4, d5 = _size(d3), _size(d4), _size(d5)
            _b(d0, d1, d2, d3, d4, d5, to, (t, j, c), 6)
        for p in range(0, 36, 6):
            d0, d1, d2, d3 = _four(to, t, p, c, 1)
            _b(d0, d1, d2, d3, load(to, (t, p + 4, c)), load(to, (t, p + 5, c)), to, (t, p, c), 1)


@step
def _transform_gradient(image: Array, tile: int, to: Array, t: int) -> None:
    n, top, left = _place(image, tile)
    for c in range(0, image.shape[3], LANES):
        for j in range(4):
            d0, d1 = _read(image, n, top, left + j, c), _read(image, n, top + 1, left + j, c)
            d2, d3 = _read(image, n, top + 2, left + j, c), _read(image, n, top + 3, left + j, c)
            _a(d0, d1, d2, d3, to, (t, j, c), 6)
        for p in range(0, 36, 6):
            d0, d1, d2, d3 = _four(to, t, p, c, 1)
            _a(d0, d1, d2, d3, to, (t, p, c), 1)


@step
def _write(result: Array, at: Any, value: Any, finish: Any) -> None:
    bias, other, ending = finish
    value, zero = value + load(bias, (at[3],)), splat(result, 0)
    if ending == 1:
        value = value + load(other, at)
    elif ending == 2:
        sign = load(other, at)
        value = where_greater(sign, zero, value, where_greater(zero, sign, -1 * value, zero))
    store(result, at, value)


@step
def _write_tile(products: Array, t: int, finish: Any, result: Array, tile: int) -> None:
    n, top, left = _place(result, tile)
    rows, columns = min(4, result.shape[1] - top), result.shape[2] - left
    for c in range(0, result.shape[3], LANES):
        for j in range(6):
            y0, y1, y2, y3 = _a_transposed(products, t, j, c, 6)
            store(products, (t, j, c), y0)
            store(products, (t, j + 6, c), y1)
            store(products, (t, j + 12, c), y2)
            store(products, (t, j + 18, c), y3)
        for i in range(rows):
            y0, y1, y2, y3 = _a_transposed(products, t, 6 * i, c, 1)
            _write(result, (n, top + i, left, c), y0, finish)
            if columns > 1:
                _write(result, (n, top + i, left + 1, c), y1, finish)
            if columns > 2:
                _write(result, (n, top + i, left + 2, c), y2, finish)
            if columns > 3:
                _write(result, (n, top + i, left + 3, c), y3, finish)


@step
def _at(values: Array, t: int, p: int, c: int) -> Any:
    """Unsigned indices spare the test for negative ones."""
    return values[np.uintp(t), np.uintp(p), np.uintp(c)]


@step
def _multiply_six(patches: Array, filters: Array, products: Array, t: int, p: int, b: int) -> None:
    """Six tiles by one block of outputs: as many sums as AVX2 has registers for."""
    s0 = s1 = s2 = s3 = s4 = s5 = splat(products, 0)
    for c in range(patches.shape[2]):
        w = load(filters, (p, b, c, 0))
        s0, s1 = s0 + w * _at(patches, t, p, c), s1 + w * _at(patches, t + 1, p, c)
        s2, s3 = s2 + w * _at(patches, t + 2, p, c), s3 + w * _at(patches, t + 3, p, c)
        s4, s5 = s4 + w * _at(patches, t + 4, p, c), s5 + w * _at(patches, t + 5, p, c)
    store(products, (t, p, b * LANES), s0)
    store(products, (t + 1, p, b * LANES), s1)
    store(products, (t + 2, p, b * LANES), s2)
    store(products, (t + 3, p, b * LANES), s3)
    store(products, (t + 4, p, b * LANES), s4)
    store(products, (t + 5, p, b * LANES), s5)


@kernel
def _convolve(
    image: Array,
    filters: Array,
    finish: Any,
    result: Array,
    patches: Array,
    products: Array,
    rectify: bool,
    first: int,
    last: int,
) -> None:
    for start in range(first, last, len(patches)):
        count = min(len(patches), last - start)
        for t in range((count + 5) // 6 * 6):
            _transform_patch(image, rectify, min(start + t, last - 1), patches, t)
        for p in range(36):
            for block in range(filters.shape[1]):
                for t in range(0, count, 6):
                    _multiply_six(patches, filters, products, t, p, block)
        for t in range(count):
            _write_tile(products, t, finish, result, start + t)


@kernel
def _filter_gradient(
    image: Array,
    gradient: Array,
    total: Array,
    patches: Array,
    tiles: Array,
    rectify: bool,
    first: int,
    last: int,
) -> None:
    for start in range(first, last, len(patches)):
        count = min(len(patches), last - start)
        for t in range(count):
            _transform_patch(image, rectify, start + t, patches, t)
            _transform_gradient(gradient, start + t, tiles, t)
        for p in range(36):
            for c in range(0, total.shape[1], 4):
                for o in range(0, total.shape[2], LANES):
                    s0, s1, s2, s3 = _four(total, p, c, o, 1)
                    for t in range(count):
                        g = load(patches, (t, p, o))
                        s0, s1 = s0 + g * _at(tiles, t, p, c), s1 + g * _at(tiles, t, p, c + 1)
                        s2 = s2 + g * _at(tiles, t, p, c + 2)
                        s3 = s3 + g * _at(tiles, t, p, c + 3)
                    store(total, (p, c, o), s0)
                    store(total, (p, c + 1, o), s1)
                    store(total, (p, c + 2, o), s2)
                    store(total, (p, c + 3, o), s3)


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
def _g_transposed(total: Array, p: int, o: int, c: int, gap: int) -> tuple[Any, Any, Any]:
    m1, m2 = load(total, (p + gap, o, c)), load(total, (p + 2 * gap, o, c))
    m3, m4 = load(total, (p + 3 * gap, o, c)), load(total, (p + 4 * gap, o, c))
    near, far = (m1 + m2) * (1 / 6), (m3 + m4) * (1 / 6)
    first, last = (load(total, (p, o, c)) + far) * (1 / 4), load(total, (p + 5 * gap, o, c)) + far
    return first - near, (m2 - m1) * (1 / 6) + (m3 - m4) * (1 / 12), last - near


@kernel
def _gather_taps(total: Array, taps: Array) -> None:
    for o in range(len(taps)):
        for c in range(0, taps.shape[3], LANES):
            for j in range(6):
                for i, value in enumerate(_g_transposed(total, j, o, c, 6)):
                    store(total, (6 * i + j, o, c), value)
            for i in range(3):
                for j, value in enumerate(_g_transposed(total, 6 * i, o, c, 1)):
                    store(taps, (o, i, j, c), value)
