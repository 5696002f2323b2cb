"""One way to call any layer, built in or the caller's, on tiles of a stack."""

import inspect
from collections.abc import Callable
from typing import Any, NamedTuple

import torch
from torch import Tensor

from torch_blindinpaint.detectors.extremes import extremes
from torch_blindinpaint.detectors.noise_levels.estimate import Levels, count_levels
from torch_blindinpaint.layers.blind import BlindInpaint
from torch_blindinpaint.layers.despike import Despike
from torch_blindinpaint.ops.blur import blur
from torch_blindinpaint.ops.dtypes import as_number, in_dtype
from torch_blindinpaint.ops.padding import box_mean
from torch_blindinpaint.ops.tracing import is_readable
from torch_blindinpaint.pipeline.options import Options
from torch_blindinpaint.pipeline.stack import Stack
from torch_blindinpaint.pipeline.survey import Survey
from torch_blindinpaint.pipeline.tiles import sample_patches
from torch_blindinpaint.solvers.masks import one_sided

_OVERLAP, _SAMPLE = 32, 2**19


class Answer(NamedTuple):
    """What became of a tile. All are shaped like it."""

    image: Tensor  #: in the caller's dtype
    changed: Tensor  #: where `image` counts; elsewhere scaling back may have rounded it
    flagged: Tensor
    removed: Tensor  #: the noise that was taken from the trusted pixels, in the layer's units
    sure: Tensor  #: flagged beyond doubt, though not known to be bad
    points: Tensor  #: the soft spots that were kept


class Call:
    """A layer with what is known of a stack. It is told those facts that its `solve` names."""

    def __init__(self, layer: Callable[..., Any], stack: Stack, found: Survey, options: Options):
        self.layer, self.found, self.options = layer, found, options
        self.overlap = getattr(layer, "reach", _OVERLAP)
        self.takes = inspect.signature(layer.solve).parameters if hasattr(layer, "solve") else {}
        self.facts: dict[str, Any] = {"across_frames": options.across_frames and len(found.low) > 1}
        if options.kernel is not None:
            kernel = options.kernel / options.kernel.sum()
            self.facts["kernel"] = found.low.new_tensor(kernel, dtype=torch.float32)
            self.overlap += 2 * max(kernel.shape)
        if isinstance(layer, Despike):
            patches = sample_patches(stack, _SAMPLE // 4)
            self.facts["floor"] = layer.floor(patches.movedim(1, 2).flatten(2, 3))
        self.levels: list[Levels] = []  #: what was counted, for a layer that must be told
        if "levels" in self.takes:
            patches = sample_patches(stack, _SAMPLE)
            f = self._in_range(self._scaled(patches.flatten(1, 2))).view(patches.shape)
            told = options.noise, options.outlier_fraction, options.sigma
            self.levels = count_levels(f, f.isnan() & ~patches.isnan(), found.span, *told)
            keep_grain = options.sigma is None and options.kernel is None
            self.facts["levels"] = [x.without_grain() if keep_grain else x for x in self.levels]

    def __call__(self, tile: Stack) -> Answer:
        options, f = self.options, self._scaled(tile.floats())
        data = self._in_range(f)
        holes = data.isnan()
        if not is_readable(holes) or holes.any():
            is_void = holes.flatten(2).all(2)[..., None, None]
            data = torch.where(is_void, self._scaled(self.found.typical), data)
        u, flagged, sure, points = self._solve(data, self.facts | {"ignore": tile.ignored})
        fitted = u if options.kernel is None else blur(u, self.facts["kernel"])
        if not self.levels and (options.noise != "auto" or options.outlier_fraction == 0):
            spared = flagged & ~holes & ~_possible(data, fitted, options)
            u = u if options.kernel is not None else torch.where(spared, data, u)
            flagged, sure = flagged & ~spared, flagged & ~spared  # the caller vouches for damage
        flagged, sure = flagged | holes, (sure & ~holes) | (holes ^ f.isnan())
        noiseless = options.sigma == 0 and options.kernel is None and not self.levels
        if options.keep_trusted or noiseless:
            u, changed = fitted, flagged
        else:  # what was clamped and then trusted comes back
            changed = flagged | ((u != f) & ((data == f) | (options.kernel is not None)))
        removed = (data - fitted).nan_to_num(0, 0, 0) * as_number(~flagged, data.dtype)
        if tile.ignored is not None:
            changed, flagged, sure, removed = (
                x.masked_fill(tile.ignored, 0) for x in (changed, flagged, sure, removed)
            )
        if not isinstance(self.layer, Despike):
            u = u * self.found.span + self.found.low
        return Answer(in_dtype(u, tile.values.dtype), changed, flagged, removed, sure, points)

    def _scaled(self, values: Tensor) -> Tensor:
        """The values as the layer takes them: in [0, 1], unless it works in any units."""
        if isinstance(self.layer, Despike):
            return values
        return ((values - self.found.low) / self.found.span).clamp(-1e6, 1e6).float()

    def _in_range(self, f: Tensor) -> Tensor:
        """Values far outside [0, 1] would throw our layers for pictures off.

        Strays become known bad pixels, unless they fill an area of 5×5, which is a highlight.
        """
        strays, noise = self.found.strays, self.options.noise
        if self.options.layer is not None or isinstance(self.layer, Despike):
            return f
        if noise != "none" and (not is_readable(strays) or strays.any()):
            beyond = one_sided(f - 0.5, noise) > 1  # type: ignore[arg-type]
            areas = box_mean((box_mean(beyond.float(), 5) > 0.99).float(), 5) > 0
            f = f.masked_fill(strays & beyond & ~areas, torch.nan)
        return f.clamp(-0.7, 1.7)

    def _solve(self, f: Tensor, facts: dict[str, Any]) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """The image, the outliers, those of them that are sure, and the spots that were kept."""
        layer, nothing = self.layer, torch.zeros_like(f, dtype=torch.bool)
        facts = {name: fact for name, fact in facts.items() if name in self.takes}
        if isinstance(layer, Despike):
            result, points = layer.solve_with_spots(f, **facts)
            return result.image, result.outliers, result.outliers, points
        if isinstance(layer, BlindInpaint):
            result, evidence = layer.solve_with_evidence(f, **facts)
            return result.image, result.outliers, evidence > 0, nothing
        if hasattr(layer, "solve"):
            result = layer.solve(f, **facts)
            return result.image, result.outliers, result.outliers, nothing
        image = layer(f)
        if not isinstance(image, Tensor) or image.shape != f.shape:
            raise ValueError(f"layer must return a tensor of its input's shape, {tuple(f.shape)}")
        large = ~((image - f).abs() <= 0.05)  # without a mask, these changes stand for one
        return image, large, large, nothing


def _possible(f: Tensor, fitted: Tensor, options: Options) -> Tensor:
    """The pixels that the caller's kind of noise can have hit."""
    if options.noise == "none" or options.outlier_fraction == 0:
        return torch.zeros_like(f, dtype=torch.bool)
    if options.noise == "salt_pepper":
        return extremes(f) != 0
    return one_sided(f - fitted, options.noise) > 0  # type: ignore[arg-type]
