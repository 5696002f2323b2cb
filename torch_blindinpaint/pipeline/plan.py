"""What is decided once for a whole frame: its scale, its noise, and the method."""

from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray

from torch_blindinpaint.pipeline.estimate import estimate_levels
from torch_blindinpaint.pipeline.levels import Levels
from torch_blindinpaint.pipeline.options import Options
from torch_blindinpaint.pipeline.scale import Scale, find_scale
from torch_blindinpaint.pipeline.strays import many_strays
from torch_blindinpaint.pipeline.tiles import sample_patches

# A photograph has grain of its own, which is not damage. An estimated σ below these is taken as
# grain and left alone: beside impulses, and where there is no other sign of damage.
_GRAIN, _GRAIN_IF_CLEAN = 4 / 255, 6.5 / 255
# A little beyond the levels that the network was trained on; see docs/model-card.md.
_LEARNED_SCATTERED, _LEARNED_EXTREME, _LEARNED_SIGMA = 0.68, 0.94, 36 / 255


class Report(NamedTuple):
    """What `restore` found in one image, and what it did."""

    method: str
    """`"tv"`, `"learned"`, `"layer"`, or `"none"` if there was nothing to restore."""
    noise: str
    """As in `NoiseEstimate`, like the next two, unless the caller gave them."""
    outlier_fraction: float
    sigma: float
    value_range: tuple[float, float]
    """The image's values that the solver saw as 0 and 1."""


class Plan(NamedTuple):
    """How one frame is restored."""

    method: str
    scale: Scale
    levels: Levels  #: with the σ to remove, which is zero for mere grain
    report: Report
    typical: float  #: a scaled value for areas too far from any known pixel
    strays: bool  #: whether `find_strays` adds to the bad pixels; `levels` are then without them


def plan_frame(frame: NDArray[Any], bad: NDArray[np.bool_] | None, options: Options) -> Plan:
    """Plan for an `[H, W, C]` frame, whose known `bad` pixels have its shape."""
    patches = sample_patches(frame, bad)
    scale = find_scale(patches, frame.dtype, options.value_range())
    unit = torch.from_numpy(scale.to_unit(patches))
    strays = many_strays(unit, options)
    usual = unit if strays is None else unit.masked_fill(strays, torch.nan)
    known = usual.numpy()[~np.isnan(usual.numpy())]
    found = levels = estimate_levels(usual, scale, options)
    if strays is not None:
        found = _with_strays(found, unit[strays].numpy(), known.size)
    if options.sigma is None and options.kernel is None and not levels.spots:
        grain = _GRAIN_IF_CLEAN if found.noise == "none" else _GRAIN
        levels = levels._replace(sigma=levels.sigma if levels.sigma >= grain else 0.0)
    holes = strays is not None or (bad is not None and bool(bad.any())) or _has_holes(frame)
    method = _method(levels, scale, options, holes) if known.size else "none"
    sigma = found.sigma * scale.span if options.sigma is None else float(options.sigma)
    fraction = float(options.outlier_fraction or found.fraction)
    report = Report(method, found.noise, fraction, sigma, (scale.low, scale.high))
    typical = float(np.median(known[:: 1 + known.size // 1000])) if known.size else 0.0
    return Plan(method, scale, levels, report, typical, strays is not None)


def _with_strays(levels: Levels, strays: NDArray[Any], others: int) -> Levels:
    """The levels of a whole frame, from its strays' values and the levels of its other values."""
    share = strays.size / (strays.size + others)
    side = "bright" if strays.min() > 0 else "dark" if strays.max() < 0 else "random"
    return levels._replace(
        noise=side if levels.noise == "none" else levels.noise,
        scattered=share + (1 - share) * levels.scattered,
        extreme=(1 - share) * levels.extreme,
    )


def _has_holes(frame: NDArray[Any]) -> bool:
    return frame.dtype.kind == "f" and not (np.isfinite(frame.min()) and np.isfinite(frame.max()))


def _method(levels: Levels, scale: Scale, options: Options, holes: bool) -> str:
    if options.layer is not None:
        return "layer"
    if options.kernel is not None:
        return "tv"
    if options.method == "learned":
        return "learned"
    if levels.noise == "none" and (levels.sigma == 0 or options.keep_trusted) and not holes:
        return "none"
    in_range = (
        (levels.noise not in ("bright", "dark") or scale.is_ordinary)
        and not levels.spots
        and scale.signal != "faint"
        and levels.scattered <= _LEARNED_SCATTERED
        and levels.fraction <= _LEARNED_EXTREME
        and levels.sigma <= _LEARNED_SIGMA
    )
    return "learned" if options.method == "auto" and in_range else "tv"
