"""Work on a list of pixels: which ones, in what pieces, and how to look up their neighbours."""

import torch
from torch import Tensor

from torch_blindinpaint.ops.tracing import is_readable

# Pieces fit the cache on the CPU. Elsewhere their number is fixed, which bounds the memory for each
# pixel.
_CPU_PIECE, _DEVICE_PIECES = 4096, 10
_SPARE = 256


def highest_scoring(scores: Tensor) -> Tensor:
    """Indices into flattened `[planes, H, W]` scores: the top 40% of each plane, and 256 more.

    Their number depends on the shape alone.
    """
    planes, size = scores.shape[0], scores.shape[1] * scores.shape[2]
    chosen = scores.flatten(1).topk(min(size, 2 * size // 5 + _SPARE), sorted=False).indices
    return (chosen + size * torch.arange(planes, device=scores.device)[:, None]).flatten()


def pieces(pixels: Tensor) -> tuple[Tensor, ...]:
    """Split `[N]` indices."""
    if is_readable(pixels):
        return pixels.split(_CPU_PIECE)
    if torch.compiler.is_compiling():  # the number of pixels may be a symbol
        return (pixels,)
    return pixels.tensor_split(_DEVICE_PIECES)


def padded_places(pixels: Tensor, height: int, width: int, margin: int) -> Tensor:
    """Indices into flattened `[planes, height, width]` frames, as indices into padded ones."""
    rows = pixels // width
    padded_rows = rows + rows // height * (2 * margin) + margin
    return padded_rows * (width + 2 * margin) + (pixels - rows * width) + margin


def index_dtype(table: Tensor) -> torch.dtype:
    """The narrowest type that can index a flat table."""
    is_small = not torch.compiler.is_compiling() and table.shape[0] < 2**31
    return torch.int32 if is_small else torch.int64


def look_up(table: Tensor, indices: Tensor) -> Tensor:
    """`table[indices]` for a flat table, by the operator that is fastest on the CPU."""
    return table.index_select(0, indices.flatten()).view(indices.shape)
