"""When and how the Triton kernel runs."""

from torch import Tensor

from torch_blindinpaint.ops.backend import Backend
from torch_blindinpaint.solvers.reference import iterate

__all__ = ["iterate", "use_triton"]


def use_triton(backend: Backend, f: Tensor, weight: Tensor, u: Tensor, v: Tensor) -> bool:
    """Whether these iterations go to the Triton kernel."""
    if backend == "triton":
        raise NotImplementedError("backend='triton' is not available; use 'auto'")
    return False
