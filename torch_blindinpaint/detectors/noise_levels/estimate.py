"""The estimator's findings for `restore`: plain numbers that agree with what the caller said."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from torch_blindinpaint.detectors.extremes import extremes
from torch_blindinpaint.detectors.first_guess import with_holes_filled
from torch_blindinpaint.detectors.noise_levels.measure import measure
from torch_blindinpaint.detectors.noise_levels.network import CLASSES

_LEAST_SHARE, _MAX_SHARE = 1e-4, 0.95
_LEAST_SIGMA = 1e-3  # the rounding error of 8-bit values
_MINOR = 0.15  # a kind of impulse with less than this share of them all is counted with the other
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
    """`estimate_levels` of each frame's patches. `sigma` is in the units of `span`."""
    shares = strays.flatten(1).float().mean(1).to(span)
    figures, found = torch.stack((span.flatten(), shares), 1).tolist(), []
    for patches, (extent, share) in zip(f, figures, strict=True):
        levels = estimate_levels(patches, noise, fraction, sigma and sigma / extent)
        kind = "random" if share and levels.noise == "none" else levels.noise
        found.append(levels._replace(noise=kind, strays=share))
    return found


def estimate_levels(
    f: Tensor, noise: str = "auto", fraction: float | None = None, sigma: float | None = None
) -> Levels:
    """Fill in what is not given, from `[N, C, H, W]` patches in [0, 1] that are NaN where bad."""
    found = _measured(f)
    sigma = found.sigma if sigma is None else sigma
    if noise == "none" or fraction == 0 or (noise, found.noise, fraction) == ("auto", "none", None):
        return Levels("none", 0.0, 0.0, sigma)
    if noise == "auto":
        noise = "random" if found.noise == "none" else found.noise
    extreme = 1.0 if noise == "salt_pepper" else found.extreme / max(found.fraction, _LEAST_SHARE)
    extreme = 0.0 if extreme < _MINOR else 1.0 if extreme > 1 - _MINOR else extreme
    fraction = fraction or min(max(found.fraction, _LEAST_SHARE), _MAX_SHARE)
    return Levels(noise, fraction * (1 - extreme), fraction * extreme, sigma)


def _measured(patches: Tensor) -> Levels:
    f = patches.transpose(0, 1).flatten(1, 2)[None]  # one above the other
    bad = f.isnan()
    found, _ = measure(with_holes_filled(f.nan_to_num(), bad), bad)
    at_ends = (extremes(f) != 0).sum() / (~bad).sum().clamp(min=1)
    figures = found.kind.argmax(1), found.scattered, found.extreme, found.sigma, at_ends[None]
    kind, scattered, extreme, sigma, most = torch.cat(figures).tolist()
    # The estimator takes any two values that recur for salt and pepper; here they must be 0 and 1.
    noise, total = CLASSES[int(kind)], scattered + extreme
    if noise == "salt_pepper" and most < (1 - _MINOR) * extreme:
        noise = "random"
    extreme = min(extreme, most)
    return Levels(noise, total - extreme, extreme, sigma if sigma > _LEAST_SIGMA else 0.0)
