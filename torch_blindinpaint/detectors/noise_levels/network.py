"""From a sample's histograms to its noise levels, and from those to the settings that suit it.

Two small perceptrons do this. `experiments/fit_estimator` fits them to simulated damage: the first
to the true levels, and the second to the settings with which `AOP` restores each sample best.
"""

from collections.abc import Mapping
from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from torch_blindinpaint.detectors.first_guess import KINDS
from torch_blindinpaint.detectors.noise_levels.histograms import (
    BINS,
    BINS_PER_OCTAVE,
    LOWEST_OCTAVE,
    SPREAD_BINS,
    Histograms,
)

#: The classes of `Noise.kind`.
CLASSES = (*KINDS, "none")
#: The network predicts log(σ + this), in units of the span, since σ may be 0.
SIGMA_OFFSET = 0.004
_RULE = 7  # the numbers in a rule for `_share`
#: The sizes of the two networks' outputs.
OUTPUTS = {"noise": len(CLASSES) + 1 + 2 * _RULE, "settings": 6 + _RULE}
_MOST_VALUES = 1e5  # larger samples were not in the fit, and are treated as if of this size


class Features(NamedTuple):
    """What the networks are given of each sample."""

    detail: Tensor  #: `[B, many]`: the histograms in coarser bins
    outline: Tensor  #: `[B, few]`: their means and tails, and what kind of data they are of
    #: `[B, 2, BINS, SPREAD_BINS]`: for both joint histograms, the share of residuals beyond a bin
    tails: Tensor
    repeated: Tensor  #: `[B]`: the share of values that look like salt or pepper
    apart: Tensor  #: `[B]`: the share of residuals beyond the deepest gap in their histogram


class Noise(NamedTuple):
    """Each has one value for each sample."""

    kind: Tensor  #: `[B, len(CLASSES)]`: logits
    scattered: Tensor  #: the share of impulses that may have any value
    extreme: Tensor  #: the share of impulses that are exactly black or white
    sigma: Tensor  #: of the Gaussian noise; it may be slightly negative


class Advice(NamedTuple):
    """The settings for each sample."""

    lambda1: Tensor
    outlier_fraction: Tensor
    penalized_lambda1: Tensor  #: λ1 for Algorithm 1,
    threshold: Tensor  #: and its √(2 λ2)


def describe(
    histograms: Histograms, sharpness: Tensor, channels: int, dims: int, is_complex: bool
) -> Features:
    """The features. `sharpness` is the blur's gain for white noise over its gain for a constant."""
    by_range, by_quartiles, differences, repeats, clumping, count, missing = histograms
    joint = torch.stack((by_range.sum(1), by_quartiles), 1)
    sizes, spreads = torch.cat((by_range.sum(3), differences), 1), joint.sum(2)
    facts = [count.clamp(max=_MOST_VALUES).log() / 4 - 2, missing, sharpness.log(), clumping.log()]
    flags = dims == 1, dims == 3, channels > 1, is_complex
    known = torch.stack(facts + [torch.full_like(count, float(flag)) for flag in flags], 1)

    # Fourth roots bring out the rare values, and sums from below the typical ones.
    rare = [F.avg_pool2d(joint, (5, 3), (3, 2), (1, 0)) * 15, F.avg_pool1d(sizes, 2) * 2, repeats]
    typical = [sizes.cumsum(2)[..., 1::2], spreads.cumsum(2)]
    detail = [*(2 * x.sqrt().sqrt() for x in rare), *typical, known]

    bins = torch.arange(BINS, dtype=joint.dtype, device=joint.device)
    tails = (2 * (bins - bins[:, None])).sigmoid() @ joint
    # The shares of residuals, and of the neighbours' quartile ranges, above a few sizes.
    far = tails[:, 0, 15:34:6].sum(2), 1 - spreads[:, 1].cumsum(1)[:, 5:14:4]
    means = [x.mean(2) * 4 for x in typical]
    apart, depth = _beyond_gap(joint[:, 0].sum(2), count)
    outline = [*means, *(x.clamp(min=1e-4).log() / 3 for x in far), depth[:, None], known]
    return Features(_joined(detail), _joined(outline), tails, repeats[:, 2:].sum(1), apart)


def predict_noise(weights: Mapping[str, Tensor], features: Features) -> Noise:
    """The noise, with σ in units of the span."""
    outputs = _perceptron(weights, "noise", features.detail)
    kind, sigma, scattered, extreme = outputs.split([len(CLASSES), 1, _RULE, _RULE], 1)
    sigma = 0.02 * sigma[:, 0].clamp(-8, 6).exp() - SIGMA_OFFSET
    return Noise(kind, _share(features, scattered), _share(features, extreme), sigma)


def predict_settings(weights: Mapping[str, Tensor], features: Features, noise: Noise) -> Advice:
    """The settings in units of the span, and λ1 also in units of the blur's gain for noise."""
    share, sigma = (noise.scattered + noise.extreme).clamp(1e-6, 1.0), noise.sigma + SIGMA_OFFSET
    levels = [(share + 1e-4).log() / 3, 3 * share, noise.extreme.clamp(max=share) / share]
    levels += [sigma.log(), ((features.apart + 1e-4) / (share + 1e-4)).log().abs().clamp(max=1)]
    inputs = [features.outline, noise.kind.softmax(1), torch.stack(levels, 1)]
    outputs, rule = _perceptron(weights, "settings", _joined(inputs)).split([6, _RULE], 1)
    plain, penalized, threshold, counted, whole, odds = outputs.clamp(-8, 6).exp().unbind(1)
    # L is less than the share of impulses, since dropping those near the truth costs sound values.
    fraction = (counted * _share(features, rule) + whole * share) / 2
    # Where a gap sets the outliers apart, they can be counted exactly.
    fraction = (fraction + odds**2 * features.apart) / (1 + odds**2)
    return Advice(0.3 * sigma * plain, fraction, 0.3 * sigma * penalized, threshold / 5)


def _perceptron(weights: Mapping[str, Tensor], name: str, x: Tensor) -> Tensor:
    for k in range(3):
        layer = weights[f"{name}.{k}.weight"], weights[f"{name}.{k}.bias"]
        x = F.linear(F.silu(x) if k else x, *layer)
    return x


def _share(features: Features, rule: Tensor) -> Tensor:
    """The share of the values that a rule takes for outliers.

    A rule has a threshold on the residual for each joint histogram, which rises with the spread of
    the neighbours. It also weighs these two counts and that of salt and pepper. Counting keeps a
    share exact where it is far too small for a network to notice.
    """
    floor, slope, factors, repeated = rule.clamp(-12, 4).exp().split([2, 2, 2, 1], 1)
    bins = torch.arange(SPREAD_BINS, dtype=rule.dtype, device=rule.device)
    spreads = 2 ** ((2 * bins + 1) / BINS_PER_OCTAVE + LOWEST_OCTAVE)
    limit = (0.2 * floor[..., None] + slope[..., None] * spreads).log2()
    place = ((limit - LOWEST_OCTAVE) * BINS_PER_OCTAVE).clamp(0.0, BINS - 1.001)[:, :, None]
    below = place.detach().floor()
    low, high = (features.tails.gather(2, below.long() + k) for k in (0, 1))
    counts = (low + (place - below) * (high - low)).sum((2, 3))
    return (counts * factors).mean(1) + 1.2 * features.repeated * (repeated / (1 + repeated))[:, 0]


def _beyond_gap(shares: Tensor, count: Tensor) -> tuple[Tensor, Tensor]:
    """For `[B, BINS]` histograms: the share above the deepest valley, and that valley's depth.

    The depth is the logarithm of the ratio of the lower of the two peaks around it to its floor.
    """
    heights = (F.avg_pool1d(shares[:, None], 2, 1)[:, 0] * count[:, None] + 1).log()
    bins = torch.arange(BINS - 1, device=shares.device)
    is_above = (bins >= bins[:, None]).to(shares.dtype)
    above, below = ((heights[:, None] * side).amax(2) for side in (is_above, is_above.T))
    # The small residuals of quantised data have gaps of their own, which do not count.
    tails = 1 - shares.cumsum(1)[:, :-1]
    depths = (above.minimum(below) - heights) * (2 - 4 * tails).clamp(0, 1)
    return ((8 * depths).softmax(1) * tails).sum(1).clamp(min=0), depths.amax(1)


def _joined(parts: list[Tensor]) -> Tensor:
    return torch.cat([part.flatten(1) for part in parts], 1)
