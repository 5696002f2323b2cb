"""A kernel runs only once it has matched its reference, on the device that it is to run on."""

import contextlib
import warnings
from collections.abc import Callable, Hashable, Sequence
from typing import Any, TypeVar

import torch
from torch import Tensor
from torch.utils._pytree import tree_leaves

Run = TypeVar("Run", bound=Callable[..., Any])

_TOLERANCE = 1e-4  # for images in [0, 1]
#: Whether a kernel passed, for each name, device, dtype and set of compile-time constants.
verdicts: dict[tuple[Hashable, ...], bool] = {}


def kernel_or_reference(
    variant: tuple[Hashable, ...],
    like: Tensor,
    kernel: Run,
    reference: Run,
    trial: Callable[[Callable[..., Tensor]], Sequence[Any]],
) -> Run:
    """The kernel, unless it fails or differs from the reference on a small problem.

    `variant` is the kernel's name and all that it is compiled for. `trial(rand)` makes the
    problem's arguments on the CPU, where `rand(*shape)` draws uniform numbers in `like`'s dtype.
    """
    key = *variant, like.device, like.dtype
    # The check waits for the device, which the capture of a CUDA graph forbids.
    if key not in verdicts and not (like.is_cuda and torch.cuda.is_current_stream_capturing()):
        generator = torch.Generator().manual_seed(0)
        problem = trial(
            lambda *shape: torch.rand(shape, generator=generator, dtype=like.dtype, device="cpu")
        )
        fault = _fault(kernel, reference, problem, like.device)
        verdicts[key] = fault is None
        if fault is not None:
            warnings.warn(
                f"the Triton kernel for {variant[0]} {fault} on {like.device}; "
                "using the slower backend='torch' for it",
                RuntimeWarning,
                stacklevel=2,
            )
    return kernel if verdicts.get(key) else reference


def on_device_of(tensor: Tensor) -> contextlib.AbstractContextManager[Any]:
    """Triton launches on the current device, whichever its arguments are on."""
    return torch.cuda.device(tensor.device) if tensor.is_cuda else contextlib.nullcontext()


def _fault(kernel: Run, reference: Run, problem: Sequence[Any], device: torch.device) -> str | None:
    expected = tree_leaves(reference(*problem))  # on the CPU, where no TF32 setting reaches it
    try:
        found = kernel(*(x.to(device) if isinstance(x, Tensor) else x for x in problem))
    except Exception as error:  # a missing compiler, an unsupported GPU: Triton has many kinds
        return f"failed ({type(error).__name__}: {error})"
    pairs = zip(tree_leaves(found), expected, strict=True)
    agrees = all(torch.allclose(a.cpu(), b, 0, _TOLERANCE) for a, b in pairs)
    return None if agrees else "differs from the reference"
