"""The kind and the levels of an image's noise."""

from typing import NamedTuple, cast

import torch
from torch import Tensor

from torch_blindinpaint.detectors.extremes import extremes
from torch_blindinpaint.noise import NoiseKind
from torch_blindinpaint.pipeline.belief import genuine_extremes
from torch_blindinpaint.pipeline.census import Tally, count_extremes, count_scattered
from torch_blindinpaint.pipeline.grain import measure_sigma
from torch_blindinpaint.pipeline.levels import Levels
from torch_blindinpaint.pipeline.options import Options
from torch_blindinpaint.pipeline.scale import Scale
from torch_blindinpaint.pipeline.spots import find_spots
from torch_blindinpaint.solvers.masks import one_sided

_LEAST_SHARE, _MAX_SHARE = 1e-4, 0.95


class NoiseEstimate(NamedTuple):
    """What `estimate_noise` finds in one image."""

    noise: str
    """`"random"`, `"salt_pepper"`, `"bright"`, `"dark"` or `"none"`."""
    outlier_fraction: float
    """The share of the values that are impulses."""
    sigma: float
    """The Gaussian noise's standard deviation, in the image's own units."""


def estimate_levels(f: Tensor, scale: Scale, options: Options) -> Levels:
    """Fill in what `options` leaves open, from `[N, C, H, W]` patches with NaN at bad pixels."""
    noise, fraction = options.noise, options.outlier_fraction
    if noise == "none" or fraction == 0:
        levels = Levels("none", 0.0, 0.0, 0.0)
    elif noise != "auto" and fraction is not None:
        extreme = fraction if noise == "salt_pepper" else 0.0
        levels = Levels(noise, fraction - extreme, extreme, 0.0)
    else:
        levels = _count_impulses(f.clamp(0, 1) if scale.signal == "faint" else f, noise)
    if noise not in ("none", "salt_pepper") and fraction != 0 and _may_be_spots(levels, scale):
        levels = _count_spots(f, levels, scale, noise)
    if fraction:
        extreme = fraction * levels.extreme / levels.fraction if levels.extreme else 0.0
        kind = "random" if levels.noise == "none" else levels.noise
        levels = levels._replace(noise=kind, scattered=fraction - extreme, extreme=extreme)
    if options.sigma is not None:
        return levels._replace(sigma=options.sigma / scale.span)
    return levels if levels.spots else levels._replace(sigma=_sigma(f, levels))


def _count_impulses(f: Tensor, noise: str) -> Levels:
    salt, pepper = count_extremes(f)
    extreme = min(2 * (salt + pepper).rate, _MAX_SHARE)
    if noise == "salt_pepper":
        return Levels(noise, 0.0, max(extreme, _LEAST_SHARE), 0.0)
    f = f.masked_fill(extremes(f) != 0, torch.nan) if extreme else f
    above, below = count_scattered(f)
    scattered = min((above + below).rate, _MAX_SHARE) * (1 - extreme)
    if extreme < 0.03 * scattered:  # random values land on 0 and 1 too
        extreme = 0.0
    elif scattered < 0.1 * extreme:
        scattered = 0.0
    if noise == "auto" and scattered:
        noise = _side(above, below) or _side(*count_scattered(f, everywhere=True)) or "random"
    elif noise == "auto":
        noise = (_side(salt, pepper) or "salt_pepper") if extreme else "none"
    elif not scattered:
        scattered = _LEAST_SHARE
    if noise in ("bright", "dark"):
        up = noise == "bright"
        extreme = (salt if up else pepper).rate if extreme else 0.0
        scattered = scattered and max((above if up else below).rate / 2, _LEAST_SHARE)
    return Levels(noise, scattered, extreme, 0.0)


def _side(up: Tally, down: Tally) -> str | None:
    return "bright" if down.lacks(up) else "dark" if up.lacks(down) else None


def _may_be_spots(levels: Levels, scale: Scale) -> bool:
    """Whether this may be a detector's frame, and not a picture with impulses in its own range."""
    if scale.signal == "faint":
        return levels.noise in ("bright", "dark") or levels.fraction < 0.1
    if scale.signal == "headroom":
        return levels.noise == "bright" or levels.fraction < 0.005
    return scale.signal == "dim" and levels.noise == "bright" and levels.fraction < 0.05


def _count_spots(f: Tensor, levels: Levels, scale: Scale, noise: str) -> Levels:
    bad, step = f.isnan(), f.new_tensor(scale.step / scale.span)
    spots, background, level = find_spots(f.nan_to_num(), bad, "random", step)
    residual = (f - background)[spots & ~bad]
    if noise == "auto":
        # Only the clearest spots tell the kind: the tails of the noise go both ways.
        clear = residual[residual.abs() > (20 * level[spots & ~bad]).clamp(min=0.2)]
        up, down = int((clear > 0).sum()), int((clear < 0).sum())
        if up + down == 0:
            return levels
        noise = "bright" if down == 0 else "dark" if up == 0 else "random"
    count = int((one_sided(residual, cast(NoiseKind, noise)) > 0).sum())
    return Levels(noise, count / max(1, int((~bad).sum())), 0.0, float(level.median()), spots=True)


def _sigma(f: Tensor, levels: Levels) -> float:
    if levels.extreme:
        stray = extremes(f) != 0
        if levels.extreme < 0.1:
            stray &= ~genuine_extremes(f, f.new_tensor(levels.extreme))
        f = f.masked_fill(stray, torch.nan)
    return measure_sigma(f.clamp(-1, 2), min(levels.scattered / (1 - levels.extreme), _MAX_SHARE))
