"""Formulas that act on each pixel alone, written once: torch runs them, or one CPU kernel does."""

from collections.abc import Callable

import torch
from torch import Tensor

from torch_blindinpaint.backends.choice import Backend, is_fusable
from torch_blindinpaint.backends.operators import as_arrays
from torch_blindinpaint.ops.tracing import needs_grad

Formula = Callable[..., tuple[Tensor, ...]]

_LEAST = 1024  # values; on fewer, torch is as fast


def pointwise(formula: Formula, backend: Backend, *images: Tensor) -> tuple[Tensor, ...]:
    """`formula(*images)` for images of one shape, in one trip through memory where it can be.

    The formula is a module's own function, which returns a tuple. It may use arithmetic, numbers,
    other such functions, and the methods `abs`, `clamp(low, high)`, `lerp` and `sigmoid`.
    """
    first = images[0]
    plain = is_fusable(first, backend) and not needs_grad(*images) and first.numel() >= _LEAST
    if not plain or any(x.dtype != torch.float32 or x.shape != first.shape for x in images):
        return formula(*images)
    from torch_blindinpaint.backends.numba.formulas import evaluate

    return tuple(map(torch.from_numpy, evaluate(formula, as_arrays(*images))))
