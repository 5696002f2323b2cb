"""The rank-ordered logarithmic difference (ROLD) of Dong, Chan and Xu."""

import torch
from torch import Tensor

from torch_blindinpaint.backends.choice import Backend
from torch_blindinpaint.detectors.median import order_statistics
from torch_blindinpaint.ops.padding import pad_reflect

_BITS = 5  # differences below 2⁻⁵ count as none


def rank_ordered_log_difference(f: Tensor, window: int, backend: Backend = "auto") -> Tensor:
    """How unlike its neighbours each pixel is, from 0 to `m = (window² − 1)/2` for `f` in [0, 1].

    It is the sum of the `m` smallest `1 + max(log2 |x − neighbour|, −5)/5`.
    """
    reach, count, m = window // 2, window * window, window * window // 2
    # Mirrored with its edge, the image would offer a border pixel itself as a neighbour.
    ranked = order_statistics(pad_reflect(f, reach), window, range(count), backend=backend)
    differences = (ranked[..., reach:-reach, reach:-reach] - f).abs()
    costs = differences.clamp(min=2.0**-_BITS).log2()
    # The pixel itself, which costs nothing, and the m values nearest to it are consecutive in rank.
    best = total = costs[: m + 1].sum(0)
    for first in range(m):
        total = total + (costs[first + m + 1] - costs[first])
        best = torch.minimum(best, total)
    return (m + 1 + best / _BITS).clamp(min=0)
