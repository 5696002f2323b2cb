"""The inner step of a matrix product: a tuple of vector sums that stays in the registers."""

from typing import Any

import numba
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils

from torch_blindinpaint.backends.numba.simd import Vector, address, broadcast, primitive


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
