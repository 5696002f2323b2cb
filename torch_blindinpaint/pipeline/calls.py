"""One way to call any layer, built in or the caller's, on tiles of a stack."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import torch
from torch import Tensor

from torch_blindinpaint.detectors.extremes import extremes
from torch_blindinpaint.detectors.noise_levels.estimate import Levels, count_levels
from torch_blindinpaint.layers.tiling import Tiling, WholeFrames, Window
from torch_blindinpaint.ops.blur import blur
from torch_blindinpaint.ops.dtypes import as_number, in_dtype, select
from torch_blindinpaint.ops.padding import box_mean
from torch_blindinpaint.ops.tracing import is_readable
from torch_blindinpaint.pipeline.options import Options
from torch_blindinpaint.pipeline.stack import Stack
from torch_blindinpaint.pipeline.survey import Survey
from torch_blindinpaint.pipeline.tiles import sample_patches
from torch_blindinpaint.solvers.masks import one_sided
from torch_blindinpaint.solvers.result import Restoration

_SAMPLE = 2**19


class TileResult(NamedTuple):
    """What a layer made of a tile."""

    image: Tensor  #: in the caller's dtype, and bit for bit as it was where nothing changed
    flagged: Tensor
    sure: Tensor  #: flagged and confirmed, without the pixels that were known to be bad
    known: Tensor  #: neither known to be bad nor ignored
    removed: Tensor  #: the noise that was taken from the trusted pixels, in the layer's units
    spots: Tensor  #: the soft spots that were kept


class TileSolver:
    """A layer, with what it has asked to know of its `own` frames. See `layers/tiling.py`."""

    def __init__(
        self, layer: Callable[..., Any], stack: Stack, found: Survey, options: Options, own: slice
    ) -> None:
        self.found, self.options = found, options
        self.any_units = getattr(layer, "any_units", False)
        self.levels: list[Levels] = []  #: what was counted, if the layer asked for that
        self.kernel = None
        if options.kernel is not None:
            kernel = options.kernel / options.kernel.sum()
            self.kernel = found.low.new_tensor(kernel, dtype=torch.float32)
        frames = WholeFrames(
            tuple(stack(own).values.shape),
            partial(self._patches, stack(own)),
            partial(self._count_levels, stack(own)),
            self.kernel,
            lambda window: self._scaled(stack(..., *window).floats()),
            own,
        )
        self.tiling = layer.in_tiles(frames) if hasattr(layer, "in_tiles") else _plain(layer)
        self.overlap = self.tiling.overlap + (0 if self.kernel is None else 2 * max(kernel.shape))

    def __call__(self, tile: Stack, window: Window) -> TileResult:
        options, f = self.options, self._scaled(tile.floats())
        data = self._in_range(f) if self.tiling.clamped and options.layer is None else f
        known, holes = f == f, data.isnan()
        if not is_readable(holes) or holes.any():
            is_void = holes.flatten(2).all(2)[..., None, None]
            data = torch.where(is_void, self._scaled(self.found.typical), data)
        result = self.tiling.solve(data, tile.ignored, window)
        u, flagged = result.image, result.outliers
        fitted = u if self.kernel is None else blur(u, self.kernel)
        has_no_impulses = options.noise == "none" or options.outlier_fraction == 0
        keeps_to_the_kind = self.levels or options.noise in ("auto", self.tiling.noise)
        if has_no_impulses or not keeps_to_the_kind:
            spared = flagged & ~holes & ~_possible(data, fitted, options)
            u = u if options.kernel is not None else torch.where(spared, data, u)
            flagged = flagged & ~spared
        evidence = None if options.names_damage else result.extras.get("evidence")
        sure = flagged if evidence is None else flagged & (evidence > 0)
        flagged, sure = flagged | holes, (sure | holes) & known
        noiseless = options.sigma == 0 and options.kernel is None and not self.levels
        if options.keep_trusted or noiseless:
            u, changed = fitted, flagged
        else:  # what was clamped and then trusted comes back
            changed = flagged | ((u != f) & ((data == f) | (options.kernel is not None)))
        removed = (data - fitted).nan_to_num(0, 0, 0) * as_number(~flagged, data.dtype)
        if tile.ignored is not None:
            changed, flagged = changed & ~tile.ignored, flagged & ~tile.ignored
        if not self.any_units:
            u = u * self.found.span + self.found.low
        image = select(changed, in_dtype(u, tile.values.dtype), tile.values)
        spots = result.extras.get("spots", torch.zeros_like(flagged[:, :1]))
        return TileResult(image, flagged, sure, known, removed, spots)

    def _patches(self, stack: Stack, size: int) -> Tensor:
        patches = sample_patches(stack, size)
        return self._scaled(patches.flatten(1, 2)).view(patches.shape)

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

    def solve(f: Tensor, *_: Any) -> Restoration:
        if hasattr(layer, "solve"):
            return layer.solve(f)
        image = layer(f)
        if not isinstance(image, Tensor) or image.shape != f.shape:
            raise ValueError(f"layer must return a tensor of its input's shape, {tuple(f.shape)}")
        small = (image - f).abs() <= 0.05  # without a mask, the other changes stand for one
        return Restoration.without_energy(image, as_number(small, f.dtype))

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
