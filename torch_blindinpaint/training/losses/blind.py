"""The losses that train `BlindInpaint`."""

import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from torch_blindinpaint.layers.blind import BlindInpaint
from torch_blindinpaint.layers.blind.unet import UNet
from torch_blindinpaint.ops.blur import convolve
from torch_blindinpaint.ops.fill import fill_holes
from torch_blindinpaint.training.losses.general import Loss
from torch_blindinpaint.training.simulators.pictures.blurs import random_kernel
from torch_blindinpaint.training.simulators.pictures.damage import Sample

_TRIMMED = 0.2  # the share of the batches that lose a few rows and columns: sides may be odd


class BlindLoss(Loss):
    """The logarithm of the squared error, plus the cross-entropy of each stage's mask.

    Args:
        mask_weight: The weight of the cross-entropy.
        clip: Inside each stage, no sample's gradient may exceed the batch's median by more than
            this factor. A few samples would otherwise drown the rest. `None` clips nothing.

    Examples:
        >>> import torch_blindinpaint as bi
        >>> clean, hit = torch.full((2, 1, 16, 16), 0.5), torch.rand(2, 1, 16, 16) < 0.1
        >>> batch = Sample(clean.masked_fill(hit, 1), clean, hit, sigma=torch.zeros(2))
        >>> BlindLoss()(bi.BlindInpaint(fast=True), batch).shape
        torch.Size([])
    """

    def __init__(self, mask_weight: float = 1.2, clip: float | None = 1.6) -> None:
        super().__init__()
        if clip is not None and not clip >= 1:
            raise ValueError(f"clip must be at least 1, or None; got {clip}")
        self.mask_weight, self.clip = mask_weight, clip

    def forward(self, layer: nn.Module, batch: Sample) -> Tensor:
        layer = _checked(layer, self)
        rows, columns = (torch.randint(8, (2,)) * (torch.rand(()) < _TRIMMED)).tolist()
        noisy, clean, hit = (x[..., rows:, columns:] for x in batch[:3])
        bad, f = ~noisy.isfinite(), noisy.nan_to_num(0, 0, 0)
        with _gradients_clipped(layer, len(f), self.clip):
            rounds = layer._networks()(f, bad, layer.backend)

        # Without a floor, flat crops, whose error can be made tiny, would take all the effort.
        noise = (f - clean).masked_fill(hit, 0).square().mean((1, 2, 3))
        floor = 1e-5 + noise / 16 + (0.015 * hit.float().mean((1, 2, 3))) ** 2
        error = ((rounds[-1].image - clean).square().mean((1, 2, 3)) + floor).log().mean()
        # An impulse that lands on the true value is as good as a sound pixel.
        sound = (~hit | ((f - clean).abs() <= 1.5 / 255)).to(f.dtype)
        entropy = sum(F.binary_cross_entropy_with_logits(each.logits, sound) for each in rounds)
        return error + self.mask_weight * entropy / len(rounds)


class DeblurLoss(Loss):
    """Trains the part that `kernel=` uses, and no other, on clean crops under random blurs.

    It adds Gaussian noise of its own, and takes from the batch's damage only where it fell.

    Args:
        size: The side of the largest kernel. The crops shrink by as much.
        sigma: The range of the noise's level, which is drawn on a logarithmic scale.

    Examples:
        >>> import torch_blindinpaint as bi
        >>> clean, hit = torch.full((2, 1, 24, 24), 0.5), torch.rand(2, 1, 24, 24) < 0.1
        >>> batch = Sample(clean.masked_fill(hit, 1), clean, hit, sigma=torch.zeros(2))
        >>> DeblurLoss(size=7)(bi.BlindInpaint(), batch).shape
        torch.Size([])
    """

    def __init__(self, size: int = 17, sigma: tuple[float, float] = (0.001, 0.06)) -> None:
        super().__init__()
        if not 0 < sigma[0] <= sigma[1]:
            raise ValueError(f"sigma must be a range of positive numbers, got {sigma}")
        self.size, self.sigma = size, sigma

    def prepare(self, layer: nn.Module) -> None:
        _checked(layer, self).requires_grad_(False).deblurrer.requires_grad_()

    def forward(self, layer: nn.Module, batch: Sample) -> Tensor:
        layer, scene = _checked(layer, self), batch.clean
        if not 3 <= self.size < scene.shape[-1] or self.size % 2 == 0:
            raise ValueError(f"size must be odd, at least 3 and below the crop's, got {self.size}")
        kernel = torch.stack([random_kernel(self.size) for _ in scene])[:, None].to(scene)
        middle = slice(self.size // 2, -(self.size // 2))
        inside = ..., middle, middle
        sigma = scene.new_empty(len(scene), 1, 1, 1).uniform_(*map(math.log, self.sigma)).exp()
        blurred, trusted = convolve(scene, kernel), (~batch.hit[inside]).to(scene.dtype)
        f = fill_holes(blurred + sigma * torch.randn_like(blurred), trusted)
        estimate = sigma * (0.15 * torch.randn_like(sigma)).exp()
        error = layer.deblurrer(f, trusted, kernel, estimate, layer.backend) - scene[inside]
        return (error.square().mean((1, 2, 3)) + 3e-5).log().mean()


@contextmanager
def _gradients_clipped(layer: BlindInpaint, samples: int, factor: float | None) -> Iterator[None]:
    """Limit each sample's gradient in the U-Nets' last features, which predicts the weights'."""

    def limited(gradient: Tensor) -> Tensor:
        rows = gradient.reshape(samples, -1)
        norms = rows.norm(dim=1, keepdim=True).clamp(min=1e-20)
        return (rows * (factor * norms.median() / norms).clamp(max=1)).view(gradient.shape)

    def watch(module: nn.Module, inputs: object, features: Tensor) -> None:
        if factor and features.requires_grad:
            features.register_hook(limited)

    with ExitStack() as hooks:
        for network in layer._networks().modules():
            if isinstance(network, UNet):
                hooks.enter_context(network.body.register_forward_hook(watch))
        yield


def _checked(layer: nn.Module, loss: Loss) -> BlindInpaint:
    if not isinstance(layer, BlindInpaint):
        raise TypeError(
            f"{type(loss).__name__} trains a BlindInpaint, not a {type(layer).__name__}"
        )
    return layer
