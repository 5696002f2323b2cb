"""The Numba kernels of split Bregman and of the selection as `torch.library` operators."""

from typing import Any

import torch
from torch import Tensor

from torch_blindinpaint.backends import reference
from torch_blindinpaint.backends.operators import as_arrays, define_operator
from torch_blindinpaint.ops.tracing import needs_grad

# The iterations in one trip through memory. Autograd keeps only the state between trips, and the
# backward pass replays the rest.
SEGMENT = 16


def iterate(
    f: Tensor, weight: Tensor, u: Tensor, v: Tensor, radius: float, iterations: int
) -> tuple[Tensor, Tensor]:
    """`reference.iterate` on the fused CPU kernels."""
    if iterations > 0 and not needs_grad(f, weight, u, v):
        return _iterate(f, weight, u, v, radius, iterations)
    for count in _segments(iterations):
        u, v = _iterate(f, weight, u, v, radius, count)
    return u, v


def _segments(iterations: int) -> list[int]:
    return [min(SEGMENT, iterations - done) for done in range(0, iterations, SEGMENT)]


def _empty(tensor: Tensor) -> Tensor:
    return tensor.new_empty(tensor.shape)


def _forward(
    f: Tensor, weight: Tensor, u: Tensor, v: Tensor, radius: float, iterations: int
) -> tuple[Tensor, Tensor]:
    from torch_blindinpaint.backends.numba.bregman.forward import forward

    new_u, new_v = forward(as_arrays(f, weight, u, v), radius, _segments(iterations))
    return torch.from_numpy(new_u), torch.from_numpy(new_v)


def _backward(
    f: Tensor,
    weight: Tensor,
    u: Tensor,
    v: Tensor,
    grad_u: Tensor,
    grad_v: Tensor,
    radius: float,
    iterations: int,
) -> list[Tensor]:
    from torch_blindinpaint.backends.numba.bregman.backward import backward

    grads = backward(as_arrays(f, weight, u, v), as_arrays(grad_u, grad_v), radius, iterations)
    return [torch.from_numpy(grad) for grad in grads]


_iterate = define_operator(
    "split_bregman", _forward, lambda f, weight, u, v, *_: (_empty(u), _empty(v))
)
_iterate_backward = define_operator(
    "split_bregman_backward", _backward, lambda *arguments: [_empty(x) for x in arguments[:4]]
)


def _save_inputs(ctx: Any, inputs: tuple[Any, ...], output: Any) -> None:
    ctx.save_for_backward(*inputs[:4])
    ctx.settings = inputs[4:]


def _differentiate(ctx: Any, grad_u: Tensor, grad_v: Tensor) -> tuple[Tensor | None, ...]:
    inputs = ctx.saved_tensors
    if torch.is_grad_enabled():  # `create_graph=True`: only the reference has second derivatives
        _, pull_back = torch.func.vjp(lambda *x: reference.iterate(*x, *ctx.settings), *inputs)[:2]
        return *pull_back((grad_u, grad_v)), None, None
    return *_iterate_backward(*inputs, grad_u, grad_v, *ctx.settings), None, None


torch.library.register_autograd(
    "blindinpaint::split_bregman", _differentiate, setup_context=_save_inputs
)


def _select(score: Tensor, count: Tensor) -> tuple[Tensor, Tensor]:
    from torch_blindinpaint.backends.numba.ranks import radix_select

    mask, thresholds = radix_select.all_but_largest(*as_arrays(score, count.long()))
    return torch.from_numpy(mask), torch.from_numpy(thresholds)


#: `selection.all_but_largest_by_sorting` on the CPU, for float32 and float64.
select = define_operator(
    "all_but_largest", _select, lambda score, _: (_empty(score), score.new_empty(score.shape[0]))
)
