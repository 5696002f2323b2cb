"""Explicit SIMD for Numba kernels: a vector of `LANES` floats with ordinary arithmetic.

LLVM maps the vector onto whatever registers the machine has. Unlike auto-vectorised loops, these
need no aliasing checks and no scalar remainder, which dominate on rows of a few hundred pixels.
Nothing here checks bounds.
"""

import math
import operator
import platform
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model
from numpy.typing import DTypeLike, NDArray

LANES = 16
_INT32 = ir.IntType(32)
_IS_X86 = platform.machine().lower() in ("x86_64", "amd64")
FLUSH_DENORMALS = 0x8040  # the flush-to-zero and denormals-are-zero bits of x86's MXCSR


def aligned_empty(shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    """`np.empty`, starting on a cache line so that no aligned vector straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    buffer = np.empty(size + 64, np.uint8)
    start = -buffer.__array_interface__["data"][0] % 64
    return buffer[start : start + size].view(dtype).reshape(shape)


def aligned_zeros(shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    """`aligned_empty`, filled with zeros."""
    array = aligned_empty(shape, dtype)
    array.fill(0)
    return array


class Vector(types.Type):
    """Numba's type for `LANES` values of one float type."""

    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(name=f"Vector({dtype})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, LANES))


# An intrinsic takes a typing context and Numba types, and returns a signature and an emitter of
# LLVM code. Kernels call it with the values alone, hence `Any` for what the decorator returns.
primitive: Callable[[Callable[..., Any]], Any] = intrinsic


@primitive
def load(_: Any, array: Any, index: Any) -> Any:
    """`load(array, index)`: the vector that starts at an index tuple, along the last axis."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = address(context, builder, signature, values)
        return builder.load(pointer, typ=context.get_value_type(signature.return_type), align=4)

    return Vector(array.dtype)(array, index), emit


@primitive
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """`store(array, index, value)`: the reverse of `load`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], address(context, builder, signature, values), align=4)

    return types.void(array, index, value), emit


@primitive
def location(_: Any, array: Any, index: Any) -> Any:
    """`location(array, index)`: the address in memory, in bytes. Any index is safe."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.ptrtoint(address(context, builder, signature, values), cgutils.intp_t)

    return types.intp(array, index), emit


@primitive
def prefetch(_: Any, at: Any) -> Any:
    """`prefetch(at)`: start to bring the vector at a `location` into the cache."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INT32, _INT32, _INT32])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        pointer = builder.inttoptr(values[0], cgutils.voidptr_t)
        builder.call(hint, [pointer, _INT32(0), _INT32(2), _INT32(1)])  # read, to L2, data

    return types.void(types.intp), emit


@primitive
def splat(_: Any, array: Any, number: Any) -> Any:
    """`splat(array, number)`: the number in every lane, in the array's dtype."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return broadcast(context, builder, values[1], signature.args[1], signature.return_type)

    return Vector(array.dtype)(array, number), emit


def _unary(function: str) -> Any:
    """One of LLVM's functions, on each lane."""

    @primitive
    def apply(_: Any, vector: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            kind = ir.FunctionType(values[0].type, [values[0].type])
            name = f"llvm.{function}.v{LANES}f{vector.dtype.bitwidth}"
            return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)

        return vector(vector), emit

    return apply


sqrt, magnitude = _unary("sqrt"), _unary("fabs")


@primitive
def where_greater(_: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """`where_greater(a, b, then, otherwise)`: `then if a > b else otherwise`, lane by lane."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *values[:2]), *values[2:])

    return then(a, b, then, otherwise), emit


@primitive
def swap_float_mode(_: Any, keep: Any, add: Any) -> Any:
    """`swap_float_mode(keep, add)`: set x86's float mode to `old & keep | add` and return `old`.

    Values that decay towards zero become denormal, which some x86 processors handle a hundred
    times more slowly. Elsewhere this does nothing.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if not _IS_X86:
            return _INT32(0)
        slot = cgutils.alloca_once(builder, _INT32)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t])
        read, write = (
            cgutils.get_or_insert_function(builder.module, kind, f"llvm.x86.sse.{name}mxcsr")
            for name in ("st", "ld")
        )
        builder.call(read, [builder.bitcast(slot, cgutils.voidptr_t)])
        old = builder.load(slot)
        builder.store(builder.or_(builder.and_(old, values[0]), values[1]), slot)
        builder.call(write, [builder.bitcast(slot, cgutils.voidptr_t)])
        return old

    return types.int32(types.int32, types.int32), emit


def address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """For an emitter whose first two arguments are an array and an index: a pointer to a vector."""
    array_type, index_type = signature.args[:2]
    array = context.make_array(array_type)(context, builder, values[0])
    index = [
        context.cast(builder, value, kind, types.intp)
        for value, kind in zip(cgutils.unpack_tuple(builder, values[1]), index_type, strict=True)
    ]
    pointer = cgutils.get_item_pointer(context, builder, array_type, array, index)
    return builder.bitcast(pointer, context.get_value_type(Vector(array_type.dtype)).as_pointer())


def broadcast(context: Any, builder: Any, value: Any, kind: Any, vector: Vector) -> Any:
    """For an emitter: a number, or a vector, as a vector."""
    if isinstance(kind, Vector):
        return value
    blank = context.get_value_type(vector)(ir.Undefined)
    first = builder.insert_element(
        blank, context.cast(builder, value, kind, vector.dtype), _INT32(0)
    )
    return _shuffle(builder, first, first, [0] * LANES)


def _shuffle(builder: Any, a: Any, b: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(a, b, ir.VectorType(_INT32, LANES)(lanes))


def _binary(instruction: Callable[[Any, Any, Any], Any]) -> Any:
    """An intrinsic on two vectors, either of which may be a plain number."""

    @primitive
    def apply(_: Any, a: Any, b: Any) -> Any:
        vector = a if isinstance(a, Vector) else b

        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            pairs = zip(values, signature.args, strict=True)
            return instruction(builder, *(broadcast(context, builder, *p, vector) for p in pairs))

        return vector(a, b), emit

    return apply


def _permutation(lanes: list[int]) -> Any:
    return _binary(lambda builder, a, b: _shuffle(builder, a, b, lanes))


def _overload_arithmetic(function: Any, name: str) -> None:
    apply = _binary(lambda builder, a, b: getattr(builder, name)(a, b, flags=("contract",)))

    @overload(function)
    def _(a, b):  # type: ignore[no-untyped-def]  # Numba wants the lambda's exact signature
        if isinstance(a, Vector) or isinstance(b, Vector):
            return lambda a, b: apply(a, b)


_overload_arithmetic(operator.add, "fadd")
_overload_arithmetic(operator.iadd, "fadd")
_overload_arithmetic(operator.sub, "fsub")
_overload_arithmetic(operator.mul, "fmul")
_overload_arithmetic(operator.truediv, "fdiv")

minimum = _binary(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
maximum = _binary(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))

_LOW = [lane // 2 + lane % 2 * LANES for lane in range(LANES)]
_HIGH = [lane + LANES // 2 for lane in _LOW]

# Two vectors of consecutive values to their even and odd members, and back.
evens = _permutation(list(range(0, 2 * LANES, 2)))
odds = _permutation(list(range(1, 2 * LANES, 2)))
zip_low, zip_high = _permutation(_LOW), _permutation(_HIGH)


@primitive
def transposed(_: Any, rows: Any) -> Any:
    """`transposed(rows)`: the columns of a tuple of `LANES` vectors."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vectors = cgutils.unpack_tuple(builder, values[0])
        for _ in range(LANES.bit_length() - 1):  # each turns the bits of (row, lane) by one place
            pairs = zip(vectors[: LANES // 2], vectors[LANES // 2 :], strict=True)
            vectors = [_shuffle(builder, a, b, half) for a, b in pairs for half in (_LOW, _HIGH)]
        return context.make_tuple(builder, rows, vectors)

    return rows(rows), emit
