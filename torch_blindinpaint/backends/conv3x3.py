"""The 3×3 convolution of the trained networks, on channels-last `[N, H, W, C]` features."""

from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor

from torch_blindinpaint.backends.choice import Backend, use_numba
from torch_blindinpaint.backends.operators import define_operator

_BLOCK = 16  # the fused kernel takes channels in blocks of this many


def conv3x3(x: Tensor, weight: Tensor, bias: Tensor, backend: Backend = "auto") -> Tensor:
    """Correlate with a `[outputs, 3, 3, inputs]` weight, taking zeros beyond the borders."""
    fits = x.dtype == torch.float32 and len(weight) % _BLOCK == weight.shape[3] % _BLOCK == 0
    if use_numba(x, backend) and fits and not torch.is_autocast_enabled("cpu"):
        return _convolve(x, weight, bias)
    return _reference(x, weight, bias)


def _reference(x: Tensor, weight: Tensor, bias: Tensor) -> Tensor:
    return F.conv2d(x.movedim(3, 1), weight.movedim(3, 1), bias, padding=1).movedim(1, 3)


def _forward(x: Tensor, weight: Tensor, bias: Tensor) -> Tensor:
    from torch_blindinpaint.backends.numba import winograd

    result = x.new_empty(*x.shape[:3], len(weight))
    tensors = x, weight.transpose(0, 3), bias, result
    winograd.convolve(*(tensor.contiguous().numpy(force=True) for tensor in tensors))
    return result


def _weight_gradient(x: Tensor, gradient: Tensor) -> Tensor:
    from torch_blindinpaint.backends.numba import winograd

    arrays = (tensor.contiguous().numpy(force=True) for tensor in (x, gradient))
    return torch.from_numpy(winograd.weight_gradient(*arrays))


_convolve = define_operator(
    "conv3x3", _forward, lambda x, weight, _: x.new_empty(*x.shape[:3], weight.shape[0])
)
_convolve_backward = define_operator(
    "conv3x3_backward", _weight_gradient, lambda x, y: x.new_empty(y.shape[3], 3, 3, x.shape[3])
)


def _differentiate(ctx: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:
    x, weight, bias = ctx.saved_tensors
    if torch.is_grad_enabled():  # `create_graph=True`: only the reference has second derivatives
        return tuple(torch.func.vjp(_reference, x, weight, bias)[1](gradient))
    gradient, (of_x, of_weight, of_bias) = gradient.contiguous(), ctx.needs_input_grad
    adjoint = weight.flip(1, 2).transpose(0, 3)
    return (
        _convolve(gradient, adjoint, x.new_zeros(x.shape[3])) if of_x else None,
        _convolve_backward(x, gradient) if of_weight else None,
        gradient.sum((0, 1, 2)) if of_bias else None,
    )


torch.library.register_autograd(
    "blindinpaint::conv3x3",
    _differentiate,
    setup_context=lambda ctx, inputs, output: ctx.save_for_backward(*inputs),
)
