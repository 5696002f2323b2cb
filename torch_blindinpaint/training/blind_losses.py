"""The losses that train `BlindInpaint`."""

import math

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from torch_blindinpaint.layers.blind import BlindInpaint
from torch_blindinpaint.layers.blind_stages import Round
from torch_blindinpaint.ops.blur import convolve
from torch_blindinpaint.ops.fill import fill_holes
from torch_blindinpaint.training.blurs import random_kernel
from torch_blindinpaint.training.damage import Sample
from torch_blindinpaint.training.losses import Loss

_TRIMMED = 0.2  # the share of the batches that lose a few rows and columns: sides may be odd


class BlindLoss(Loss):
    """The logarithm of the squared error, plus the cross-entropy of each stage's mask.

    Args:
        mask_weight: The weight of the cross-entropy.
        fast_weight: The weight of the first stage's error, which is that of `fast=True`.
    """

    def __init__(self, mask_weight: float = 3.0, fast_weight: float = 0.25) -> None:
        super().__init__()
        self.mask_weight, self.fast_weight = mask_weight, fast_weight

    def forward(self, layer: nn.Module, batch: Sample) -> Tensor:
        layer = _checked(layer, self)
        rows, columns = (torch.randint(8, (2,)) * (torch.rand(()) < _TRIMMED)).tolist()
        noisy, clean, hit = (x[..., rows:, columns:] for x in batch[:3])
        bad, f, rounds = ~noisy.isfinite(), noisy.nan_to_num(0, 0, 0), list[Round]()
        layer.stages(f, bad, 1 if layer.fast else len(layer.stages), layer.backend, rounds)

        # Without a floor, flat crops, whose error can be made tiny, would take all the effort.
        noise = (f - clean).masked_fill(hit, 0).square().mean((1, 2, 3))
        floor = 1e-5 + noise / 16 + (0.015 * hit.float().mean((1, 2, 3))) ** 2
        first, last = (
            ((rounds[k].image - clean).square().mean((1, 2, 3)) + floor).log().mean()
            for k in (0, -1)
        )
        # An impulse that lands on the true value is as good as a sound pixel.
        sound = (~hit | ((f - clean).abs() <= 1.5 / 255)).to(f.dtype)
        entropy = sum(F.binary_cross_entropy_with_logits(each.logits, sound) for each in rounds)
        return last + self.fast_weight * first + self.mask_weight * entropy / len(rounds)


class DeblurLoss(Loss):
    """Trains the part that `kernel=` uses, and no other, on clean crops under random blurs.

    It adds Gaussian noise of its own, and takes from the batch's damage only where it fell.

    Args:
        size: The side of the largest kernel. The crops shrink by as much.
        sigma: The range of the noise's level, which is drawn on a logarithmic scale.
    """

    def __init__(self, size: int = 17, sigma: tuple[float, float] = (0.001, 0.06)) -> None:
        super().__init__()
        if not 0 < sigma[0] <= sigma[1]:
            raise ValueError(f"sigma must be a range of positive numbers, got {sigma}")
        self.size, self.sigma = size, sigma

    def forward(self, layer: nn.Module, batch: Sample) -> Tensor:
        layer, scene = _checked(layer, self), batch.clean
        if not 3 <= self.size < scene.shape[-1] or self.size % 2 == 0:
            raise ValueError(f"size must be odd, at least 3 and below the crop's, got {self.size}")
        kernel = torch.stack([random_kernel(self.size) for _ in scene])[:, None].to(scene)
        inside = (..., *[slice(self.size // 2, -(self.size // 2))] * 2)
        sigma = scene.new_empty(len(scene), 1, 1, 1).uniform_(*map(math.log, self.sigma)).exp()
        blurred, trusted = convolve(scene, kernel), (~batch.hit[inside]).to(scene.dtype)
        f = fill_holes(blurred + sigma * torch.randn_like(blurred), trusted)
        estimate = sigma * (0.15 * torch.randn_like(sigma)).exp()
        error = layer.deblurrer(f, trusted, kernel, estimate, layer.backend) - scene[inside]
        return (error.square().mean((1, 2, 3)) + 3e-5).log().mean()


def _checked(layer: nn.Module, loss: Loss) -> BlindInpaint:
    if not isinstance(layer, BlindInpaint):
        raise TypeError(
            f"{type(loss).__name__} trains a BlindInpaint, not a {type(layer).__name__}"
        )
    return layer
