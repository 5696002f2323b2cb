"""The mask step of `AdaptiveTV`: the odds that a pixel is sound, given its surroundings.

The paper ranks all residuals against one threshold. Here each is judged against the residuals
around it, so texture is not taken for noise, and the outlier fraction only tilts the odds: a rough
estimate of it is enough. Nothing depends on distant pixels, so tiles agree with the whole image.
"""

import torch
from torch import Tensor

from torch_blindinpaint.detectors.noise_levels.estimate import BatchLevels
from torch_blindinpaint.layers.adaptive.rules import Belief
from torch_blindinpaint.ops.padding import box_mean, pad_reflect

CERTAIN = 30.0  #: log-odds that leave no doubt


def predict(u: Tensor, rule: Belief) -> tuple[Tensor, Tensor]:
    """Each pixel as its eight neighbours would have it, and how much the nearest four differ."""
    padded = pad_reflect(u, 1)
    rows = padded[..., :-2, :] + padded[..., 2:, :]
    up, down = padded[..., :-2, 1:-1], padded[..., 2:, 1:-1]
    left, right = padded[..., 1:-1, :-2], padded[..., 1:-1, 2:]
    mean = (rows[..., 1:-1] + left + right) / 4
    corners = (rows[..., :-2] + rows[..., 2:]) / 4
    high = torch.maximum(torch.maximum(up, down), torch.maximum(left, right))
    low = torch.minimum(torch.minimum(up, down), torch.minimum(left, right))
    median = 2 * mean - (high + low) / 2
    return mean + rule.median * (median - mean) + rule.sharpen * (mean - corners), high - low


def local_size(size: Tensor, trusted: Tensor, window: int = 5) -> Tensor:
    """The mean of `size` over the trusted pixels around each pixel, that pixel left out."""
    weighted, own = trusted * size, 1 / window**2
    total = box_mean(weighted, window) - own * weighted
    return total.clamp(min=0) / (box_mean(trusted, window) - own * trusted + own / 2)


def log_odds(
    size: Tensor, scale: Tensor, levels: BatchLevels, rule: Belief, sign: Tensor | None
) -> Tensor:
    """Student's law of the given `scale` for a residual's `size`, against impulses.

    `sign` is that of `extremes`, where there is salt and pepper.
    """
    tail = rule.tail * torch.log1p((size / scale) ** 2)
    odds = rule.bias - rule.prior * _logit(levels.scattered) - rule.spread * scale.log() - tail
    if sign is None:
        return odds
    odds = odds.masked_fill(levels.scattered == 0, CERTAIN)
    return torch.where(sign == 0, odds, rule.extreme_bias - _logit(levels.extreme) - tail)


def _logit(share: Tensor) -> Tensor:
    return torch.logit(share, eps=1e-5)
