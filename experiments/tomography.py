"""A simulated CT scanner with zingers and dead detectors, built on deepinv's `Tomography`."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import deepinv
import torch
import torch.nn.functional as F
from torch import Tensor

from torch_blindinpaint.samples import sample_photograph


class Scans(NamedTuple):
    """Slices, their damaged sinograms, and where those are damaged."""

    clean: Tensor
    data: Tensor
    bad: Tensor

    def psnr(self, images: Tensor) -> Tensor:
        """The mean over the slices, in dB."""
        return -10 * (images - self.clean).square().mean((1, 2, 3)).log10().mean()


@dataclass
class Scanner:
    """The geometry and the damage.

    Args:
        size: The side of a slice, in pixels.
        views: The number of angles, over half a turn.
        sigma: Gaussian noise, as a share of the largest value in the sinograms.
        zingers: The share of the values that are replaced by random ones.
        dead: How many detectors, of those that see the slice, read zero at every angle.
    """

    size: int = 16
    views: int = 24
    sigma: float = 0.02
    zingers: float = 0.08
    dead: int = 1

    @cached_property
    def physics(self) -> deepinv.physics.Tomography:
        """H, which is not normalised."""
        return deepinv.physics.Tomography(self.views, self.size, normalize=False)

    def scan(self, photographs: Sequence[str], seed: int) -> Scans:
        """Scan a disc from each of scikit-image's photographs that is named."""
        generator = torch.Generator().manual_seed(seed)
        pictures = (torch.from_numpy(sample_photograph(name))[None] for name in photographs)
        clean = torch.cat([F.interpolate(x, (self.size,) * 2, mode="area") for x in pictures])
        axis = torch.linspace(-1, 1, self.size)
        clean = clean * (torch.hypot(axis[:, None], axis) < 1)
        data = self.physics.A(clean)  # [B, 1, detectors, views]
        top = data.max()
        chance, value = torch.rand(2, *data.shape, generator=generator)
        data = data + self.sigma * top * torch.randn(data.shape, generator=generator)
        bad = chance < self.zingers
        data = torch.where(bad, top * value, data)
        margin = (data.shape[2] - self.size) // 2
        dead = margin + torch.randperm(self.size, generator=generator)[: self.dead]
        data[:, :, dead], bad[:, :, dead] = 0, True
        return Scans(clean, data, bad)
