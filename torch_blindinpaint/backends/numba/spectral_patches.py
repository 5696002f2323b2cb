"""`solvers.spectral` in float32, on `LANES` patches at a time, which stay in the cache.

Each lane holds one patch. Work arrays are `[channels + 1, size², LANES]`; the last channel is for
the mean of the others.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from torch_blindinpaint.backends.numba.jit import kernel, step
from torch_blindinpaint.backends.numba.products import (
    HAS_WIDE_REGISTERS,
    add_products,
    repeater,
    row_loader,
    store_rows,
)
from torch_blindinpaint.backends.numba.simd import (
    FLUSH_DENORMALS,
    LANES,
    aligned_zeros,
    load,
    splat,
    store,
    swap_float_mode,
    transposed,
)
from torch_blindinpaint.backends.numba.threads import run_tasks, shares, thread_count

Array = NDArray[Any]
Numbers = tuple[float, ...]
Tables = tuple[Array, Array]  # the basis's cosines and sines

_SUMS = 4 if HAS_WIDE_REGISTERS else 2  # of each parity, that fit in the registers
_for_each_sum, _load_square = repeater(_SUMS), row_loader(LANES)
_DIRECTION, _DESCENT, _WEIGHT, _SCALE, _CHANGE, _INVERSE, _SPECTRUM, _CURVED, _SPARE = range(9)


def correct(arrays: list[Array], numbers: Numbers, steps: int) -> Array:
    """The correction of padded images. `numbers` are the prior, then the two least values."""
    u, residual, trusted, basis, window = arrays
    size, threads = len(basis), thread_count(u.size * steps)
    # Even and odd rows of patches are added up apart, so that no two threads write one pixel.
    sums = np.zeros((2, *u.shape), np.float32)
    waves = (basis + basis[::-1]) / 2, (basis - basis[::-1]) / 2

    def run(rows: tuple[int, int]) -> None:
        work = aligned_zeros((_SPARE + 1, u.shape[1] + 1, size * size, LANES), np.float32)
        images, scratch = (u, residual, trusted), (work, np.empty((LANES, 3), np.intp))
        _correct_rows(images, sums, waves, window.ravel(), numbers, scratch, steps, *rows)

    run_tasks(run, shares(len(u) * (2 * u.shape[2] // size - 1), threads), threads)
    return np.add(sums[0], sums[1], out=sums[0])


@step
def _transform(source: Array, target: Array, spare: Array, tables: Tables) -> None:
    """Both axes of one channel. Each pass transposes.

    Cosines see only a line's even part and sines its odd part, which halves the products.
    """
    cosines, sines = tables
    size = len(cosines)
    for turn in range(2):
        before, after = (spare, target) if turn else (source, spare)
        for j in range(size):
            for k in range(0, size // 2, _SUMS):
                even = odd = _for_each_sum(splat(source, 0))
                for i in range(size // 2):
                    a, b = (
                        load(before, (i * size + j, 0)),
                        load(before, ((size - 1 - i) * size + j, 0)),
                    )
                    even = add_products(cosines, (i, k), 1, a + b, even)
                    odd = add_products(sines, (i, k), 1, a - b, odd)
                for m in range(_SUMS):
                    store(after, (j * size + k + m, 0), even[m] + odd[m])
                    store(after, (j * size + size - 1 - k - m, 0), even[m] - odd[m])


@step
def _analyse(work: Array, tables: Tables) -> None:
    """The direction's spectrum, split into the channels' mean and the rest."""
    x, channels = work[_SPECTRUM], work.shape[1] - 1
    for c in range(channels):
        _transform(work[_DIRECTION, c], x[c], work[_SPARE, 0], tables)
    for p in range(x.shape[1] if channels > 1 else 0):
        mean = splat(x, 0)
        for c in range(channels):
            mean += load(x, (c, p, 0)) * (1 / channels)
        for c in range(channels):
            store(x, (c, p, 0), load(x, (c, p, 0)) - mean)
        store(x, (channels, p, 0), mean * np.sqrt(channels))


@step
def _whiten(work: Array, tables: Tables) -> None:
    """Divide the spectrum by the power, and take it back to pixels."""
    x, inverse, channels, size = work[_SPECTRUM], work[_INVERSE], work.shape[1] - 1, len(tables[0])
    for c in range(channels + (channels > 1)):
        for i in range(size // 2):
            for j in range(size):
                p, q = i * size + j, size * size - 1 - i * size - j
                a, b = load(x, (c, p, 0)), load(x, (c, q, 0))
                even = (a + b) * load(inverse, (c, i * size + size - 1 - j, 0)) * 0.5
                odd = (a - b) * load(inverse, (c, p, 0)) * 0.5
                store(x, (c, p, 0), even + odd)
                store(x, (c, q, 0), even - odd)
    for p in range(x.shape[1] if channels > 1 else 0):
        shared = load(x, (channels, p, 0)) * (1 / np.sqrt(channels))
        for c in range(channels):
            shared += load(x, (c, p, 0)) * (-1 / channels)
        for c in range(channels):
            store(x, (c, p, 0), load(x, (c, p, 0)) + shared)
    for c in range(channels):
        _transform(x[c], work[_CURVED, c], work[_SPARE, 0], tables)


@step
def _invert_power(work: Array, size: int, sharpness: float, floor: float) -> Any:
    """Fill in the inverse of the power, and return its mean."""
    x, raw, rows = work[_SPECTRUM], work[_SPARE, 0], work[_SPARE, 1]
    count, last, total = work.shape[1] - (work.shape[1] == 2), size - 1, splat(x, 0)
    for c in range(count):
        for i in range(size):
            for j in range(size):
                p, across = i * size + j, i * size + last - j
                even = load(x, (c, size * size - 1 - across, 0)) + load(x, (c, across, 0))
                odd = load(x, (c, p, 0)) - load(x, (c, size * size - 1 - p, 0))
                store(raw, (p, 0), (even * even + odd * odd) * 0.25)
            for j in range(size):
                left, right = i * size + (j - 1 if j else last), i * size + (j + 1) * (j < last)
                sides = load(raw, (left, 0)) + load(raw, (right, 0))
                store(rows, (i * size + j, 0), load(raw, (i * size + j, 0)) + sides)
        for i in range(size):
            above, below = (i - 1 if i else last) * size, (i + 1) * (i < last) * size
            for j in range(size):
                p = i * size + j
                nine = load(rows, (above + j, 0)) + load(rows, (p, 0)) + load(rows, (below + j, 0))
                inverse = 1 / (nine * (1 / 9) + load(raw, (p, 0)) * sharpness + floor)
                store(work, (_INVERSE, c, p, 0), inverse)
                total += inverse
    return total * (1 / (count * size * size))


@step
def _apply_window(work: Array, window: Array) -> Any:
    """Window the estimate less its mean, and the residual. Return the noise's variance."""
    squares, count = splat(work, 0), splat(work, 1)
    for c in range(work.shape[1] - 1):
        mean = splat(work, 0)
        for p in range(len(window)):
            mean += load(work, (_DIRECTION, c, p, 0)) * (window[p] * window[p])
        mean = mean * (4 / len(window))
        for p in range(len(window)):
            store(
                work, (_DIRECTION, c, p, 0), (load(work, (_DIRECTION, c, p, 0)) - mean) * window[p]
            )
            residual = load(work, (_DESCENT, c, p, 0)) * window[p]
            trusted = load(work, (_WEIGHT, c, p, 0))
            store(work, (_DESCENT, c, p, 0), residual)
            squares += trusted * residual * residual
            count += trusted * (window[p] * window[p])
    return squares / count


@step
def _start(work: Array, variance: Any, doubt: float, damping: Any) -> Any:
    """Set the weights and the first direction, and return the misfit."""
    misfit = splat(work, 0)
    for c in range(work.shape[1] - 1):
        for p in range(work.shape[2]):
            trusted = load(work, (_WEIGHT, c, p, 0))
            weight = trusted / (trusted * variance + (1 - trusted) * doubt)
            scale = 1 / (weight + damping)
            descent = weight * load(work, (_DESCENT, c, p, 0)) - load(work, (_CURVED, c, p, 0))
            store(work, (_WEIGHT, c, p, 0), weight)
            store(work, (_SCALE, c, p, 0), scale)
            store(work, (_DESCENT, c, p, 0), descent)
            store(work, (_DIRECTION, c, p, 0), scale * descent)
            store(work, (_CHANGE, c, p, 0), splat(work, 0))
            misfit += descent * (scale * descent)
    return misfit


@step
def _descend(work: Array, before: Any, least: float) -> Any:
    """One conjugate-gradient step. Return the new misfit."""
    channels, pixels = work.shape[1] - 1, work.shape[2]
    curvature, misfit = splat(work, least), splat(work, 0)
    for c in range(channels):
        for p in range(pixels):
            direction = load(work, (_DIRECTION, c, p, 0))
            curved = load(work, (_CURVED, c, p, 0)) + load(work, (_WEIGHT, c, p, 0)) * direction
            store(work, (_CURVED, c, p, 0), curved)
            curvature += direction * curved
    length = before / curvature
    for c in range(channels):
        for p in range(pixels):
            descent = load(work, (_DESCENT, c, p, 0)) - length * load(work, (_CURVED, c, p, 0))
            store(work, (_DESCENT, c, p, 0), descent)
            misfit += descent * (load(work, (_SCALE, c, p, 0)) * descent)
    kept = misfit / (before + least)
    for c in range(channels):
        for p in range(pixels):
            direction = load(work, (_DIRECTION, c, p, 0))
            scaled = load(work, (_SCALE, c, p, 0)) * load(work, (_DESCENT, c, p, 0))
            store(work, (_CHANGE, c, p, 0), load(work, (_CHANGE, c, p, 0)) + length * direction)
            store(work, (_DIRECTION, c, p, 0), scaled + kept * direction)
    return misfit


@step
def _place(patch: int, shape: tuple[int, ...], half: int) -> tuple[int, int, int]:
    """A patch's sample, top row and left column."""
    row, column = divmod(patch, shape[3] // half - 1)
    sample, row = divmod(row, shape[2] // half - 1)
    return sample, row * half, column * half


@step
def _read_patches(image: Array, places: Array, size: int, to: Array, square: Array) -> None:
    """Turn `LANES` pixels of each patch at a time. A row's last run may overlap the one before."""
    for c in range(image.shape[1]):
        for i in range(size):
            for done in range(0, size, LANES):
                j = min(done, size - LANES)
                for lane in range(LANES):
                    n, top, left = places[lane, 0], places[lane, 1], places[lane, 2]
                    store(square, (lane, 0), load(image, (n, c, top + i, left + j)))
                store_rows(to, (c, i * size + j, 0), transposed(_load_square(square, (0, 0))))


@step
def _add_patches(
    change: Array, window: Array, places: Array, size: int, sums: Array, square: Array
) -> None:
    """The way back, through the window."""
    for c in range(sums.shape[2]):
        for i in range(size):
            for done in range(0, size, LANES):
                j = min(done, size - LANES)
                for k in range(LANES):
                    p = i * size + j + k
                    store(square, (k, 0), load(change, (c, p, 0)) * (window[p] * (j + k >= done)))
                store_rows(square, (0, 0), transposed(_load_square(square, (0, 0))))
                for lane in range(len(places)):
                    n, top, left = places[lane, 0], places[lane, 1], places[lane, 2]
                    at = (top % size > 0, n, c, top + i, left + j)
                    store(sums, at, load(sums, at) + load(square, (lane, 0)))


@kernel
def _correct_rows(
    images: tuple[Array, Array, Array],
    sums: Array,
    tables: Tables,
    window: Array,
    numbers: Numbers,
    scratch: tuple[Array, Array],
    steps: int,
    first: int,
    last: int,
) -> None:
    sharpness, floor, noise, doubt, damping, least_variance, least_misfit = numbers
    (work, places), shape, size = scratch, images[0].shape, len(tables[0])
    half, mode = size // 2, swap_float_mode(-1, FLUSH_DENORMALS)
    columns = shape[3] // half - 1
    for group in range(first * columns, last * columns, LANES):
        count = min(LANES, last * columns - group)
        for lane in range(LANES):  # spare lanes repeat the last patch
            n, top, left = _place(group + min(lane, count - 1), shape, half)
            places[lane, 0], places[lane, 1], places[lane, 2] = n, top, left
        for slot in range(3):  # the direction, the descent and the weight
            _read_patches(images[slot], places, size, work[slot], work[_SPARE, 0])
        variance = _apply_window(work, window) * noise + least_variance
        misfit = mean_inverse = splat(work, 0)
        for k in range(steps + 1):
            _analyse(work, tables)
            if k == 0:
                mean_inverse = _invert_power(work, size, sharpness, floor)
            _whiten(work, tables)
            if k == 0:
                misfit = _start(work, variance, doubt, mean_inverse * damping)
            else:
                misfit = _descend(work, misfit, least_misfit)
        _add_patches(work[_CHANGE], window, places[:count], size, sums, work[_SPARE, 0])
    swap_float_mode(0, mode)
