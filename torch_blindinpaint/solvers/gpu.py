"""When and how the Triton kernel runs. It has no gradient: training takes the reference path."""

import contextlib
import os
import warnings

import torch
from torch import Tensor

from torch_blindinpaint.ops.backend import (
    HAS_TRITON,
    Backend,
    define_operator,
    is_transformed,
    needs_grad,
)
from torch_blindinpaint.ops.tv import gradient
from torch_blindinpaint.solvers import reference

# What the kernel can take: a pixel's channels must fit in the registers of one program, and
# offsets within a sample are 32-bit.
MAX_CHANNELS, _MAX_VALUES = 4, 2**31 - 1

# Whether the kernel passed its check, for each device, dtype and number of channels.
_verdicts: dict[tuple[torch.device, torch.dtype, int], bool] = {}


def use_triton(backend: Backend, f: Tensor, weight: Tensor, u: Tensor, v: Tensor) -> bool:
    """Whether these iterations go to the Triton kernel."""
    if backend == "triton" and not (f.is_cuda or f.is_meta or _is_interpreted()):
        raise ValueError(f"backend='triton' runs on CUDA devices, not on {f.device}; use 'auto'")
    wanted = backend == "triton" or (backend == "auto" and f.is_cuda and HAS_TRITON)
    fits = f.shape[1] <= MAX_CHANNELS and f.shape[1] * f.shape[2] * f.shape[3] <= _MAX_VALUES
    return wanted and fits and not is_transformed() and not needs_grad(f, weight, u, v)


def iterate(
    f: Tensor, weight: Tensor, u: Tensor, v: Tensor, radius: float, iterations: int
) -> tuple[Tensor, Tensor]:
    """`reference.iterate` on the Triton kernel, if that passes a check on its first use."""
    new_u, new_v = _iterate(f, weight, u, v, radius, iterations)
    return new_u, new_v


def launch(
    f: Tensor, weight: Tensor, u: Tensor, v: Tensor, radius: float, iterations: int
) -> tuple[Tensor, Tensor]:
    """`reference.iterate` on the Triton kernel, unchecked."""
    from torch_blindinpaint.solvers import triton_kernel

    batch, channels, height, width = f.shape
    f, weight, u, v = (tensor.contiguous() for tensor in (f, weight, u, v))
    with torch.cuda.device(f.device) if f.is_cuda else contextlib.nullcontext():
        for done in range(0, iterations, triton_kernel.MAX_ITERATIONS):
            count = min(triton_kernel.MAX_ITERATIONS, iterations - done)
            tiling = triton_kernel.tiling(channels, count)
            new_u, new_v = torch.empty_like(u), torch.empty_like(v)
            triton_kernel.split_bregman[(batch * triton_kernel.tiles(height, width, tiling),)](
                f, weight, u, v, new_u, new_v, height, width, radius, reference.RELAXATION,
                **tiling, num_warps=triton_kernel.WARPS,
            )  # fmt: skip
            u, v = new_u, new_v
    return u, v


def _is_interpreted() -> bool:
    return os.environ.get("TRITON_INTERPRET") == "1"


def _checked_launch(
    f: Tensor, weight: Tensor, u: Tensor, v: Tensor, radius: float, iterations: int
) -> tuple[Tensor, Tensor]:
    key = f.device, f.dtype, f.shape[1]
    # The check waits for the device, which the capture of a CUDA graph forbids.
    if key not in _verdicts and not (f.is_cuda and torch.cuda.is_current_stream_capturing()):
        fault = _find_fault(*key, radius)
        _verdicts[key] = fault is None
        if fault is not None:
            warnings.warn(
                f"the Triton kernel {fault} on {f.device}; using the slower backend='torch'",
                RuntimeWarning,
                stacklevel=2,
            )
    run = launch if _verdicts.get(key) else reference.iterate
    new_u, new_v = run(f, weight, u, v, radius, iterations)
    return new_u.contiguous(), new_v.contiguous()


def _find_fault(
    device: torch.device, dtype: torch.dtype, channels: int, radius: float
) -> str | None:
    """Try the kernel on a problem of several tiles, with a full and a partial launch."""
    generator = torch.Generator().manual_seed(0)
    numbers = torch.rand(3, 2, channels, 37, 71, generator=generator, device="cpu")
    f, chance, u = numbers.to(device, dtype)
    problem = f, 3 * (chance > 0.3).to(dtype), u, gradient(u) / 4, radius, 3
    expected = reference.iterate(*problem)
    try:
        found = launch(*problem)
    except Exception as error:  # a missing compiler, an unsupported GPU: Triton has many kinds
        return f"failed ({type(error).__name__}: {error})"
    agrees = all(torch.allclose(a, b, 0, 1e-4) for a, b in zip(found, expected, strict=True))
    return None if agrees else "differs from the reference"


_iterate = define_operator(
    "split_bregman_gpu",
    _checked_launch,
    lambda f, weight, u, v, *_: (u.new_empty(u.shape), v.new_empty(v.shape)),
)
