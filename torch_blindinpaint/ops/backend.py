"""Which implementation runs: the pure-torch reference or a fused kernel."""

from collections.abc import Callable
from importlib.util import find_spec
from typing import Any, Literal, get_args

import torch
from torch import Tensor
from torch._subclasses.fake_tensor import is_fake
from torch.autograd import forward_ad

Backend = Literal["auto", "torch", "numba", "triton"]

HAS_NUMBA = find_spec("numba") is not None
HAS_TRITON = find_spec("triton") is not None


def check_backend(backend: str) -> None:
    """Raise unless `backend` names a back end that is installed."""
    if backend not in get_args(Backend):
        raise ValueError(f"backend must be one of {get_args(Backend)}, got {backend!r}")
    if not {"numba": HAS_NUMBA, "triton": HAS_TRITON}.get(backend, True):
        raise ImportError(f"backend={backend!r} needs `pip install {backend}`")


def is_transformed() -> bool:
    """Whether `torch.func` or forward-mode differentiation is active.

    Custom operators give errors or silent zeros there, so these always take the reference path.
    """
    return torch._C._are_functorch_transforms_active() or forward_ad._current_level >= 0


def use_numba(tensor: Tensor, backend: Backend) -> bool:
    """Whether work on `tensor` goes to the fused CPU kernels."""
    if backend == "numba" and tensor.device.type != "cpu":
        raise ValueError(f"backend='numba' runs on the CPU, not on {tensor.device}; use 'auto'")
    wanted = backend in ("auto", "numba") and HAS_NUMBA
    return wanted and tensor.device.type == "cpu" and tensor.numel() > 0 and not is_transformed()


def has_values(tensor: Tensor) -> bool:
    """Whether the tensor holds numbers, and not a placeholder in a trace or a transform."""
    if torch.compiler.is_compiling() or torch.jit.is_tracing() or is_transformed():
        return False
    return not tensor.is_meta and not is_fake(tensor)


def is_readable(tensor: Tensor) -> bool:
    """Whether Python may branch on the values without stalling a device or breaking a trace."""
    return tensor.device.type == "cpu" and has_values(tensor)


def needs_grad(*tensors: Tensor) -> bool:
    """Whether a derivative may be taken through any of the tensors, in either mode."""
    if forward_ad._current_level >= 0:
        return True
    return torch.is_grad_enabled() and any(_requires_grad(tensor) for tensor in tensors)


def _requires_grad(tensor: Tensor) -> bool:
    """Inside `vmap`, `requires_grad` is false even of a tensor that is differentiated outside."""
    if tensor.requires_grad or not torch._C._are_functorch_transforms_active():
        return tensor.requires_grad
    if torch.compiler.is_compiling():  # a trace cannot look inside
        return True
    wrapped = torch._C._functorch.is_functorch_wrapped_tensor(tensor)
    return wrapped and _requires_grad(torch._C._functorch.get_unwrapped(tensor))


def define_operator(
    name: str, run: Callable[..., Any], fake: Callable[..., Any]
) -> Callable[..., Any]:
    """Register `run` as `torch.ops.blindinpaint.<name>`: one opaque node to `torch.compile`.

    `torch.library.custom_op` would do the same, but imports the compiler on its first call, which
    takes longer than restoring an image.
    """
    qualified = f"blindinpaint::{name}"
    torch.library.define(qualified, torch.library.infer_schema(run, mutates_args=()))
    torch.library.impl(qualified, "default", run)
    torch.library.register_fake(qualified, fake)
    return getattr(torch.ops.blindinpaint, name).default
