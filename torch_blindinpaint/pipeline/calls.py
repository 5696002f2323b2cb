"""One way to call any layer, built in or the caller's, on tiles of a stack."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from torch_blindinpaint.detectors.extremes import extremes
from torch_blindinpaint.detectors.noise_levels.estimate import Levels, count_levels
from torch_blindinpaint.layers.tiling import Findings, Tiling, WholeFrames, Window
from torch_blindinpaint.ops.blur import blur
from torch_blindinpaint.ops.dtypes import as_number, in_dtype
from torch_blindinpaint.ops.padding import box_mean
from torch_blindinpaint.ops.tracing import is_readable
from torch_blindinpaint.pipeline.options import Options
from torch_blindinpaint.pipeline.stack import Stack
from torch_blindinpaint.pipeline.survey import Survey
from torch_blindinpaint.pipeline.tiles import sample_patches
from torch_blindinpaint.solvers.alternation import Restoration
from torch_blindinpaint.solvers.masks import one_sided

_SAMPLE = 2**19


class Answer(NamedTuple):
    """What became of a tile."""

    image: Tensor  #: in the caller's dtype
    changed: Tensor  #: where `image` counts; elsewhere scaling back may have rounded it
    flagged: Tensor
    removed: Tensor  #: the noise that was taken from the trusted pixels, in the layer's units
    sure: Tensor  #: flagged beyond doubt, though not known to be bad
    spots: Tensor  #: the features that the report counts
    possible: Tensor  #: all that may be such features


class Call:
    """A layer, with what it has asked to know of a stack. See `layers/tiling.py`.

    An `unasked` layer takes a second look, after the one that the options chose.
    """

    def __init__(
        self,
        layer: Callable[..., Any],
        stack: Stack,
        found: Survey,
        options: Options,
        unasked: bool = False,
    ) -> None:
        self.found, self.options, self.unasked = found, options, unasked
        self.any_units = getattr(layer, "any_units", False)
        self.levels: list[Levels] = []  #: what was counted, if the layer asked for that
        self.kernel = None
        if options.kernel is not None:
            kernel = options.kernel / options.kernel.sum()
            self.kernel = found.low.new_tensor(kernel, dtype=torch.float32)
        frames = WholeFrames(
            tuple(stack.values.shape),
            partial(self._patches, stack),
            partial(self._reduced, stack),
            partial(self._count_levels, stack),
            self.kernel,
            options.across_frames and len(found.low) > 1,
            unasked,
        )
        self.tiling = layer.in_tiles(frames) if hasattr(layer, "in_tiles") else _plain(layer)
        self.overlap = self.tiling.overlap + (0 if self.kernel is None else 2 * max(kernel.shape))

    def __call__(self, tile: Stack, window: Window) -> Answer:
        options, f = self.options, self._scaled(tile.floats())
        data = self._in_range(f) if self.tiling.clamped and options.layer is None else f
        holes = data.isnan()
        if not is_readable(holes) or holes.any():
            is_void = holes.flatten(2).all(2)[..., None, None]
            data = torch.where(is_void, self._scaled(self.found.typical), data)
        result, sure, *counted = self.tiling.solve(data, tile.ignored, window)
        u, flagged = result.image, result.outliers
        sure = flagged if sure is None else sure
        fitted = u if self.kernel is None else blur(u, self.kernel)
        if not self.levels and (options.noise != "auto" or options.outlier_fraction == 0):
            spared = flagged & ~holes & ~_possible(data, fitted, options)
            u = u if options.kernel is not None else torch.where(spared, data, u)
            flagged = flagged & ~spared
            sure = sure & ~spared if self.unasked else flagged  # the caller vouches for damage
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
        if not self.any_units:
            u = u * self.found.span + self.found.low
        spots, possible = (torch.zeros_like(flagged[:, :1]) if x is None else x for x in counted)
        return Answer(
            in_dtype(u, tile.values.dtype), changed, flagged, removed, sure, spots, possible
        )

    def _patches(self, stack: Stack, size: int) -> Tensor:
        patches = sample_patches(stack, size)
        return self._scaled(patches.flatten(1, 2)).view(patches.shape)

    def _reduced(self, stack: Stack, factor: int) -> Tensor:
        rows = 64 * factor
        tops = range(0, stack.values.shape[2], rows)
        strips = (stack(..., slice(top, top + rows), slice(None)).floats() for top in tops)
        return self._scaled(torch.cat([F.avg_pool2d(x, factor, ceil_mode=True) for x in strips], 2))

    def _count_levels(self, stack: Stack) -> list[Levels]:
        options, patches = self.options, self._patches(stack, _SAMPLE)
        f = self._in_range(patches.flatten(1, 2)).view(patches.shape)
        told = options.noise, options.outlier_fraction, options.sigma
        self.levels = count_levels(f, f.isnan() & ~patches.isnan(), self.found.span, *told)
        keep_grain = options.sigma is None and options.kernel is None
        return [x.without_grain() if keep_grain else x for x in self.levels]

    def _scaled(self, values: Tensor) -> Tensor:
        """The values as the layer takes them: in [0, 1], unless it works in any units."""
        if self.any_units:
            return values
        return ((values - self.found.low) / self.found.span).clamp(-1e6, 1e6).float()

    def _in_range(self, f: Tensor) -> Tensor:
        """Values far outside [0, 1] become known bad pixels, or are clamped if they fill 5×5."""
        strays, noise = self.found.strays, self.options.noise
        if noise != "none" and (not is_readable(strays) or strays.any()):
            beyond = one_sided(f - 0.5, noise) > 1  # type: ignore[arg-type]
            areas = box_mean((box_mean(beyond.float(), 5) > 0.99).float(), 5) > 0
            f = f.masked_fill(strays & beyond & ~areas, torch.nan)
        return f.clamp(-0.7, 1.7)


def _plain(layer: Callable[..., Any]) -> Tiling:
    """For a layer that needs to know nothing of the whole frames."""

    def solve(f: Tensor, *_: Any) -> Findings:
        if hasattr(layer, "solve"):
            return Findings(layer.solve(f))
        image = layer(f)
        if not isinstance(image, Tensor) or image.shape != f.shape:
            raise ValueError(f"layer must return a tensor of its input's shape, {tuple(f.shape)}")
        small = (image - f).abs() <= 0.05  # without a mask, the other changes stand for one
        return Findings(Restoration(image, as_number(small, f.dtype), f.new_empty(0, len(f))))

    usual = Tiling(solve)
    overlap = getattr(layer, "reach", usual.overlap)
    return Tiling(solve, overlap, getattr(layer, "alignment", usual.alignment))


def _possible(f: Tensor, fitted: Tensor, options: Options) -> Tensor:
    """The pixels that the caller's kind of noise can have hit."""
    if options.noise == "none" or options.outlier_fraction == 0:
        return torch.zeros_like(f, dtype=torch.bool)
    if options.noise == "salt_pepper":
        return extremes(f) != 0
    return one_sided(f - fitted, options.noise) > 0  # type: ignore[arg-type]
