"""What code may do with a tensor: read its values, or count on needing no derivative."""

from collections.abc import Callable
from typing import Any, TypeVar

import torch
from torch import Tensor
from torch._subclasses.fake_tensor import is_fake
from torch.autograd import forward_ad

Question = TypeVar("Question", bound=Callable[..., Any])


def is_transformed() -> bool:
    """Whether `torch.func` or forward-mode differentiation is active."""
    return torch._C._are_functorch_transforms_active() or forward_ad._current_level >= 0


def asked_while_tracing(question: Question) -> Question:
    """`torch.compiler.assume_constant_result`, without importing the compiler.

    Dynamo then calls the function itself. Tracing through it would give fixed, wrong answers.
    """
    question._dynamo_marked_constant = True  # type: ignore[attr-defined]
    return question


@asked_while_tracing
def is_exporting() -> bool:
    """Whether `torch.export`, or the ONNX exporter on top of it, is recording the call."""
    return torch.compiler.is_exporting()


@asked_while_tracing
def is_exporting_to_onnx() -> bool:
    """Whether that record is for ONNX, which has no gradients."""
    return is_exporting() and torch.onnx.is_in_onnx_export()


def has_values(tensor: Tensor) -> bool:
    """Whether the tensor holds numbers, and not a placeholder in a trace or a transform."""
    if torch.compiler.is_compiling() or torch.jit.is_tracing() or is_transformed():
        return False
    return not tensor.is_meta and not is_fake(tensor)


def is_readable(tensor: Tensor) -> bool:
    """Whether Python may branch on the values without stalling a device or breaking a trace."""
    return tensor.device.type == "cpu" and has_values(tensor)


def may_select(tensor: Tensor) -> bool:
    """Whether a shape may depend on the values, as that of `nonzero` does, and stall no device."""
    if is_exporting():
        return is_exporting_to_onnx()
    if torch.compiler.is_compiling():
        return tensor.device.type == "cpu" and not is_transformed()
    return is_readable(tensor)


def needs_grad(*tensors: Tensor) -> bool:
    """Whether a derivative may be taken through any of the tensors, in either mode."""
    if forward_ad._current_level >= 0:
        return True
    wanted = torch.is_grad_enabled() and any(_requires_grad(tensor) for tensor in tensors)
    return wanted and not is_exporting_to_onnx()


def _requires_grad(tensor: Tensor) -> bool:
    """Inside `vmap`, `requires_grad` is false even of a tensor that is differentiated outside."""
    if tensor.requires_grad or not torch._C._are_functorch_transforms_active():
        return tensor.requires_grad
    if torch.compiler.is_compiling():  # a trace cannot look inside
        return True
    wrapped = torch._C._functorch.is_functorch_wrapped_tensor(tensor)
    return wrapped and _requires_grad(torch._C._functorch.get_unwrapped(tensor))
