"""The base of all losses, and those that train any layer."""

import inspect
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, ClassVar

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from torch_blindinpaint.detectors.extremes import extremes
from torch_blindinpaint.layers.parameters import Fraction
from torch_blindinpaint.ops.blur import blur
from torch_blindinpaint.training.simulators.pictures.damage import Sample


class Loss(nn.Module):
    """The base of all losses: `loss(layer, batch)` returns a scalar.

    The batch is a `Sample`, whose images are `[B, C, H, W]`.

    Examples:
        >>> class AbsoluteError(Loss):
        ...     def forward(self, layer, batch):
        ...         return (layer(batch.noisy) - batch.clean).abs().mean()
    """

    #: Whether the loss reads more of the batch than `noisy`.
    needs_clean: ClassVar[bool] = True

    def prepare(self, layer: nn.Module) -> None:
        """Called once before training, to freeze or unfreeze the layer's weights."""

    def forward(self, layer: nn.Module, batch: Sample) -> Tensor:
        raise NotImplementedError


class SupervisedLoss(Loss):
    """The logarithm of each sample's squared error: minimising it maximises the mean PSNR.

    Examples:
        >>> import torch_blindinpaint as bi
        >>> clean, hit = torch.full((2, 1, 16, 16), 0.5), torch.rand(2, 1, 16, 16) < 0.1
        >>> batch = Sample(clean.masked_fill(hit, 1), clean, hit, sigma=torch.zeros(2))
        >>> SupervisedLoss()(bi.AOP(), batch).shape
        torch.Size([])
    """

    def forward(self, layer: nn.Module, batch: Sample) -> Tensor:
        return _log_error(layer(batch.noisy), batch.clean, 1e-8).mean()


class HiddenPixelLoss(Loss):
    """Self-supervised: hide some pixels from the layer, and score its guesses at them.

    No clean image and no noise model is used. Some hidden pixels are impulses, so the score is
    robust: the negative log-likelihood of a Cauchy law.

    A hidden pixel is replaced by NaN or by a *decoy*, the value of one of its neighbours. With NaN
    alone, the loss never sees how much of a pixel's own noise the layer keeps, so the layer learns
    to smooth too little. A decoy is as noisy as a real pixel but further from the truth, so with
    decoys alone the layer learns to smooth too much. The default mixture balances the two.

    Args:
        share: Roughly the share of the pixels that is hidden.
        decoys: The share of those that get a decoy. Use 1 for a network that cannot take NaN.
        scale: The error beyond which a hidden pixel counts less and less.

    Examples:
        >>> import torch_blindinpaint as bi
        >>> clean, hit = torch.full((2, 1, 16, 16), 0.5), torch.rand(2, 1, 16, 16) < 0.1
        >>> batch = Sample(clean.masked_fill(hit, 1), clean, hit, sigma=torch.zeros(2))
        >>> HiddenPixelLoss()(bi.AOP(), batch).shape
        torch.Size([])
    """

    needs_clean = False

    def __init__(self, share: float = 0.05, decoys: float = 0.4, scale: float = 0.03) -> None:
        super().__init__()
        if not 0 < share <= 0.2:
            raise ValueError(f"share must be above 0 and at most 0.2, got {share}")
        if not 0 <= decoys <= 1:
            raise ValueError(f"decoys must lie in [0, 1], got {decoys}")
        if not scale > 0:
            raise ValueError(f"scale must be positive, got {scale}")
        self.share, self.decoys, self.scale = share, decoys, scale

    def forward(self, layer: nn.Module, batch: Sample) -> Tensor:
        noisy = batch.noisy
        lot, side, kind = torch.rand(3, len(noisy), 1, *noisy.shape[-2:], device=noisy.device)
        # No two hidden pixels touch, or the decoy of one could give the other away.
        hidden = (lot < self.share) & (lot < _neighbours(lot).amin(0))
        decoy = _neighbours(noisy).take_along_dim((4 * side).long()[None], 0)[0]
        blank = hidden & (kind >= self.decoys)
        # The NaNs also cover some impulses. Unless L shrinks to match, it is learned too small.
        with _fractions_scaled(layer, 1 - blank.float().mean()):
            guess = layer(torch.where(hidden, decoy, noisy).masked_fill(blank, torch.nan))
        kernel = getattr(layer, "kernel", None)
        if isinstance(kernel, Tensor) and hasattr(layer, "solve"):  # a layer that deblurs
            guess = blur(guess, kernel)
        # Salt and pepper repeat exactly, so scoring them would reward a layer for keeping them.
        low = noisy.nan_to_num(torch.inf, torch.inf, torch.inf).amin((1, 2, 3), keepdim=True)
        high = noisy.nan_to_num(-torch.inf, -torch.inf, -torch.inf).amax((1, 2, 3), keepdim=True)
        scored = hidden & (noisy > low) & (noisy < high)
        cost = torch.log1p(((guess - noisy).masked_fill(~scored, 0) / self.scale) ** 2)
        # The logarithm weighs easy and hard samples alike, as the mean PSNR does.
        return (cost.sum((1, 2, 3)) / scored.sum((1, 2, 3)).clamp(min=1) + 1e-3).log().mean()


class StagedLoss(Loss):
    """The logarithm of the squared error, plus each stage's mask cross-entropy.

    It trains a layer whose `solve` returns `extras["logits"]`, such as a stored `LearnedAOP`, and
    gives it those of the hints `sigma` and `random_fraction` that it takes.

    Args:
        mask_weight: The weight of the cross-entropy.
        told: The share of the samples for which each hint is given, off by up to 10%.

    Examples:
        >>> import torch_blindinpaint as bi
        >>> clean, hit = torch.full((2, 1, 16, 16), 0.5), torch.rand(2, 1, 16, 16) < 0.1
        >>> batch = Sample(clean.masked_fill(hit, 1), clean, hit, sigma=torch.zeros(2))
        >>> StagedLoss()(bi.LearnedAOP(1, (4,)), batch).shape
        torch.Size([])
    """

    def __init__(self, mask_weight: float = 1.0, told: float = 0.3) -> None:
        super().__init__()
        self.mask_weight, self.told = mask_weight, told

    def forward(self, layer: nn.Module, batch: Sample) -> Tensor:
        solve: Any = getattr(layer, "solve", layer)
        takes = inspect.signature(solve).parameters
        levels = {"sigma": batch.sigma}
        if "random_fraction" in takes:
            levels["random_fraction"] = _random_fraction(batch)
        hints = {name: self._as_hint(level) for name, level in levels.items() if name in takes}
        result = solve(batch.noisy, **hints)
        logits = getattr(result, "extras", {}).get("logits")
        if logits is None:
            raise TypeError(
                "StagedLoss needs a layer with stages, such as LearnedAOP, not a "
                f"{type(layer).__name__}"
            )
        # Without a floor, flat crops, whose error can be made tiny, would take all the effort.
        floor = 1e-5 + (0.25 * batch.sigma) ** 2 + (0.015 * batch.hit.float().mean((1, 2, 3))) ** 2
        # An impulse that lands on the true value is as good as a sound pixel.
        sound = ~batch.hit | ((batch.noisy - batch.clean).abs() <= 1 / 255)
        entropy = F.binary_cross_entropy_with_logits(logits, sound.to(logits).expand_as(logits))
        return _log_error(result.image, batch.clean, floor).mean() + self.mask_weight * entropy

    def _as_hint(self, level: Tensor) -> Tensor:
        """A level as an estimate would give it, or NaN for one that is withheld."""
        rough = (level * (0.9 + 0.2 * torch.rand_like(level))).clamp(max=0.99)
        return rough.masked_fill(torch.rand_like(level) >= self.told, torch.nan)


def _random_fraction(batch: Sample) -> Tensor:
    """The share of each sample that impulses other than salt, pepper and holes have replaced."""
    random = batch.hit & batch.noisy.isfinite() & (extremes(batch.noisy) == 0)
    return random.float().mean((1, 2, 3))


@contextmanager
def _fractions_scaled(layer: nn.Module, factor: Tensor) -> Iterator[None]:
    """Within this context, multiply every `outlier_fraction` in the layer by `factor`."""
    with ExitStack() as hooks:
        for setting in layer.modules():
            if isinstance(setting, Fraction):
                hooks.enter_context(setting.register_forward_hook(lambda *call: call[-1] * factor))
        yield


def _neighbours(image: Tensor) -> Tensor:
    """`[4, B, C, H, W]`: the pixels above, below, left and right, or itself beyond a border."""
    wide = F.pad(image, (1, 1, 1, 1), "replicate")
    return torch.stack(
        [wide[..., :-2, 1:-1], wide[..., 2:, 1:-1], wide[..., 1:-1, :-2], wide[..., 1:-1, 2:]]
    )


def _log_error(image: Tensor, clean: Tensor, floor: float | Tensor) -> Tensor:
    if image.shape != clean.shape:  # broadcasting would compare the wrong values
        raise ValueError(
            f"the layer returned shape {tuple(image.shape)}, but the clean images have "
            f"{tuple(clean.shape)}"
        )
    return ((image - clean).abs().square().flatten(1).mean(1) + floor).log()
