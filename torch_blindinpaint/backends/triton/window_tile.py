"""The median filters on a GPU. A thread holds one pixel's window in registers, and sorts it there.

The comparisons of the selection network arrive as two tuples of constants, `LOWS` and `HIGHS`, and
are unrolled. Images are contiguous `[planes, H, W]` tensors without NaN.
"""

# Triton reads annotations as its own types, and cannot unpack a tuple into another.
# mypy: disable-error-code="no-untyped-def, assignment, var-annotated"
# ruff: noqa: RUF005

import triton
import triton.language as tl

from torch_blindinpaint.backends.triton.indexing import mirrored

#: Pixels in a program, and its warps: one pixel for each thread.
BLOCK, WARPS = 256, 8


@triton.jit
def _pixels(height, width, BLOCK: tl.constexpr):
    """The offset of this program's plane, and the places of its pixels in that plane."""
    blocks = tl.cdiv(height * width, BLOCK)
    plane = (tl.program_id(0) // blocks).to(tl.int64) * height * width
    return plane, tl.program_id(0) % blocks * BLOCK + tl.arange(0, BLOCK)


@triton.jit
def _ranked(
    plane,
    at,
    height,
    width,
    SIZE: tl.constexpr,
    DILATION: tl.constexpr,
    LOWS: tl.constexpr,
    HIGHS: tl.constexpr,
):
    """Each pixel's window as a tuple, in which the ranks that the network finds are in place."""
    wires = ()
    for i in tl.static_range(SIZE):
        row = plane + mirrored(at // width + (i - SIZE // 2) * DILATION, height) * width
        for j in tl.static_range(SIZE):
            column = mirrored(at % width + (j - SIZE // 2) * DILATION, width)
            wires = wires + (tl.load(row + column),)
    for k in tl.static_range(len(LOWS)):
        a, b = wires[LOWS[k]], wires[HIGHS[k]]
        wires = wires[: LOWS[k]] + (tl.minimum(a, b),) + wires[LOWS[k] + 1 :]
        wires = wires[: HIGHS[k]] + (tl.maximum(a, b),) + wires[HIGHS[k] + 1 :]
    return wires


@triton.jit(do_not_specialize=["planes", "height", "width"])
def order_statistics(
    image,
    found,
    planes,
    height,
    width,
    SIZE: tl.constexpr,
    DILATION: tl.constexpr,
    RANKS: tl.constexpr,
    LOWS: tl.constexpr,
    HIGHS: tl.constexpr,
    BLOCK: tl.constexpr,
):
    """`median.order_statistics`, into `[len(RANKS), planes, H, W]`."""
    plane, at = _pixels(height, width, BLOCK)
    ranked = _ranked(image + plane, at, height, width, SIZE, DILATION, LOWS, HIGHS)
    values = planes.to(tl.int64) * height * width
    for k in tl.static_range(len(RANKS)):
        tl.store(found + k * values + plane + at, ranked[RANKS[k]], at < height * width)


@triton.jit(do_not_specialize=["height", "width"])
def centre_weighted_median(
    image,
    filtered,
    height,
    width,
    S: tl.constexpr,
    THRESHOLDS: tl.constexpr,
    LOWS: tl.constexpr,
    HIGHS: tl.constexpr,
    BLOCK: tl.constexpr,
):
    """`median.centre_weighted_median`."""
    plane, at = _pixels(height, width, BLOCK)
    ranked = _ranked(image + plane, at, height, width, 3, 1, LOWS, HIGHS)
    f, median = tl.load(image + plane + at, at < height * width), ranked[4]
    mad = median - ranked[0]
    for k in tl.static_range(1, 5):
        mad = tl.minimum(mad, tl.maximum(median - ranked[k], ranked[4 + k] - median))
    low, high = tl.full([BLOCK], float("-inf"), f.dtype), tl.full([BLOCK], float("inf"), f.dtype)
    for k in tl.static_range(len(THRESHOLDS)):
        delta = tl.full([], THRESHOLDS[k], f.dtype)
        low, high = tl.maximum(low, ranked[4 - k] - delta), tl.minimum(high, ranked[4 + k] + delta)
    is_outlier = tl.maximum(low - f, f - high) > tl.full([], S, f.dtype) * mad
    tl.store(filtered + plane + at, tl.where(is_outlier, median, f), at < height * width)
