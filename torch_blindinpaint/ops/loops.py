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
    if count >= _SHORTEST and _EXPORTS_LOOPS and is_exporting_to_onnx():
        done = state[0].new_zeros((), dtype=torch.int64)
        _, *last = torch.while_loop(
            lambda done, *_: done < count,
            lambda done, *state: (done + 1, *_packed(step(*state))),
            (done, *_packed(state)),
        )
        return tuple(last)
    for _ in range(count):
        state = step(*state)
    return state


def _packed(state: Tensors) -> Tensors:
    """A traced loop must keep its tensors' strides, and they may not share memory."""
    return tuple(x.clone(memory_format=torch.contiguous_format) for x in state)
