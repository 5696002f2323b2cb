"""Order statistics over sliding windows, on which every median-type detector is built."""

from collections.abc import Callable, Sequence
from itertools import pairwise

import torch
from torch import Tensor

from torch_blindinpaint.ops.networks import select_ranks
from torch_blindinpaint.ops.padding import pad_symmetric
from torch_blindinpaint.ops.tracing import is_exporting

# A sort copies every window, and then holds its values and their 64-bit indices. Strips keep that
# to this many copies of the image, unless all the windows together are small anyway.
_COPIES, _FEW_VALUES = 3, 2**20


def windows(image: Tensor, size: int) -> Tensor:
    """A `[..., H, W, size, size]` view of each pixel's window, with mirrored borders."""
    return _inner_windows(pad_symmetric(image, (size // 2,) * 4), size, 1)


def rank_planes(image: Tensor, size: int, ranks: Sequence[int], dilation: int = 1) -> list[Tensor]:
    """For each rank, from 0, an image of that rank's value in each pixel's window.

    A selection network needs one image for each place in the window, and two operators for each
    comparison. So windows above 3×3 are sorted instead, except for an exported graph, in which a
    sort is far slower and strips would fix the height.
    """
    span = (size - 1) * dilation + 1
    padded = pad_symmetric(image, (span // 2,) * 4)
    if size <= 3 or is_exporting():
        (height, width), steps = image.shape[-2:], range(0, span, dilation)
        columns = [padded.narrow(-1, x, width) for x in steps]
        return select_ranks([part.narrow(-2, y, height) for y in steps for part in columns], ranks)

    def by_sorting(rows: Tensor) -> Tensor:
        ordered = _inner_windows(rows, size, dilation).flatten(-2).sort(-1).values
        return torch.stack([ordered[..., rank] for rank in ranks])

    return list(in_strips(by_sorting, padded, span, size * size).unbind())


def in_strips(run: Callable[[Tensor], Tensor], padded: Tensor, span: int, copies: int) -> Tensor:
    """Run a filter with windows `span` rows tall, which makes `copies` of its input, on strips.

    The filter returns the rows whose windows are whole. The number of strips does not grow with the
    image or the batch.
    """
    if is_exporting() or padded.numel() * copies <= _FEW_VALUES:
        return run(padded)
    height = padded.shape[-2] - (span - 1)
    count = min(height, -(-copies // _COPIES))
    cuts = pairwise([height * k // count for k in range(count + 1)])
    return torch.cat([run(padded[..., top : bottom + span - 1, :]) for top, bottom in cuts], -2)


def _inner_windows(padded: Tensor, size: int, dilation: int) -> Tensor:
    span = (size - 1) * dilation + 1
    return padded.unfold(-2, span, 1).unfold(-2, span, 1)[..., ::dilation, ::dilation]
