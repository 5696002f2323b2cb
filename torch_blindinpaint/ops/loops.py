"""A loop of a fixed length, which can be checkpointed, and which stays a loop in ONNX."""

import math
from collections.abc import Callable

import torch
from torch import Tensor
from torch.utils import checkpoint as torch_checkpoint

from torch_blindinpaint.ops.tracing import is_exporting_to_onnx, is_transformed

Tensors = tuple[Tensor, ...]

_EXPORTS_LOOPS = torch.__version__ >= "2.14"  # the first version on which this is tested
_SHORTEST = 3  # fewer steps are traced sooner than one loop


def repeat(
    step: Callable[..., Tensors], state: Tensors, count: int, checkpoint: bool = False
) -> Tensors:
    """`state = step(*state)`, `count` times. The step returns new tensors of the same shapes.

    With `checkpoint`, autograd keeps about √count states, and recomputes the steps between them.
    """
    if count >= _SHORTEST and _can_record_loop():  # unrolled, it would be slow to export
        return _recorded(step, state, count)
    if checkpoint and torch.is_grad_enabled() and not is_transformed():
        return _in_segments(step, state, count)
    for _ in range(count):
        state = step(*state)
    return state


def _in_segments(step: Callable[..., Tensors], state: Tensors, count: int) -> Tensors:
    def segment(steps: int, *tensors: Tensor) -> Tensors:
        return repeat(step, tensors, steps)  # autograd's hooks, such as offloading, miss a tuple

    length = math.isqrt(count - 1) + 1
    for done in range(0, count, length):
        steps = min(length, count - done)
        state = torch_checkpoint.checkpoint(segment, steps, *state, use_reentrant=False)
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
