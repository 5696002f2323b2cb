"""How the kernel of split Bregman runs. It has no gradient: training takes the reference path."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from torch_blindinpaint.backends.operators import define_operator
from torch_blindinpaint.backends.radius import number_and_map
from torch_blindinpaint.backends.triton.checks import kernel_or_reference, on_device_of
from torch_blindinpaint.backends.twins import RELAXATION, references
from torch_blindinpaint.ops.tv import gradient


def iterate(
    f: Tensor, weight: Tensor, u: Tensor, v: Tensor, radius: float | Tensor, iterations: int
) -> tuple[Tensor, Tensor]:
    """`gauss_seidel.iterate` on the Triton kernel, if that passes a check on its first use."""
    radius, radii = number_and_map(radius, f)
    new_u, new_v = _iterate(f, weight, u, v, radius, iterations, radii)
    return new_u, new_v


def launch(
    f: Tensor, weight: Tensor, u: Tensor, v: Tensor, radius: float | Tensor, iterations: int
) -> tuple[Tensor, Tensor]:
    """`gauss_seidel.iterate` on the Triton kernel, unchecked."""
    from torch_blindinpaint.backends.triton import bregman_tile

    batch, channels, height, width = f.shape
    f, weight, u, v = (tensor.contiguous() for tensor in (f, weight, u, v))
    radius, radii = number_and_map(radius, f)
    radii = None if radii is None else radii.contiguous()
    with on_device_of(f):
        for done in range(0, iterations, bregman_tile.MAX_ITERATIONS):
            count = min(bregman_tile.MAX_ITERATIONS, iterations - done)
            tiling = bregman_tile.tiling(channels, count)
            new_u, new_v = torch.empty_like(u), torch.empty_like(v)
            bregman_tile.split_bregman[(batch * bregman_tile.tiles(height, width, tiling),)](
                f, weight, u, v, radii, new_u, new_v, height, width, radius, RELAXATION,
                **tiling, **bregman_tile.launch_options(channels, f.dtype),
            )  # fmt: skip
            u, v = new_u, new_v
    return u, v


def _checked_launch(
    f: Tensor,
    weight: Tensor,
    u: Tensor,
    v: Tensor,
    radius: float,
    iterations: int,
    radii: Tensor | None = None,
) -> tuple[Tensor, Tensor]:
    def trial(rand: Callable[..., Tensor]) -> tuple[Any, ...]:
        """Several tiles, with a full and a partial launch."""
        data, chance, start = rand(3, 2, f.shape[1], 37, 71)
        trial_radius = radius if radii is None else 0.01 + rand(2, 1, 1, 37, 71) / 8
        return data, 3 * (chance > 0.3).to(f.dtype), start, gradient(start) / 4, trial_radius, 3

    variant = "split Bregman", f.shape[1], radii is None
    run = kernel_or_reference(variant, f, launch, references["split_bregman"], trial)
    new_u, new_v = run(f, weight, u, v, radius if radii is None else radii.unsqueeze(1), iterations)
    return new_u.contiguous(), new_v.contiguous()


_iterate = define_operator(
    "split_bregman_gpu",
    _checked_launch,
    lambda f, weight, u, v, *_: (u.new_empty(u.shape), v.new_empty(v.shape)),
)
