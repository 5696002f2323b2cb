"""The kind and the levels of a picture's single-pixel impulses and Gaussian noise."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from torch_blindinpaint.detectors.extremes import extremes, unexplained_extremes
from torch_blindinpaint.detectors.noise_levels.gaussian import measure_sigma
from torch_blindinpaint.detectors.noise_levels.impulses import (
    Sides,
    count_extremes,
    count_scattered,
    specks_follow_structure,
)

_LEAST_SHARE, _MAX_SHARE = 1e-4, 0.95
#: A photograph has grain of its own, which is not damage. A σ below these is left alone: beside
#: impulses, and where there is no other sign of damage.
GRAIN, GRAIN_IF_CLEAN = 4 / 255, 6.5 / 255


class Levels(NamedTuple):
    """One image's noise, on the scale where its values span [0, 1]."""

    noise: str  #: a `NoiseKind`, or `"none"`
    scattered: float  #: the share of impulses that may have any value
    extreme: float  #: the share of impulses that are exactly 0 or 1
    sigma: float
    strays: float = 0.0  #: the share of far-flung values that were set aside before the count

    @property
    def fraction(self) -> float:
        """The share of all impulses."""
        return self.strays + (1 - self.strays) * (self.scattered + self.extreme)

    def without_grain(self) -> "Levels":
        """With σ = 0 if it may be the picture's own."""
        grain = GRAIN_IF_CLEAN if self.noise == "none" else GRAIN
        return self if self.sigma >= grain else self._replace(sigma=0.0)


class BatchLevels(NamedTuple):
    """The numbers of several `Levels`, each as `[B, 1, 1, 1]`."""

    scattered: Tensor
    extreme: Tensor
    sigma: Tensor

    @staticmethod
    def of(levels: Sequence[Levels], like: Tensor) -> "BatchLevels":
        """Stack `levels` in the dtype and on the device of `like`."""
        table = torch.tensor([each[1:4] for each in levels], dtype=like.dtype, device=like.device)
        return BatchLevels(*table.T[..., None, None, None])


def count_levels(
    f: Tensor, strays: Tensor, span: Tensor, noise: str, fraction: float | None, sigma: float | None
) -> list[Levels]:
    """`estimate_levels` of each frame's patches, where `sigma` is in units that have this `span`.

    Counting branches on values, so the patches go to the host.
    """
    shares = strays.flatten(1).float().mean(1).to(span)
    figures, found = torch.stack((span.flatten(), shares), 1).tolist(), []
    for patches, (extent, share) in zip(f.cpu(), figures, strict=True):
        levels = estimate_levels(patches, noise, fraction, sigma and sigma / extent)
        kind = "random" if share and levels.noise == "none" else levels.noise
        found.append(levels._replace(noise=kind, strays=share))
    return found


def estimate_levels(
    f: Tensor, noise: str = "auto", fraction: float | None = None, sigma: float | None = None
) -> Levels:
    """Fill in what is not given, from `[N, C, H, W]` patches with NaN at the known bad pixels."""
    if noise == "none" or fraction == 0:
        levels = Levels("none", 0.0, 0.0, 0.0)
    elif noise != "auto" and fraction is not None:
        extreme = fraction if noise == "salt_pepper" else 0.0
        levels = Levels(noise, fraction - extreme, extreme, 0.0)
    else:
        levels = _count_impulses(f, noise)
    if fraction:
        extreme = fraction * (levels.extreme / levels.fraction) if levels.extreme else 0.0
        kind = "random" if levels.noise == "none" else levels.noise
        levels = levels._replace(noise=kind, scattered=fraction - extreme, extreme=extreme)
    return levels._replace(sigma=_sigma(f, levels) if sigma is None else sigma)


def _count_impulses(f: Tensor, noise: str) -> Levels:
    if min(f.shape[-2:]) < 3:  # no pixel has neighbours all round
        f = f.new_full((1, 1, 3, 3), torch.nan)
    salt, pepper = count_extremes(f)
    extreme = min(2 * (salt + pepper).rate, _MAX_SHARE)
    if noise == "salt_pepper":
        return Levels(noise, 0.0, max(extreme, _LEAST_SHARE), 0.0)
    calm, anywhere = count_scattered(f.masked_fill(extremes(f) != 0, torch.nan) if extreme else f)
    scattered, extreme = _real_shares(calm, extreme)

    if noise != "auto":
        scattered = scattered or _LEAST_SHARE
    elif _is_clean(f, scattered + extreme):
        return Levels("none", 0.0, 0.0, 0.0)
    elif scattered:  # in a mixture the extremes have a say in the side, so count again with them
        noise = _side(*(count_scattered(f) if extreme else (calm, anywhere))) or "random"
    else:
        noise = _side((salt, pepper)) or "salt_pepper"

    if noise in ("bright", "dark"):
        ends, others = (salt, calm[0]) if noise == "bright" else (pepper, calm[1])
        extreme = ends.rate if extreme else 0.0
        scattered = max(others.rate / 2, _LEAST_SHARE) if scattered else 0.0
    return Levels(noise, scattered, extreme, 0.0)


def _real_shares(calm: Sides, extreme: float) -> tuple[float, float]:
    """The shares of scattered and of extreme impulses, without one that the other explains."""
    scattered = min((calm[0] + calm[1]).rate, _MAX_SHARE) * (1 - extreme)
    if extreme < 0.03 * scattered:  # random values land on 0 and 1 too
        return scattered, 0.0
    if scattered < min(0.1 * extreme, 0.01):  # as many as heavy Gaussian noise feigns
        return 0.0, extreme
    return scattered, extreme


def _is_clean(f: Tensor, share: float) -> bool:
    return share == 0 or (share < 0.1 and specks_follow_structure(f))


def _side(*counts: Sides) -> str | None:
    """The one side that the impulses are on, by the first of the counts that shows it."""
    for up, down in counts:
        if down.lacks(up):
            return "bright"
        if up.lacks(down):
            return "dark"
    return None


def _sigma(f: Tensor, levels: Levels) -> float:
    if levels.extreme:
        stray = extremes(f) != 0
        if levels.extreme < 0.1:
            stray = unexplained_extremes(f, f.new_tensor(levels.extreme))
        f = f.masked_fill(stray, torch.nan)
    scattered = levels.scattered / (1 - levels.extreme) if levels.extreme < 1 else 0.0
    return measure_sigma(f.clamp(-1, 2), min(scattered, _MAX_SHARE))
