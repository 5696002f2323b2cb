"""What a kernel needs to start a team of threads and to share work out, all without the GIL."""

from typing import Any

from llvmlite import ir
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


@primitive
def on_each_thread(typing: Any, team: Any, work: Any, arguments: Any) -> Any:
    """`on_each_thread(team, work, arguments)`: each member calls the step `work(*arguments)`.

    The `team` comes from `threads.run_team`. The step returns nothing and must not raise.
    """
    call = work.get_call_type(typing, tuple(arguments), {})

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        parallel, size = cgutils.unpack_tuple(builder, values[0])
        shared = cgutils.alloca_once_value(builder, values[2])
        member = _c_function(context, builder.module, work.dispatcher.overloads[call.args], shared)
        with builder.if_else(cgutils.is_null(builder, parallel)) as (alone, together):
            with alone:
                builder.call(member, [shared])
            with together:
                given = member, shared, builder.trunc(size, cgutils.int32_t), cgutils.int32_t(0)
                kind = ir.FunctionType(ir.VoidType(), [value.type for value in given])
                builder.call(builder.inttoptr(parallel, kind.as_pointer()), given)

    return types.void(team, work, arguments), emit


def _c_function(context: Any, module: Any, compiled: Any, shared: Any) -> Any:
    """`void member(arguments *)`, which calls a compiled step. Numba's own calls are not C's."""
    function = ir.Function(
        module, ir.FunctionType(ir.VoidType(), [shared.type]), module.get_unique_name("member")
    )
    function.linkage = "internal"
    builder = ir.IRBuilder(function.append_basic_block())
    arguments = cgutils.unpack_tuple(builder, builder.load(function.args[0]))
    context.add_linking_libs([compiled.library])
    context.call_internal_no_propagate(builder, compiled.fndesc, compiled.signature, arguments)
    builder.ret_void()
    return function
