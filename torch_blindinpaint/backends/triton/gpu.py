"""How the Triton kernel runs. It has no gradient: training takes the reference path."""

import contextlib
import warnings

import torch
from torch import Tensor

from torch_blindinpaint.backends import reference
from torch_blindinpaint.backends.operators import define_operator
from torch_blindinpaint.ops.tv import gradient

# Whether the kernel passed its check, for each device, dtype and number of channels.
_verdicts: dict[tuple[torch.device, torch.dtype, int], bool] = {}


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
    from torch_blindinpaint.backends.triton import bregman_tile

    batch, channels, height, width = f.shape
    f, weight, u, v = (tensor.contiguous() for tensor in (f, weight, u, v))
    with torch.cuda.device(f.device) if f.is_cuda else contextlib.nullcontext():
        for done in range(0, iterations, bregman_tile.MAX_ITERATIONS):
            count = min(bregman_tile.MAX_ITERATIONS, iterations - done)
            tiling = bregman_tile.tiling(channels, count)
            new_u, new_v = torch.empty_like(u), torch.empty_like(v)
            bregman_tile.split_bregman[(batch * bregman_tile.tiles(height, width, tiling),)](
                f, weight, u, v, new_u, new_v, height, width, radius, reference.RELAXATION,
                **tiling, **bregman_tile.launch_options(channels, f.dtype),
            )  # fmt: skip
            u, v = new_u, new_v
    return u, v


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
