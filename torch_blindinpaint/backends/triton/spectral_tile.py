"""The spectral step on a GPU: a program solves for one patch, which never leaves its registers.

A tile is `[PLANES, SIDE, SIDE]`, and zero beyond the patch. With several channels, the plane after
the last holds their mean's spectrum. The names are those of `solvers.spectral`.

Four patches cover each pixel: those of an even or an odd row, and of an even or an odd column. Each
of the four kinds has its own output, so no two programs write one value.
"""

import triton
import triton.language as tl

from torch_blindinpaint.backends.triton.indexing import mirrored, take


@triton.jit
def _transform(x, basis, PRECISION: tl.constexpr):  # type: ignore[no-untyped-def]
    """Both axes, with a transposition between them. The planes are stacked into one matrix."""
    stacked: tl.constexpr = (x.shape[0] * x.shape[1], x.shape[2])
    rows = tl.dot(tl.reshape(x, stacked), basis, input_precision=PRECISION)
    columns = tl.reshape(tl.permute(tl.reshape(rows, x.shape), (0, 2, 1)), stacked)
    return tl.reshape(tl.dot(columns, basis, input_precision=PRECISION), x.shape)


@triton.jit
def _split(x, c, CHANNELS: tl.constexpr):  # type: ignore[no-untyped-def]
    if CHANNELS > 1:
        mean = tl.sum(x, 0, keep_dims=True) / CHANNELS
        x = tl.where(c < CHANNELS, x - mean, tl.where(c == CHANNELS, mean * CHANNELS**0.5, 0))
    return x


@triton.jit
def _joined(x, c, CHANNELS: tl.constexpr):  # type: ignore[no-untyped-def]
    if CHANNELS > 1:
        shares = tl.where(c < CHANNELS, -1 / CHANNELS, CHANNELS**-0.5)
        x = tl.where(c < CHANNELS, x + tl.sum(shares * x, 0, keep_dims=True), 0)
    return x


@triton.jit
def _place(c, i, j, SIZE: tl.constexpr, SIDE: tl.constexpr):  # type: ignore[no-untyped-def]
    """The flat position of row `i` and column `j`, which wrap around the patch."""
    return (c * SIDE + (i + 2 * SIZE) % SIZE) * SIDE + (j + 2 * SIZE) % SIZE


@triton.jit(do_not_specialize=["samples", "height", "width"])
def correct(  # type: ignore[no-untyped-def]
    u_in,
    f_in,
    trusted_in,
    prior_in,
    basis_in,
    window_in,
    changes_out,
    samples,
    height,
    width,
    LEAST_VARIANCE: tl.constexpr,
    LEAST_MISFIT: tl.constexpr,
    STEPS: tl.constexpr,
    CHANNELS: tl.constexpr,
    SPECTRA: tl.constexpr,
    PLANES: tl.constexpr,
    SIZE: tl.constexpr,
    SIDE: tl.constexpr,
    PRECISION: tl.constexpr,
):
    """Write the windowed correction of each patch to `[4, B, C, H, W]`."""
    half: tl.constexpr = SIZE // 2
    down, across = tl.cdiv(height, half) + 1, tl.cdiv(width, half) + 1
    program = tl.program_id(0)
    sample, row, column = program // (down * across), program // across % down, program % across
    c = tl.arange(0, PLANES)[:, None, None]
    i, j = tl.arange(0, SIDE)[None, :, None], tl.arange(0, SIDE)[None, None, :]
    y, x = (row - 1) * half + i, (column - 1) * half + j
    in_square = (i < SIZE) & (j < SIZE)
    in_patch = in_square & (c < CHANNELS)
    in_image = in_patch & (y >= 0) & (y < height) & (x >= 0) & (x < width)
    values = height.to(tl.int64) * width * CHANNELS  # in one sample
    first, at = sample * values, (c * height + mirrored(y, height)) * width + mirrored(x, width)

    window = tl.load(window_in + i * SIZE + j, in_square, 0)
    basis = tl.reshape(tl.load(basis_in + i * SIZE + j, in_square, 0), (SIDE, SIDE))
    sharpness, floor, noise = tl.load(prior_in), tl.load(prior_in + 1), tl.load(prior_in + 2)
    doubt, damping = tl.load(prior_in + 3), tl.load(prior_in + 4)

    u = tl.load(u_in + first + at, in_patch, 0)
    level = tl.sum(tl.sum(window * window * u, 2, keep_dims=True), 1, keep_dims=True) / half**2
    spectrum = _split(_transform(window * (u - level), basis, PRECISION), c, CHANNELS)
    negated = _place(c, -1 - i, -1 - j, SIZE, SIDE)
    opposite = take(spectrum, negated)
    even, odd = take(spectrum + opposite, _place(c, -1 - i, j, SIZE, SIDE)), spectrum - opposite
    raw = (even * even + odd * odd) / 4
    smooth = raw + take(raw, _place(c, i - 1, j, SIZE, SIDE))
    smooth += take(raw, _place(c, i + 1, j, SIZE, SIDE))
    sides = take(smooth, _place(c, i, j - 1, SIZE, SIDE))
    sides += take(smooth, _place(c, i, j + 1, SIZE, SIDE))
    power = (smooth + sides) / 9 + sharpness * raw + floor
    inverse = tl.where(in_square & (c < SPECTRA), 1 / power, 0)
    # Beyond the patch, these hold numbers that the basis then multiplies by zero.
    of_same = (take(inverse, _place(c, -1 - i, j, SIZE, SIDE)) + inverse) / 2
    of_opposite = of_same - inverse
    stiffness = damping * tl.sum(inverse) / (SPECTRA * SIZE * SIZE)
    whitened = _joined(of_same * spectrum + of_opposite * opposite, c, CHANNELS)
    whitened = _transform(whitened, basis, PRECISION)

    residual = tl.where(in_image, window * (tl.load(f_in + first + at, in_image, 0) - u), 0)
    trusted = tl.load(trusted_in + first + at, in_image, 0)
    mean_square = tl.sum(trusted * residual * residual) / (tl.sum(trusted * window * window) + 1)
    weight = trusted / (trusted * (noise * mean_square + LEAST_VARIANCE) + doubt * (1 - trusted))
    descent = weight * residual - whitened
    direction = descent / (weight + stiffness)
    change, misfit = tl.zeros_like(descent), tl.sum(direction * descent)

    for _ in range(STEPS):
        spectrum = _split(_transform(direction, basis, PRECISION), c, CHANNELS)
        whitened = _joined(of_same * spectrum + of_opposite * take(spectrum, negated), c, CHANNELS)
        curved = _transform(whitened, basis, PRECISION) + weight * direction
        length = misfit / (tl.sum(direction * curved) + LEAST_MISFIT)
        change += length * direction
        descent -= length * curved
        scaled = descent / (weight + stiffness)
        left = tl.sum(scaled * descent)
        direction = scaled + left / (misfit + LEAST_MISFIT) * direction
        misfit = left

    kind = row % 2 * 2 + column % 2
    tl.store(changes_out + kind * values * samples + first + at, window * change, in_image)
