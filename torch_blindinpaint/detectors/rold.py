"""The rank-ordered logarithmic difference (ROLD) of Dong, Chan and Xu."""

import torch
from torch import Tensor

from torch_blindinpaint.backends.choice import Backend
from torch_blindinpaint.detectors.median import order_statistics
from torch_blindinpaint.ops.padding import pad_reflect
from torch_blindinpaint.ops.windows import in_strips

_BITS = 5  # differences below 2⁻⁵ count as none


def rank_ordered_log_difference(f: Tensor, window: int, backend: Backend = "auto") -> Tensor:
    """How unlike its neighbours each pixel is, from 0 to `m = (window² − 1)/2` for `f` in [0, 1].

    It is the sum of the `m` smallest `1 + max(log2 |x − neighbour|, −5)/5`.
    """
    # Mirrored with its edge, the image would offer a border pixel itself as a neighbour.
    padded = pad_reflect(f, window // 2)
    return in_strips(lambda rows: _inner_rold(rows, window, backend), padded, window, window**2)


def _inner_rold(padded: Tensor, window: int, backend: Backend) -> Tensor:
    reach, count, m = window // 2, window * window, window * window // 2
    ranked = order_statistics(padded, window, range(count), backend=backend)
    f = padded[..., reach:-reach, reach:-reach]
    differences = (ranked[..., reach:-reach, reach:-reach] - f).abs()
    costs = differences.clamp(min=2.0**-_BITS).log2()
    # The pixel itself, which costs nothing, and the m values nearest to it are consecutive in rank.
    best = total = costs[: m + 1].sum(0)
    for first in range(m):
        total = total + (costs[first + m + 1] - costs[first])
        best = torch.minimum(best, total)
    return (m + 1 + best / _BITS).clamp(min=0)
