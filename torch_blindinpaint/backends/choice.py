"""Which implementation runs: the pure-torch reference or a fused kernel."""

import math
import os
from importlib.util import find_spec
from typing import Literal, get_args

import torch
from torch import Tensor

from torch_blindinpaint.ops.tracing import is_exporting, is_readable, is_transformed, needs_grad

Backend = Literal["auto", "torch", "numba", "triton"]

HAS_NUMBA = find_spec("numba") is not None
HAS_TRITON = find_spec("triton") is not None

#: In split Bregman, one program holds all of a pixel's channels.
MAX_TRITON_CHANNELS = 4
_MAX_TRITON_VALUES = 2**31 - 2**16  # offsets within a sample are 32-bit, and a tile may overhang


def check_backend(backend: str) -> None:
    """Raise unless `backend` names a back end that is installed."""
    if backend not in get_args(Backend):
        raise ValueError(f"backend must be one of {get_args(Backend)}, got {backend!r}")
    if not {"numba": HAS_NUMBA, "triton": HAS_TRITON}.get(backend, True):
        raise ImportError(f"backend={backend!r} needs `pip install {backend}`")


def use_numba(tensor: Tensor, backend: Backend) -> bool:
    """Whether work on `tensor` goes to the fused CPU kernels that are registered as operators."""
    if backend == "numba" and tensor.device.type != "cpu":
        raise ValueError(f"backend='numba' runs on the CPU, not on {tensor.device}; use 'auto'")
    wanted = backend in ("auto", "numba") and HAS_NUMBA and _operators_work(backend)
    return wanted and tensor.device.type == "cpu" and tensor.numel() > 0


def is_fusable(image: Tensor, backend: Backend) -> bool:
    """Whether `image` can go, as an array, to a CPU kernel that has no gradient."""
    plain = image.dtype in (torch.float32, torch.float64) and not needs_grad(image)
    return plain and is_readable(image) and use_numba(image, backend)


def use_triton(backend: Backend, f: Tensor, *others: Tensor) -> bool:
    """Whether these iterations of split Bregman go to the Triton kernel."""
    if backend == "triton" and not _runs_triton(f):
        raise ValueError(f"backend='triton' runs on CUDA devices, not on {f.device}; use 'auto'")
    return fits_triton(backend, f, *others) and f.shape[1] <= MAX_TRITON_CHANNELS


def fits_triton(backend: Backend, image: Tensor, *others: Tensor) -> bool:
    """Whether work on these tensors can go to a Triton kernel, none of which has a gradient."""
    if backend == "auto":
        wanted = image.is_cuda and HAS_TRITON
    else:
        wanted = backend == "triton" and _runs_triton(image)
    if not wanted or not _operators_work(backend) or needs_grad(image, *others):
        return False
    is_float = image.dtype in (torch.float32, torch.float64)
    return is_float and image.numel() > 0 and math.prod(image.shape[-3:]) <= _MAX_TRITON_VALUES


def _runs_triton(tensor: Tensor) -> bool:
    return tensor.is_cuda or tensor.is_meta or os.environ.get("TRITON_INTERPRET") == "1"


def _operators_work(backend: Backend) -> bool:
    """Custom operators give errors or silent zeros in a transform, and need Python at run time."""
    return not is_transformed() and not (backend == "auto" and is_exporting())
