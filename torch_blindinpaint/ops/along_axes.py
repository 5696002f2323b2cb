"""Mirroring, a median filter and hole filling along the last `dims` axes of `[B, C, *grid]`."""

from numbers import Integral

import torch
import torch.nn.functional as F
from torch import Tensor

from torch_blindinpaint.ops.networks import select_ranks
from torch_blindinpaint.ops.padding import pad_symmetric

#: What messages call the axes of an image and of a kernel, for each value of `dims`.
AXES = {1: "L", 2: "H, W", 3: "D, H, W"}
TAPS = {1: "k", 2: "kh, kw", 3: "kd, kh, kw"}


def check_dims(dims: int) -> None:
    """Raise unless `dims` is a number of axes that the package handles."""
    if not isinstance(dims, Integral) or dims not in (1, 2, 3):
        raise ValueError(
            f"dims must be 1 for signals, 2 for pictures or 3 for volumes; got {dims!r}"
        )


def mirror(x: Tensor, margins: tuple[int, ...]) -> Tensor:
    """Mirror `x`, edge values included, by margins in the order of `F.pad`."""
    if len(margins) == 4:
        return pad_symmetric(x, margins)
    for k, (before, after) in enumerate(zip(margins[::2], margins[1::2], strict=True)):
        x = pad_symmetric(x.movedim(-1 - k, -1), (before, after, 0, 0)).movedim(-1, -1 - k)
    return x


def separable_median(x: Tensor, dims: int) -> Tensor:
    """The median of five values along each axis in turn; of both parts, if `x` is complex."""
    if x.is_complex():
        return torch.complex(separable_median(x.real, dims), separable_median(x.imag, dims))
    for dim in range(-dims, 0):
        (x,) = select_ranks(_shifts(x, dim, 2), [2])
    return x


def fill(x: Tensor, weight: Tensor, dims: int) -> Tensor:
    """Replace the values of weight 0 by averages of the others, taken coarse to fine."""
    if max(x.shape[-dims:]) == 1:
        return weight * x
    sums, mass = weight * x, weight
    for dim in range(-dims, 0):
        sums, mass = _pair_sums(sums, dim), _pair_sums(mass, dim)
    coarse = fill(sums / mass.masked_fill(mass == 0, 1), mass.clamp(max=1), dims)
    for dim in range(-dims, 0):
        before, middle, after = _shifts(
            coarse.repeat_interleave(2, dim).narrow(dim, 0, x.shape[dim]), dim, 1
        )
        coarse = (before + after) / 4 + middle / 2
    return coarse + weight * (x - coarse)


def reflect(x: Tensor, dim: int, before: int, after: int) -> Tensor:
    """`x` extended along `dim` by reflection, so that no end is repeated. Any length will do."""
    length = x.shape[dim]
    places = torch.arange(-before, length + after, device=x.device)
    period = places.new_full((1,), 2 * length - 2).clamp(min=1)  # ONNX needs it as a tensor
    phase = places.remainder(period)
    return x.index_select(dim, phase.minimum((phase - period).abs()))


def _shifts(x: Tensor, dim: int, reach: int) -> list[Tensor]:
    """`x` moved by −reach to reach along `dim`."""
    padded = reflect(x, dim, reach, reach)
    return [padded.narrow(dim, start, x.shape[dim]) for start in range(2 * reach + 1)]


def _pair_sums(x: Tensor, dim: int) -> Tensor:
    even = F.pad(x, (0, 0) * (-1 - dim) + (0, x.shape[dim] % 2))
    return even.unflatten(dim, (even.shape[dim] // 2, 2)).sum(dim)
