"""The 3×3 convolution of the trained networks, on channels-last `[N, H, W, C]` features."""

from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor

from torch_blindinpaint.backends.choice import Backend, is_fusable, use_numba
from torch_blindinpaint.backends.operators import as_arrays, define_operator, empty_features
from torch_blindinpaint.ops.tracing import needs_grad

BLOCK = 16  # the fused kernel takes channels in blocks of this many


def conv3x3(
    x: Tensor,
    weight: Tensor,
    bias: Tensor,
    shortcut: Tensor | None = None,
    absolute: bool = False,
    backend: Backend = "auto",
    in_place: bool = False,
) -> Tensor:
    """`shortcut + conv(x)`, or `conv(|x|)` if `absolute`, with zeros beyond the borders.

    The weight is `[outputs, 3, 3, inputs]`, and is not flipped. A shortcut with fewer channels is
    added to the first ones. With `in_place`, the result may be written over the shortcut.
    """
    depth = len(weight) if shortcut is None else shortcut.shape[3]
    if use_numba(x, backend) and fits_kernel(x, len(weight)) and depth % BLOCK == 0:
        others = (weight, bias) if shortcut is None else (weight, bias, shortcut)
        if needs_grad(*others) or not is_fusable(x, backend):
            return _convolve(x, weight, bias, shortcut, absolute)
        result = shortcut if in_place else None
        return _fused(x, weight.transpose(0, 3), bias, shortcut, absolute, result=result)
    result = _reference(x, weight, bias, absolute)
    if shortcut is None:
        return result
    return result + (F.pad(shortcut, (0, len(weight) - depth)) if depth < len(weight) else shortcut)


def fits_kernel(x: Tensor, outputs: int) -> bool:
    """Whether the networks' CPU kernels can turn these features into so many."""
    whole_blocks = outputs % BLOCK == x.shape[3] % BLOCK == 0
    return whole_blocks and x.dtype == torch.float32 and not torch.is_autocast_enabled("cpu")


def _reference(x: Tensor, weight: Tensor, bias: Tensor, absolute: bool) -> Tensor:
    x = x.abs() if absolute else x
    return F.conv2d(x.movedim(3, 1), weight.movedim(3, 1), bias, padding=1).movedim(1, 3)


def _fused(
    x: Tensor,
    taps: Tensor,
    bias: Tensor,
    other: Tensor | None,
    absolute: bool,
    *,
    times_sign: bool = False,
    result: Tensor | None = None,
) -> Tensor:
    from torch_blindinpaint.backends.numba.network import winograd

    shape = *x.shape[:3], taps.shape[3]
    if result is None or result.shape != shape or not result.is_contiguous():
        result = empty_features(*shape)
    other = x.new_empty(*x.shape[:3], 0) if other is None else other.expand(*x.shape[:3], -1)
    image, filters, shift, second, to = as_arrays(x, taps, bias, other, result)
    winograd.convolve(image, filters, shift, second, to, absolute, times_sign)
    return result


def _forward(
    x: Tensor, weight: Tensor, bias: Tensor, shortcut: Tensor | None, absolute: bool
) -> Tensor:
    return _fused(x, weight.detach().transpose(0, 3), bias, shortcut, absolute)


def _input_gradient(x: Tensor, weight: Tensor, gradient: Tensor, absolute: bool) -> Tensor:
    taps, signs = weight.detach().flip(1, 2), x if absolute else None
    return _fused(gradient, taps, x.new_zeros(x.shape[3]), signs, False, times_sign=absolute)


def _weight_gradient(x: Tensor, weight: Tensor, gradient: Tensor, absolute: bool) -> Tensor:
    from torch_blindinpaint.backends.numba.network import winograd

    image, slopes = as_arrays(x, gradient)
    return torch.from_numpy(winograd.weight_gradient(image, slopes, absolute))


_convolve = define_operator(
    "conv3x3", _forward, lambda x, weight, *_: x.new_empty(*x.shape[:3], weight.shape[0])
)
_to_input = define_operator("conv3x3_input", _input_gradient, lambda x, *_: x.new_empty(x.shape))
_to_weight = define_operator(
    "conv3x3_weight", _weight_gradient, lambda x, weight, *_: x.new_empty(weight.shape)
)


def _save_inputs(ctx: Any, inputs: tuple[Any, ...], output: Tensor) -> None:
    ctx.save_for_backward(*inputs[:3])
    ctx.depth, ctx.absolute = None if inputs[3] is None else inputs[3].shape[3], inputs[4]


def _differentiate(ctx: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:
    x, weight, bias = ctx.saved_tensors
    gradient = gradient.contiguous()
    rest = None if ctx.depth is None else gradient[..., : ctx.depth], None
    if torch.is_grad_enabled():  # `create_graph=True`: only the reference has second derivatives
        pull_back = torch.func.vjp(lambda *x: _reference(*x, ctx.absolute), x, weight, bias)[1]  # type: ignore[call-arg]
        return *pull_back(gradient), *rest
    of_x, of_weight, of_bias = ctx.needs_input_grad[:3]
    return (
        _to_input(x, weight, gradient, ctx.absolute) if of_x else None,
        _to_weight(x, weight, gradient, ctx.absolute) if of_weight else None,
        gradient.sum((0, 1, 2)) if of_bias else None,
        *rest,
    )


torch.library.register_autograd(_convolve, _differentiate, setup_context=_save_inputs)
