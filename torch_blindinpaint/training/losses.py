"""Training losses. Each runs the layer itself, since each asks something different of it."""

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from torch_blindinpaint.layers.learned import LearnedAOP
from torch_blindinpaint.training.damage import Sample


class Loss(nn.Module):
    """The base of all losses: `loss(layer, batch)` returns a scalar."""

    def forward(self, layer: nn.Module, batch: Sample) -> Tensor:
        raise NotImplementedError


class SupervisedLoss(Loss):
    """The logarithm of each sample's squared error: minimising it maximises the mean PSNR."""

    def forward(self, layer: nn.Module, batch: Sample) -> Tensor:
        return _log_error(layer(batch.noisy), batch.clean, 1e-8).mean()


class HiddenPixelLoss(Loss):
    """Self-supervised: hide some pixels from the layer, and score its guesses at them.

    No clean image is used. The hidden pixels are handed over as NaN, so any layer will do. Some of
    them are impulses, so the score is robust: it is the negative log-likelihood of a Cauchy law.

    Args:
        share: The share of the values that is hidden.
        scale: The error beyond which a hidden pixel counts less and less.
    """

    def __init__(self, share: float = 0.05, scale: float = 0.1) -> None:
        super().__init__()
        if not 0 < share < 1 or not scale > 0:
            raise ValueError(f"share must lie in (0, 1) and scale be positive, got {share}, {scale}")
        self.share, self.scale = share, scale

    def forward(self, layer: nn.Module, batch: Sample) -> Tensor:
        noisy = batch.noisy
        hidden = (torch.rand_like(noisy) < self.share) & noisy.isfinite()
        error = (layer(noisy.masked_fill(hidden, torch.nan)) - noisy).masked_fill(~hidden, 0)
        return torch.log1p((error / self.scale) ** 2).sum() / hidden.sum().clamp(min=1)


class StagedLoss(Loss):
    """For `LearnedAOP`: the logarithm of the squared error, plus each stage's mask cross-entropy.

    Args:
        mask_weight: The weight of the cross-entropy.
        told: The share of the samples whose σ the layer is told, give or take 10%.
    """

    def __init__(self, mask_weight: float = 1.0, told: float = 0.3) -> None:
        super().__init__()
        self.mask_weight, self.told = mask_weight, told

    def forward(self, layer: nn.Module, batch: Sample) -> Tensor:
        if not isinstance(layer, LearnedAOP):
            raise TypeError(f"StagedLoss trains a LearnedAOP, not a {type(layer).__name__}")
        sigma = batch.sigma * (0.9 + 0.2 * torch.rand_like(batch.sigma))
        sigma = sigma.masked_fill(torch.rand_like(sigma) >= self.told, torch.nan)
        result, logits = layer.solve_with_logits(batch.noisy, sigma=sigma)
        # Without a floor, flat crops, whose error can be made tiny, would take all the effort.
        floor = 1e-5 + (0.25 * batch.sigma) ** 2 + (0.015 * batch.hit.float().mean((1, 2, 3))) ** 2
        # An impulse that lands on the true value is as good as a sound pixel.
        sound = ~batch.hit | ((batch.noisy - batch.clean).abs() <= 1 / 255)
        entropy = F.binary_cross_entropy_with_logits(logits, sound.to(logits).expand_as(logits))
        return _log_error(result.image, batch.clean, floor).mean() + self.mask_weight * entropy


def _log_error(image: Tensor, clean: Tensor, floor: float | Tensor) -> Tensor:
    return ((image - clean).square().mean((1, 2, 3)) + floor).log()
