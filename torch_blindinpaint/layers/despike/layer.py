"""One trained mask step and one inpainting step, for measurements."""

import math
from functools import reduce
from typing import ClassVar

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from torch_blindinpaint.backends.choice import Backend, check_backend
from torch_blindinpaint.layers.base import RestoringLayer
from torch_blindinpaint.layers.despike import features, fill, lines, network
from torch_blindinpaint.layers.despike.pixels import listed
from torch_blindinpaint.layers.despike.surroundings import (
    Surroundings,
    deviation,
    limits,
    step_floor,
    surroundings_of,
)
from torch_blindinpaint.layers.inputs import Batch, as_tensor
from torch_blindinpaint.layers.storage import load_packaged_weights
from torch_blindinpaint.layers.tiling import Tiling, WholeFrames, Window
from torch_blindinpaint.noise import NoiseKind
from torch_blindinpaint.ops.sliding import crop, window_max
from torch_blindinpaint.ops.tracing import is_readable, needs_grad
from torch_blindinpaint.solvers.masks import tangent
from torch_blindinpaint.solvers.result import Restoration

_SIDES = ("random", "salt_pepper", "bright", "dark")
_TILE = 1100  # so that a frame of 1024×1024 needs no overlap


class Despike(RestoringLayer):
    """Remove defects from a measurement in any units, and return all other pixels bit for bit.

    A small network flags hot, warm and dead pixels, clusters, tracks and bad lines, and keeps
    stars, peaks, rings, edges and single counts. A frame may be a single spectrum, `[..., 1, L]`.
    Flagged pixels are interpolated, so no detail is ever drawn in. Each channel is judged alone:
    `layer(a * f + b) == a * layer(f) + b` for `a > 0`. See docs/measurements.md.

    The mask is hard. Its weights get a straight-through gradient, and `f` gets the exact gradient
    for that mask.

    Args:
        noise: `"bright"` or `"dark"` flags only pixels on that side of their surroundings.
            `"random"` and `"salt_pepper"` flag both.
        threshold: The probability of a defect above which a pixel is flagged.
        keep_points: Keep soft spots, which may be stars. If false they go too, as gamma hits on a
            radiograph should.
        pretrained: Load the weights that ship in the package.
        backend: `"torch"` is the reference, which runs the network on every pixel, as a GPU always
            does. On the CPU, the others run it only on the pixels that stand out. The result is
            the same.

    Examples:
        >>> import torch
        >>> f = 1000 + 30 * torch.randn(1, 32, 32, generator=torch.Generator().manual_seed(0))
        >>> f[0, 5, 7] = 60000
        >>> (Despike()(f) != f).nonzero().tolist()
        [[0, 5, 7]]
    """

    stored_options: ClassVar[tuple[str, ...]] = ("noise", "threshold", "keep_points")
    migrations: ClassVar[str | None] = "torch_blindinpaint.compat.despike"

    #: Tiles that overlap by this many pixels on each side, start on even rows and columns, and are
    #: given the whole frame's `floor`, have the whole frame's result.
    reach: ClassVar[int] = 2 * math.ceil((network.REACH + lines.REACH + fill.REACH) / 2)

    #: For `restore`: the values need no scaling.
    any_units: ClassVar[bool] = True

    def __init__(
        self,
        noise: NoiseKind = "random",
        threshold: float = 0.5,
        keep_points: bool = True,
        pretrained: bool = True,
        backend: Backend = "auto",
    ) -> None:
        super().__init__()
        if noise not in _SIDES:
            raise ValueError(f"noise must be one of {_SIDES}, got {noise!r}")
        if not isinstance(threshold, int | float | np.floating) or not 0 < threshold < 1:
            raise ValueError(f"threshold must be a probability between 0 and 1, got {threshold!r}")
        check_backend(backend)
        self.noise: NoiseKind = noise
        self.threshold: float = threshold
        self.keep_points: bool = keep_points
        self.backend: Backend = backend
        self.features: features.Features = features.Features()
        with torch.random.fork_rng(devices=[], enabled=pretrained):
            self.network: network.Classifier = network.Classifier()
        self.fill: fill.Interpolation = fill.Interpolation()
        if pretrained:
            load_packaged_weights(self, "despike.pt")

    def solve(
        self,
        f: Tensor,
        *,
        known_bad: Tensor | None = None,
        ignore: Tensor | None = None,
        floor: Tensor | None = None,
    ) -> Restoration:
        """Restore `f`, a float `[..., C, H, W]` tensor. There is no objective: `energy` is empty.

        `extras["spots"]` marks the peak of each soft spot that only `keep_points` has saved.

        Args:
            f: The measurement. Its NaN and infinite pixels count as known bad ones.
            known_bad: A boolean mask, broadcast against `f`, of pixels to fill in any case.
            ignore: The same, of pixels without data. They are never read, flagged or changed, even
                if they are NaN or known to be bad.
            floor: The result of `floor` for the frame of which `f` is a tile.
        """
        batch, frame, valid = _planes(f, known_bad, ignore)
        with torch.autocast("cpu" if f.is_meta else f.device.type, enabled=False):
            guess = self.fill.guess(frame.detach(), valid)
            around = surroundings_of(guess, valid, _per_plane(floor, batch))
            flagged, soft, change = self._flag(around)
            known = valid & ~flagged
            image, trusted = self.fill(frame, known, around, self.backend), known.to(frame.dtype)
            if change is not None:
                # The straight-through gradient: what flagging a pixel does to it, or would do.
                effect = (torch.where(known, around.median, image) - frame).detach()
                image, trusted = image + change * effect, trusted - change
            spots = _peaks(around, soft & ~flagged, ~known)
        image, trusted, known, spots = (
            x.view(batch.f.shape) for x in (image, trusted, known, spots)
        )
        # The values that `_planes` clamped come back.
        image = torch.where(known & (batch.f.abs() > limits(frame)[1]), batch.f, image)
        return batch.restoration(Restoration.without_energy(image, trusted, spots=spots))

    @staticmethod
    def floor(
        f: Tensor, *, known_bad: Tensor | None = None, ignore: Tensor | None = None
    ) -> Tensor:
        """`[..., C, 1, 1]`: the size of the smaller steps between neighbours, such as one count.

        It is all that the layer takes from beyond a pixel's surroundings. It is a robust mean, so
        some bands of rows from all over a large frame, joined together, measure it well enough.
        """
        batch, frame, valid = _planes(f, known_bad, ignore)
        return step_floor(frame.detach(), valid).view(*batch.shape[:-2], 1, 1)

    def in_tiles(self, frames: WholeFrames) -> Tiling:
        """For `restore`: every tile is given the whole frame's `floor`."""
        floor = self.floor(frames.patches(2**17).movedim(1, 2).flatten(2, 3))

        def solve(f: Tensor, ignore: Tensor | None, _: Window) -> Restoration:
            return self.solve(f, ignore=ignore, floor=floor)

        # A narrow frame, such as one spectrum, gets long tiles: each has its fixed costs.
        side = max(_TILE, _TILE**2 // (min(frames.shape[-2:]) + self.reach))
        return Tiling(solve, self.reach, alignment=2, side=side)

    def _flag(self, around: Surroundings) -> tuple[Tensor, Tensor, Tensor | None]:
        """The mask step: the defects, and the pixels that are defects or soft spots.

        If the weights need a gradient, the third map carries it. Its values are zero.
        """
        candidates, reader = self.features(around)
        pixels = listed(candidates, select=self.backend != "torch")
        logits = self.network(reader, candidates, pixels, self.backend)
        allowed = candidates
        if self.noise in ("bright", "dark"):
            bright = deviation(around.frame, around.median, around.background) > 0
            allowed = allowed & (bright if self.noise == "bright" else ~bright)

        def as_map(values: Tensor) -> Tensor:
            everywhere = values.new_zeros(allowed.numel()).scatter(0, pixels, values)
            return everywhere.view(allowed.shape)

        def above_threshold(log_odds: Tensor) -> Tensor:
            return as_map(log_odds > math.log(self.threshold / (1 - self.threshold))) & allowed

        defect = logits[:, 0] if self.keep_points else logits[:, :2].amax(1)
        flagged = above_threshold(defect)
        for dim, in_line in zip((-2, -1), logits[:, 2:].unbind(1), strict=False):
            votes, weak = above_threshold(in_line), above_threshold(in_line + lines.WEAK)
            flagged = flagged | (lines.completed(votes, weak, dim) & ~around.constant)
        change = as_map(tangent(defect.sigmoid())) * allowed if needs_grad(defect) else None
        return flagged, above_threshold(logits[:, 1]), change


def _peaks(around: Surroundings, spots: Tensor, holes: Tensor) -> Tensor:
    """The highest pixel of each spot, unless it touches a hole: then it is the edge of a hit."""
    heights = (around.frame - around.background).masked_fill(~spots, 0)
    # Of equal neighbours, as in a saturated spot, only the last is a peak.
    wide = F.pad(heights, (1,) * 4)
    later = (0, 2, 2, 0), (1, 1, 2, 0), (2, 0, 2, 0), (2, 0, 1, 1)  # three below, one to the right
    highest_later = reduce(torch.maximum, [crop(wide, *sides) for sides in later])
    is_peak = (heights == window_max(wide, 3)) & (heights > highest_later)
    return spots & is_peak & ~window_max(F.pad(holes, (1,) * 4), 3)


def _planes(
    f: Tensor, known_bad: Tensor | None, ignore: Tensor | None
) -> tuple[Batch, Tensor, Tensor]:
    """The checked input, its values as `[planes, H, W]`, and which of those may be read."""
    if isinstance(f, Tensor) and not f.is_floating_point():
        raise TypeError(f"f must be a float tensor, got {f.dtype}; pass f.float() or use restore()")
    batch = Batch.of(f, known_bad, ignore)
    valid = torch.ones_like(batch.f, dtype=torch.bool) if batch.bad is None else ~batch.bad
    # Some files mark missing data by the largest float, whose sums would overflow.
    largest = limits(batch.f)[1]
    return batch, batch.f.flatten(0, 1).clamp(-largest, largest), valid.flatten(0, 1)


def _per_plane(floor: Tensor | None, batch: Batch) -> Tensor | None:
    if floor is None:
        return None
    floor, shape = as_tensor("floor", floor).detach(), (*batch.shape[:-2], 1, 1)
    if is_readable(floor) and not (floor.isfinite() & (floor > 0)).all():
        raise ValueError("floor must be positive and finite; measure it with Despike.floor")
    try:
        return floor.to(batch.f).expand(shape).reshape(-1, 1, 1)
    except RuntimeError:
        raise ValueError(f"floor must broadcast to {shape}, got {tuple(floor.shape)}") from None
