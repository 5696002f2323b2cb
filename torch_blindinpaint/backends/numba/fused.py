"""The Numba kernels of split Bregman and of the selection as `torch.library` operators."""

from typing import Any

import torch
from torch import Tensor

from torch_blindinpaint.backends.operators import as_arrays, define_operator
from torch_blindinpaint.backends.radius import number_and_map
from torch_blindinpaint.backends.twins import references
from torch_blindinpaint.ops.tracing import needs_grad

# The iterations in one trip through memory. Autograd keeps only the state between trips, and the
# backward pass replays the rest.
SEGMENT = 16


def iterate(
    f: Tensor, weight: Tensor, u: Tensor, v: Tensor, radius: float | Tensor, iterations: int
) -> tuple[Tensor, Tensor]:
    """`gauss_seidel.iterate` on the CPU kernels. `radius` is a number or `[B, 1, 1, H, W]`."""
    radius, radii = number_and_map(radius, f)
    if iterations > 0 and not needs_grad(f, weight, u, v, f if radii is None else radii):
        return _iterate(f, weight, u, v, radius, iterations, radii)
    for count in _segments(iterations):
        u, v = _iterate(f, weight, u, v, radius, count, radii)
    return u, v


def _segments(iterations: int) -> list[int]:
    return [min(SEGMENT, iterations - done) for done in range(0, iterations, SEGMENT)]


def _empty(tensor: Tensor) -> Tensor:
    return tensor.new_empty(tensor.shape)


def _map_or_empty(radii: Tensor | None, f: Tensor) -> Tensor:
    """The map as the kernels take it. With `None` for no map, Numba would compile them twice."""
    return f.new_empty(len(f), 1, 0, 0) if radii is None else radii


def _forward(
    f: Tensor,
    weight: Tensor,
    u: Tensor,
    v: Tensor,
    radius: float,
    iterations: int,
    radii: Tensor | None = None,
) -> tuple[Tensor, Tensor]:
    from torch_blindinpaint.backends.numba.bregman.forward import forward

    inputs = as_arrays(f, weight, u, v, _map_or_empty(radii, f))
    new_u, new_v = forward(inputs, radius, _segments(iterations))
    return torch.from_numpy(new_u), torch.from_numpy(new_v)


def _backward(
    f: Tensor,
    weight: Tensor,
    u: Tensor,
    v: Tensor,
    radii: Tensor,
    grad_u: Tensor,
    grad_v: Tensor,
    radius: float,
    iterations: int,
) -> list[Tensor]:
    from torch_blindinpaint.backends.numba.bregman.backward import backward

    inputs = as_arrays(f, weight, u, v, radii)
    grads = backward(inputs, as_arrays(grad_u, grad_v), radius, iterations)
    return [torch.from_numpy(grad) for grad in grads]


_iterate = define_operator(
    "split_bregman", _forward, lambda f, weight, u, v, *_: (_empty(u), _empty(v))
)
_iterate_backward = define_operator(
    "split_bregman_backward", _backward, lambda *arguments: [_empty(x) for x in arguments[:5]]
)


def _save_inputs(ctx: Any, inputs: tuple[Any, ...], output: Any) -> None:
    *tensors, ctx.radius, ctx.iterations, radii = inputs
    ctx.save_for_backward(*tensors, radii)


def _differentiate(ctx: Any, grad_u: Tensor, grad_v: Tensor) -> tuple[Tensor | None, ...]:
    f, weight, u, v, radii = ctx.saved_tensors
    has_map = radii is not None
    inputs = f, weight, u, v, _map_or_empty(radii, f)

    def by_reference(f: Tensor, weight: Tensor, u: Tensor, v: Tensor, radii: Tensor) -> Any:
        radius = radii.unsqueeze(1) if has_map else ctx.radius
        return references["split_bregman"](f, weight, u, v, radius, ctx.iterations)

    if torch.is_grad_enabled():  # `create_graph=True`: only the reference has second derivatives
        *grads, to_radii = torch.func.vjp(by_reference, *inputs)[1]((grad_u, grad_v))
    else:
        *grads, to_radii = _iterate_backward(*inputs, grad_u, grad_v, ctx.radius, ctx.iterations)
    return *grads, None, None, to_radii if has_map else None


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
