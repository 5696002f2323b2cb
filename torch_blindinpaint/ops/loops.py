"""Loops of a fixed length that stay loops in ONNX, where unrolling makes an export slow."""

from collections.abc import Callable

import torch
from torch import Tensor

from torch_blindinpaint.ops.tracing import is_exporting_to_onnx

Tensors = tuple[Tensor, ...]

_EXPORTS_LOOPS = torch.__version__ >= "2.14"  # the first version on which this is tested
_SHORTEST = 3  # fewer steps are traced sooner than one loop


def repeat(step: Callable[..., Tensors], state: Tensors, count: int) -> Tensors:
    """`state = step(*state)`, `count` times. The step returns new tensors of the same shapes."""
    if count >= _SHORTEST and _can_record_loop():
        return _recorded(step, state, count)
    for _ in range(count):
        state = step(*state)
    return state


def _can_record_loop() -> bool:
    """If a loop fails, the exporter tries again under Dynamo, and that trace is unrolled."""
    return _EXPORTS_LOOPS and is_exporting_to_onnx() and not torch.compiler.is_dynamo_compiling()


def _recorded(step: Callable[..., Tensors], state: Tensors, count: int) -> Tensors:
    # Otherwise every size becomes a symbol inside the loop, and a size of 1 stops broadcasting.
    fixed = {"assume_static_by_default": True, "automatic_dynamic_shapes": False}
    with torch.compiler.config.patch(fixed):  # type: ignore[attr-defined]
        _, *last = torch.while_loop(
            lambda done, *_: done < count,
            lambda done, *state: (done + 1, *_packed(step(*state))),
            (state[0].new_zeros((), dtype=torch.int64), *_packed(state)),
        )
    return tuple(last)


def _packed(state: Tensors) -> Tensors:
    """A traced loop must keep its tensors' strides, and they may not share memory."""
    return tuple(x.clone(memory_format=torch.contiguous_format) for x in state)
