"""Counters through which threads share a kernel's work out, without the GIL."""

from typing import Any

from numba import types
from numba.core import cgutils

from torch_blindinpaint.backends.numba.simd import primitive


@primitive
def fetch_add(_: Any, array: Any, index: Any, amount: Any) -> Any:
    """`fetch_add(array, index, amount)`: add to an int64 atomically, and return what it held."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, values[0])
        pointer = cgutils.get_item_pointer(context, builder, array, data, [values[1]])
        return builder.atomic_rmw("add", pointer, values[2], "monotonic")

    return types.int64(array, types.intp, types.int64), emit
