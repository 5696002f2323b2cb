"""How the median filters of `window_tile` are launched, unchecked. Images are `[..., H, W]`."""

from collections.abc import Sequence
from functools import cache
from typing import Any

from torch import Tensor

from torch_blindinpaint.backends.triton.checks import on_device_of
from torch_blindinpaint.ops.networks import selection_network

#: The side of the largest window. A thread has too few registers for a larger one.
MAX_WINDOW = 7


def order_statistics(image: Tensor, size: int, ranks: Sequence[int], dilation: int) -> Tensor:
    """`median.order_statistics`."""
    from torch_blindinpaint.backends.triton import window_tile

    found, planes = image.new_empty(len(ranks), *image.shape), image.shape[:-2].numel()
    with on_device_of(image):
        window_tile.order_statistics[_programs(image, window_tile.BLOCK)](
            image.contiguous(), found, planes, *image.shape[-2:], size, dilation, tuple(ranks),
            **constants(size, tuple(ranks)), num_warps=window_tile.WARPS,
        )  # fmt: skip
    return found


def centre_weighted_median(f: Tensor, s: float, thresholds: Sequence[float]) -> Tensor:
    """`median.centre_weighted_median`."""
    from torch_blindinpaint.backends.triton import window_tile

    filtered = f.new_empty(f.shape)
    with on_device_of(f):
        window_tile.centre_weighted_median[_programs(f, window_tile.BLOCK)](
            f.contiguous(), filtered, *f.shape[-2:], s, tuple(thresholds),
            **constants(3, tuple(range(9))), num_warps=window_tile.WARPS,
        )  # fmt: skip
    return filtered


@cache
def constants(size: int, ranks: tuple[int, ...]) -> dict[str, Any]:
    """What both kernels are compiled for: the network that finds these ranks, and the block."""
    from torch_blindinpaint.backends.triton.window_tile import BLOCK

    lows, highs, *_ = zip(*selection_network(size * size, ranks), strict=True)
    return {"LOWS": lows, "HIGHS": highs, "BLOCK": BLOCK}


def _programs(image: Tensor, block: int) -> tuple[int]:
    return (image.shape[:-2].numel() * -(-image.shape[-2:].numel() // block),)
