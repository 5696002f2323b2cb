"""Matrix products, from tuples of vector sums that stay in the registers."""

from typing import Any

import numba
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils

from torch_blindinpaint.backends.numba.jit import step
from torch_blindinpaint.backends.numba.simd import (
    LANES,
    Vector,
    address,
    broadcast,
    load,
    prefetch,
    primitive,
    splat,
)


def _has_avx512() -> bool:
    chosen = numba.config.CPU_FEATURES  # type: ignore[attr-defined]
    if chosen is not None:
        return "+avx512f" in chosen.split(",")
    try:
        return bool(binding.get_host_cpu_features().get("avx512f"))
    except RuntimeError:  # LLVM cannot tell on every platform
        return False


#: Whether a whole vector fits in each of 32 registers.
HAS_WIDE_REGISTERS = _has_avx512()


def row_loader(count: int) -> Any:
    """A primitive `(array, index)` that gives `count` consecutive vectors as a tuple."""

    @primitive
    def load_rows(_: Any, array: Any, index: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            first = address(context, builder, signature, values)
            rows = [builder.load(_after(builder, first, k), align=4) for k in range(count)]
            return context.make_tuple(builder, signature.return_type, rows)

        return types.UniTuple(Vector(array.dtype), count)(array, index), emit

    return load_rows


def repeater(count: int) -> Any:
    """A primitive `(vector)` that gives a tuple of `count` copies."""

    @primitive
    def repeat(_: Any, vector: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return context.make_tuple(builder, signature.return_type, list(values) * count)

        return types.UniTuple(vector, count)(vector), emit

    return repeat


@primitive
def store_rows(_: Any, array: Any, index: Any, rows: Any) -> Any:
    """`store_rows(array, index, rows)`: the reverse of a `row_loader`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        first = address(context, builder, signature, values)
        for k, row in enumerate(cgutils.unpack_tuple(builder, values[2])):
            builder.store(row, _after(builder, first, k), align=4)

    return types.void(array, index, rows), emit


@primitive
def add_products(_: Any, array: Any, index: Any, stride: Any, vector: Any, sums: Any) -> Any:
    """Add to the k-th sum the `vector`, times the number `k * stride` after `array[index]`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = context.get_value_type(array.dtype).as_pointer()
        first, results = builder.bitcast(address(context, builder, signature, values), pointer), []
        for k, total in enumerate(cgutils.unpack_tuple(builder, values[4])):
            number = builder.load(builder.gep(first, [builder.mul(values[2], values[2].type(k))]))
            factor = broadcast(context, builder, number, array.dtype, vector)
            product = builder.fmul(values[3], factor, flags=("contract",))
            results.append(builder.fadd(total, product, flags=("contract",)))
        return context.make_tuple(builder, sums, results)

    return sums(array, index, types.intp, vector, sums), emit


def _after(builder: Any, pointer: Any, count: int) -> Any:
    return builder.gep(pointer, [ir.IntType(32)(count)])


#: How many places `multiply` takes. Wide registers hold their sums for two blocks of outputs.
PLACES = 9 if HAS_WIDE_REGISTERS else 6
_for_each_place = repeater(PLACES)


@step
def multiply(inputs: Any, weights: Any, outputs: Any, at: int, gap: int, coming: Any) -> None:
    """Multiply the channels of `PLACES` places by `weights`, `[blocks of outputs, inputs, LANES]`.

    In the flat `inputs` and `outputs` the places' vectors follow each other from `at`, and the
    blocks of channels lie `gap` apart. Meanwhile the memory from each `location` in `coming` on is
    fetched, at least four places' worth, a little at a time: all at once would stall the sums.
    """
    paired = len(weights) // 2 * 2 if HAS_WIDE_REGISTERS else 0
    for o in range(0, paired, 2):
        _multiply_blocks(inputs, weights, outputs, at, gap, coming, o, True)
    for o in range(paired, len(weights)):
        _multiply_blocks(inputs, weights, outputs, at, gap, coming, o, False)


@step
def _multiply_blocks(
    inputs: Any, weights: Any, outputs: Any, at: int, gap: int, coming: Any, o: int, both: bool
) -> None:
    """Block `o` of the outputs, or `both` that and the next, which share each number loaded."""
    first = second = _for_each_place(splat(inputs, 0))
    blocks = weights.shape[1] // LANES
    for block in range(blocks):
        for start in coming:
            for k in range(4):
                prefetch(start + (4 * (o // 2 * blocks + block) + k) * LANES * inputs.itemsize)
        for c in range(LANES):
            index, row = (at + block * gap + c,), block * LANES + c
            first = add_products(inputs, index, LANES, load(weights, (o, row, 0)), first)
            if both:
                second = add_products(inputs, index, LANES, load(weights, (o + 1, row, 0)), second)
    store_rows(outputs, (at + o * gap,), first)
    if both:
        store_rows(outputs, (at + (o + 1) * gap,), second)
