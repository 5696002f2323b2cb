"""The kind and the levels of an image's noise."""

from typing import NamedTuple, cast

import torch
import torch.nn.functional as F
from torch import Tensor

from torch_blindinpaint.detectors.extremes import extremes
from torch_blindinpaint.noise import NoiseKind
from torch_blindinpaint.pipeline.belief import genuine_extremes
from torch_blindinpaint.pipeline.census import (
    Sides,
    count_extremes,
    count_scattered,
    specks_follow_structure,
)
from torch_blindinpaint.pipeline.grain import measure_sigma
from torch_blindinpaint.pipeline.levels import Levels
from torch_blindinpaint.pipeline.options import Options
from torch_blindinpaint.pipeline.scale import Scale
from torch_blindinpaint.pipeline.spots import find_spots
from torch_blindinpaint.solvers.masks import one_sided

_LEAST_SHARE, _MAX_SHARE = 1e-4, 0.95
_STROKE = 7  # pixels: longer than any spot is wide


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
    in_range = f.clamp(0, 1) if scale.signal == "faint" else f
    if noise == "none" or fraction == 0:
        levels = Levels("none", 0.0, 0.0, 0.0)
    elif noise != "auto" and fraction is not None:
        extreme = fraction if noise == "salt_pepper" else 0.0
        levels = Levels(noise, fraction - extreme, extreme, 0.0)
    else:
        levels = _count_impulses(in_range, noise)
    if noise not in ("none", "salt_pepper") and fraction != 0 and _may_be_spots(levels, scale):
        levels, f = _count_spots(f, levels, scale, noise)
    if fraction:
        extreme = fraction * (levels.extreme / levels.fraction) if levels.extreme else 0.0
        kind = "random" if levels.noise == "none" else levels.noise
        levels = levels._replace(noise=kind, scattered=fraction - extreme, extreme=extreme)
    if options.sigma is not None:
        return levels._replace(sigma=options.sigma / scale.span)
    return levels._replace(sigma=_sigma(f if levels.spots else in_range, levels))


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


def _may_be_spots(levels: Levels, scale: Scale) -> bool:
    """Whether this may be a detector's frame, and not a picture with impulses in its own range."""
    if scale.signal == "faint":
        return levels.noise in ("bright", "dark") or levels.fraction < 0.1
    if scale.signal == "headroom":
        return levels.noise == "bright" or levels.fraction < 0.005
    return scale.signal == "dim" and levels.noise == "bright" and levels.fraction < 0.05


def _count_spots(f: Tensor, levels: Levels, scale: Scale, noise: str) -> tuple[Levels, Tensor]:
    """The levels if there are spots, and `f` without them."""
    bad, step = f.isnan(), f.new_tensor(scale.step / scale.span)
    spots, background, level = find_spots(f.nan_to_num(), bad, "random", step)
    residual = (f - background).masked_fill(~spots | bad, 0)
    if noise == "auto":
        # Only the clearest spots tell the kind: the tails of the noise go both ways.
        clear = residual.abs() > (20 * level).clamp(min=0.2)
        if not clear.any() or (levels.noise == "none" and _are_strokes(clear)):
            return levels, f
        up, down = (residual[clear] > 0).any(), (residual[clear] < 0).any()
        noise = "random" if up and down else "bright" if up else "dark"
    count = int(one_sided(residual, cast(NoiseKind, noise)).count_nonzero())
    share = count / max(1, int((~bad).sum()))
    return Levels(noise, share, 0.0, 0.0, spots=True), f.masked_fill(spots, torch.nan)


def _are_strokes(flags: Tensor) -> bool:
    """Whether the flags include straight runs, as lines and letters do and spots do not."""
    padded = F.pad(flags, (0, _STROKE, 0, _STROKE))
    runs = sum(int(padded.unfold(dim, _STROKE, 1).all(-1).count_nonzero()) for dim in (-2, -1))
    return runs > 0.01 * int(flags.count_nonzero())


def _sigma(f: Tensor, levels: Levels) -> float:
    if levels.spots:
        return measure_sigma(f, 0.0)
    if levels.extreme:
        stray = extremes(f) != 0
        if levels.extreme < 0.1:
            stray &= ~genuine_extremes(f, f.new_tensor(levels.extreme))
        f = f.masked_fill(stray, torch.nan)
    return measure_sigma(f.clamp(-1, 2), min(levels.scattered / (1 - levels.extreme), _MAX_SHARE))
