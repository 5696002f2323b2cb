"""Compile a formula that was written for tensors, by giving it vectors that behave like them."""

from collections.abc import Callable
from functools import cache
from types import FunctionType
from typing import Any

import numpy as np
import torch
from numba import types
from numba.core import cgutils
from numba.extending import overload_method
from numpy.typing import NDArray

from torch_blindinpaint.backends.numba.jit import kernel, step
from torch_blindinpaint.backends.numba.simd import (
    LANES,
    Vector,
    magnitude,
    maximum,
    minimum,
    primitive,
    store,
    where_greater,
)
from torch_blindinpaint.backends.numba.threads import run_tasks, shares, thread_count

Array = NDArray[Any]

_formula: Any = None  # each copy of `_sweep` has its own


def evaluate(formula: Callable[..., Any], arrays: list[Array]) -> list[Array]:
    """The results for contiguous float32 arrays of one shape, with at least `LANES` values."""
    sweep, count = _compiled(formula, len(arrays))
    results = [np.empty_like(arrays[0]) for _ in range(count)]
    threads = thread_count(arrays[0].size)
    inputs, outputs = (tuple(x.ravel() for x in each) for each in (arrays, results))
    spans = shares(-(-arrays[0].size // LANES), threads)
    run_tasks(lambda span: sweep(inputs, outputs, *span), spans, threads)
    return results


def _sweep(inputs: tuple[Array, ...], outputs: tuple[Array, ...], first: int, last: int) -> None:
    for vector in range(first, last):
        at = min(vector * LANES, len(inputs[0]) - LANES)  # the last one overlaps its neighbour
        results = _formula(*_load_each(inputs, at))
        for k in range(len(outputs)):
            store(outputs[k], (at,), results[k])


@cache
def _compiled(formula: Any, arity: int) -> tuple[Any, int]:
    """A kernel for the formula, and the number of its results."""
    steps: dict[str, Any] = {}  # among the kernel's globals, so that its cache watches their files
    names = globals() | {"_formula": _as_step(formula, steps)} | steps
    sweep = FunctionType(_sweep.__code__, names)
    sweep.__qualname__ = f"sweep_{formula.__module__.rpartition('.')[2]}_{formula.__name__}"
    return kernel(sweep), len(formula(*torch.zeros(arity, 0, device="cpu")))


def _as_step(function: Any, steps: dict[str, Any]) -> Any:
    """The function as a `step`, with those that it calls. All of them are noted in `steps`."""
    names = dict(function.__globals__)
    for name in function.__code__.co_names:
        if isinstance(names.get(name), FunctionType):
            names[name] = _as_step(names[name], steps)
    compiled = step(FunctionType(function.__code__, names))
    steps[f"{function.__module__}.{function.__name__}"] = compiled
    return compiled


@primitive
def _load_each(_: Any, arrays: Any, at: Any) -> Any:
    vector = Vector(arrays.dtype.dtype)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind, loaded = context.get_value_type(vector), []
        for array in cgutils.unpack_tuple(builder, values[0]):
            data = context.make_array(arrays.dtype)(context, builder, array).data
            pointer = builder.bitcast(builder.gep(data, [values[1]]), kind.as_pointer())
            loaded.append(builder.load(pointer, align=4))
        return context.make_tuple(builder, signature.return_type, loaded)

    return types.UniTuple(vector, len(arrays))(arrays, types.intp), emit


# Numba wants each of these to repeat its lambda's exact signature, so they have no annotations.


@overload_method(Vector, "abs")
def _abs(x):  # type: ignore[no-untyped-def]
    return lambda x: magnitude(x)


@overload_method(Vector, "clamp")
def _clamp(x, low, high):  # type: ignore[no-untyped-def]
    return lambda x, low, high: minimum(high, maximum(low, x))  # in this order, NaN stays


@overload_method(Vector, "lerp")
def _lerp(x, end, weight):  # type: ignore[no-untyped-def]
    return lambda x, end, weight: _between(x, end, weight)


@overload_method(Vector, "sigmoid")
def _sigmoid(x):  # type: ignore[no-untyped-def]
    return lambda x: 1 / (1 + _exp(0 - x))


@step
def _between(start: Any, end: Any, weight: Any) -> Any:
    """Exact at both ends, as torch's is."""
    rest, span = 1 - weight, end - start
    return where_greater(weight, rest, end - span * rest, start + span * weight)


@step
def _exp(x: Any) -> Any:
    """To five digits within ±20, and constant beyond ±32: a series for x/64, squared six times."""
    y = x.clamp(-32, 32) * (1 / 64)
    power = 1 + y * (1 + y * (1 / 2 + y * (1 / 6 + y * (1 / 24 + y * (1 / 120 + y * (1 / 720))))))
    for _ in range(6):
        power = power * power
    return power
