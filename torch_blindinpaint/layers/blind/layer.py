"""The trained layer for pictures."""

import copy
import math
from collections.abc import Sequence
from typing import ClassVar

import numpy as np
import torch
from torch import Tensor

from torch_blindinpaint.backends.choice import Backend, check_backend
from torch_blindinpaint.layers.base import PictureLayer
from torch_blindinpaint.layers.blind.deblur import Deblurrer, faint_outliers
from torch_blindinpaint.layers.blind.fast import FastRounds
from torch_blindinpaint.layers.blind.rounds import Rounds
from torch_blindinpaint.layers.blind.stages import Stages
from torch_blindinpaint.layers.inputs import Batch
from torch_blindinpaint.layers.storage import load_packaged_weights
from torch_blindinpaint.layers.tiling import Tiling, WholeFrames
from torch_blindinpaint.layers.value_range import DataRange
from torch_blindinpaint.solvers.result import Restoration


class BlindInpaint(PictureLayer):
    """Find and repair the damage in pictures, without being told its kind or amount.

    It removes impulses, blobs, scratches, dead lines and dropouts, and noise with them. Two rounds
    of TV outlier pursuit give a start. In each further round a U-Net improves the image and the
    mask Λ, and in the last two a solver refines the image by its own local spectra. The last Λ is
    binary, with a straight-through gradient. Any number of channels is restored jointly. For
    measurements use `Despike`, which draws no detail of its own.

    The weights that only `kernel=` uses are frozen: `layer.deblurrer.requires_grad_()` frees them.

    Args:
        fast: Run two small U-Nets in place of the three, for video and data loaders.
        pretrained: Load the weights that ship in the package; see docs/model-card.md.
        data_range: The value of white, or `(black, white)`. By default it is found for each
            sample: [0, 1] if the values fit that, and otherwise the range that they fill.
        mean: With `std`, the arguments of the `Normalize` that the images have been through.
        std: One number, or one for each channel.
        backend: `"auto"`, `"torch"` (the reference), `"numba"` or `"triton"`.

    Examples:
        >>> clean = torch.linspace(0.2, 0.8, 48).expand(2, 3, 48, 48)
        >>> damaged = clean.clone()
        >>> damaged[..., 4::9, 4::7] = 1.0
        >>> bool((BlindInpaint()(damaged) - clean).abs().max() < 0.03)
        True
    """

    stored_options: ClassVar[tuple[str, ...]] = ("fast", "data_range", "mean", "std")

    def __init__(
        self,
        fast: bool = False,
        pretrained: bool = True,
        data_range: DataRange | None = None,
        mean: float | Sequence[float] | None = None,
        std: float | Sequence[float] | None = None,
        backend: Backend = "auto",
    ) -> None:
        super().__init__(data_range, mean, std)
        check_backend(backend)
        if not isinstance(fast, bool | np.bool_):
            raise TypeError(
                f"fast must be True or False, got {fast!r}; BlindInpaint finds the amount of "
                "damage itself"
            )
        self.fast, self.backend = bool(fast), backend
        # Initial weights that are about to be replaced should not advance the caller's generator.
        with torch.random.fork_rng(devices=[], enabled=pretrained):
            self.stages, self.deblurrer, self.fast_rounds = Stages(), Deblurrer(), FastRounds()
        # DistributedDataParallel refuses weights that want a gradient and get none.
        for idle in (self.deblurrer, self.stages if fast else self.fast_rounds):
            idle.requires_grad_(False)
        if pretrained:
            load_packaged_weights(self, "blind_inpaint.pt")

    @property
    def alignment(self) -> int:
        """Tiles that start at multiples of this many pixels meet the grids as the whole does."""
        return math.lcm(self._networks().alignment, self.deblurrer.network.stride)

    def forward(  # type: ignore[override]
        self,
        f: Tensor,
        *,
        kernel: Tensor | None = None,
        known_bad: Tensor | None = None,
        ignore: Tensor | None = None,
    ) -> Tensor:
        """The restored image: `solve(f, ...).image`."""
        return self.solve(f, kernel=kernel, known_bad=known_bad, ignore=ignore).image

    def solve(
        self,
        f: Tensor,
        *,
        kernel: Tensor | None = None,
        known_bad: Tensor | None = None,
        ignore: Tensor | None = None,
    ) -> Restoration:
        """Restore `f`, a float `[..., C, H, W]` tensor, and return the mask too.

        There is no objective here, so `energy` holds the misfit `½ Σ Λ (u − f)²` after each round,
        on the scale of [0, 1]. `extras["odds"]` holds each pixel's log-odds of damage.
        `extras["evidence"]` is that minus a threshold, which about 1 of 50 clean photographs
        exceeds anywhere. Neither has a gradient.

        Args:
            f: The picture. Its NaN and infinite pixels count as known bad ones.
            kernel: A blur to undo: `[kh, kw]`, or one for each sample.
            known_bad: A boolean mask, broadcast against `f`, of pixels to fill in any case.
            ignore: The same, of pixels without data. They are never read, flagged or changed.
        """
        batch = Batch.of(f, known_bad, ignore)
        data, units = self.in_unit_range(batch)
        blur = batch.kernel(kernel)
        bad = torch.zeros_like(batch.f, dtype=torch.bool) if batch.bad is None else batch.bad
        rounds = self._networks()(data, bad, self.backend)
        (u, trusted, logits), energy = rounds[-1], torch.stack([x.misfit(data) for x in rounds])
        if blur is not None and u.numel() > 0:
            gain = blur.sum((2, 3), keepdim=True)
            u = self._deblurred(torch.lerp(u, data, trusted), trusted, blur / gain)
            image = units.from_unit(_near_data(u, data, batch.bad)) / gain
        else:
            image = units.from_unit(_near_data(u, data, batch.bad))
        odds = -logits.detach()
        evidence = _beyond_chance(odds, batch.bad) - self._networks().clean_odds
        extras = {"odds": odds, "evidence": evidence}
        return batch.restoration(Restoration(image, trusted, energy, {}, extras))

    def in_tiles(self, frames: WholeFrames) -> Tiling:
        """For `restore`, which scales the frames itself."""
        layer = copy.copy(self)
        layer.data_range, layer.mean, layer.std = (0.0, 1.0), None, None
        return Tiling(
            lambda f, *_: layer.solve(f, kernel=frames.kernel),
            alignment=self.alignment,
            clamped=True,
        )

    def _deblurred(self, f: Tensor, trusted: Tensor, kernel: Tensor) -> Tensor:
        outliers, guess, sigma = faint_outliers(
            f.detach(), trusted.detach(), kernel.detach(), self.backend
        )
        f, trusted = torch.where(outliers, guess, f), trusted - outliers * trusted.detach()
        return self.deblurrer(f, trusted, kernel, sigma, self.backend)

    def _networks(self) -> Rounds:
        return self.fast_rounds if self.fast else self.stages


def _masked(image: Tensor, bad: Tensor | None, value: float) -> Tensor:
    return image if bad is None else image.masked_fill(bad, value)


def _beyond_chance(odds: Tensor, bad: Tensor | None) -> Tensor:
    """Raise the odds with the number of clear outliers, and lower them with that of unclear ones.

    Highlights and fine lines leave the networks unsure, and damage seldom does. The decrease is
    capped, so that many faint defects still count as damage.
    """
    known = _masked(odds, bad, 0)
    doubted, sure = ((known > x).sum((1, 2, 3), keepdim=True).to(odds) for x in (0, 3))
    return odds + 3 * (sure.log1p() - (doubted - sure).clamp(max=300).log1p())


def _near_data(u: Tensor, f: Tensor, bad: Tensor | None) -> Tensor:
    """`u`, kept within twice the data's span of them, so that a constant image stays constant."""
    low = _masked(f.detach(), bad, 1).amin((2, 3), keepdim=True)
    high = _masked(f.detach(), bad, 0).amax((2, 3), keepdim=True)
    span = 2 * (high - low).abs()
    return u + (u.detach().clamp(low - span, high + span) - u.detach())
