"""The losses that train `BlindInpaint`."""

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from torch_blindinpaint.layers.blind import BlindInpaint
from torch_blindinpaint.layers.blind_stages import Round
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
        if not isinstance(layer, BlindInpaint):
            raise TypeError(f"BlindLoss trains a BlindInpaint, not a {type(layer).__name__}")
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
