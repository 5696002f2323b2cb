"""Work on a list of pixels: how it is split up, and how their neighbours are looked up."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor
from torch.utils.checkpoint import checkpoint

from torch_blindinpaint.ops.tracing import is_readable, is_transformed, may_select, needs_grad

_CPU_PIECE = 4096  # pixels whose work fits the cache
# On a GPU each piece costs its own kernel launches, so they are large.
_DEVICE_PIECE = 2**23


class PaddedGrid:
    """Places in `[planes, H, W]` frames that have been padded by `border`, and flattened.

    There, a neighbour in a given direction is always the same number of places away.
    """

    def __init__(self, frame: Tensor, border: int) -> None:
        planes, self.height, self.width = frame.shape
        self.border, self.row = border, self.width + 2 * border
        self.plane = (self.height + 2 * border) * self.row
        self.size = planes * self.plane
        # Narrow indices halve the traffic. The fill numbers eight rays for each place.
        is_small = not torch.compiler.is_compiling() and 8 * self.size < 2**31
        self.dtype = torch.int32 if is_small else torch.int64

    def places(self, pixels: Tensor) -> Tensor:
        """The places of pixels that are given as indices into the flattened, unpadded frames."""
        pixels = pixels.to(self.dtype)
        rows = pixels // self.width
        padded_rows = rows + rows // self.height * (2 * self.border) + self.border
        return padded_rows * self.row + (pixels - rows * self.width) + self.border

    def steps(self, offsets: Tensor) -> Tensor:
        """The number of places that `[..., 2]` offsets in rows and columns stand for."""
        return (offsets[..., 0] * self.row + offsets[..., 1]).to(self.dtype)


def listed(mask: Tensor, select: bool = True) -> Tensor:
    """Indices into the flattened mask that include all its true pixels.

    On a GPU, a list whose length depends on the data would make the host wait. There, and without
    `select`, it holds every pixel.
    """
    if select and may_select(mask):
        return mask.flatten().nonzero()[:, 0]
    return torch.arange(mask.numel(), device=mask.device)


def pieces(values: Tensor, dim: int = 0, weight: int = 4) -> tuple[Tensor, ...]:
    """Split values along `dim`, which has an entry for each listed pixel, to bound the memory.

    `weight` says how much memory the work on a pixel takes, in about 500 bytes. Off the CPU there
    are at least that many pieces, so that the number is the same for all but very large batches.
    """
    if is_readable(values):
        return values.split(_CPU_PIECE, dim)
    if torch.compiler.is_compiling():  # the number of pixels may be a symbol
        return (values,)
    return values.tensor_split(max(weight, -(-weight * values.shape[dim] // _DEVICE_PIECE)), dim)


def look_up(table: Tensor, indices: Tensor) -> Tensor:
    """`table[indices]` for a flat table, by the operator that is fastest on the CPU."""
    return table.index_select(0, indices.flatten()).view(indices.shape)


def frugally(*inputs: Tensor) -> Callable[..., Tensor]:
    """A way to call a step so that, if gradients are wanted, it is repeated instead of stored."""
    if is_transformed() or torch.compiler.is_compiling() or not needs_grad(*inputs):
        return _call
    return _call_again_in_backward


def _call(step: Callable[..., Tensor], *inputs: Any) -> Tensor:
    return step(*inputs)


def _call_again_in_backward(step: Callable[..., Tensor], *inputs: Any) -> Tensor:
    result: Tensor = checkpoint(step, *inputs, use_reentrant=False, preserve_rng_state=False)
    return result
