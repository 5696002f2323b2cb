"""One trained mask step and one inpainting step, for measurements."""

import math
from typing import ClassVar, NamedTuple

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor, nn

from torch_blindinpaint.backends.choice import Backend, check_backend
from torch_blindinpaint.layers.despike import fill, lines, network
from torch_blindinpaint.layers.despike.features import Features, deviation
from torch_blindinpaint.layers.despike.pixels import highest_scoring
from torch_blindinpaint.layers.despike.series import seen_in_most
from torch_blindinpaint.layers.despike.surroundings import (
    Surroundings,
    limits,
    step_floor,
    surroundings_of,
)
from torch_blindinpaint.layers.inputs import Batch, as_tensor
from torch_blindinpaint.layers.storage import load_packaged_weights
from torch_blindinpaint.layers.tiling import Tiling, WholeFrames, Window
from torch_blindinpaint.noise import NoiseKind
from torch_blindinpaint.ops.sliding import window_max
from torch_blindinpaint.ops.tracing import is_exporting, is_readable, may_select, needs_grad
from torch_blindinpaint.solvers.alternation import Restoration
from torch_blindinpaint.solvers.masks import tangent

_SIDES = ("random", "salt_pepper", "bright", "dark")


class _Verdict(NamedTuple):
    around: Surroundings
    pixels: Tensor  #: `[N]` indices into the flattened planes, which include every candidate
    logits: Tensor  #: `[N, outputs]`, as the network gives them


class Despike(nn.Module):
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
        backend: `"torch"` is the reference, which runs the network on every pixel. The others
            run it only on the pixels that stand out, to the same result. On a GPU, where shapes
            are fixed, it runs on the 40% of each frame that stand out most.

    Examples:
        >>> import torch
        >>> f = 1000 + 30 * torch.randn(1, 32, 32, generator=torch.Generator().manual_seed(0))
        >>> f[0, 5, 7] = 60000
        >>> (Despike()(f) != f).nonzero().tolist()
        [[0, 5, 7]]
    """

    stored_options: ClassVar[tuple[str, ...]] = ("noise", "threshold", "keep_points")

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
        with torch.random.fork_rng(devices=[], enabled=pretrained):
            self.network: network.Classifier = network.Classifier()
        if pretrained:
            load_packaged_weights(self, "despike.pt")

    def extra_repr(self) -> str:
        return ", ".join(f"{name}={getattr(self, name)!r}" for name in self.stored_options)

    def forward(
        self, f: Tensor, *, known_bad: Tensor | None = None, ignore: Tensor | None = None
    ) -> Tensor:
        """`f` without its defects. See `solve`."""
        return self.solve(f, known_bad=known_bad, ignore=ignore).image

    def solve(
        self,
        f: Tensor,
        *,
        known_bad: Tensor | None = None,
        ignore: Tensor | None = None,
        across_frames: bool = False,
        floor: Tensor | None = None,
    ) -> Restoration:
        """Restore `f`, a float `[..., C, H, W]` tensor. There is no objective: `energy` is empty.

        Args:
            f: The measurement. Its NaN and infinite pixels count as known bad ones.
            known_bad: A boolean mask, broadcast against `f`, of pixels to fill in any case.
            ignore: The same, of pixels without data. They are never read, flagged or changed, even
                if they are NaN or known to be bad.
            across_frames: `f` is `[T, ..., C, H, W]`, a series of one scene. What most frames show
                at the same pixel is kept: one-pixel stars, but also pixels that are always hot.
            floor: The result of `floor` for the frame of which `f` is a tile.
        """
        return self._solve(f, known_bad, ignore, across_frames, floor, find_spots=False)[0]

    def solve_with_spots(
        self,
        f: Tensor,
        *,
        known_bad: Tensor | None = None,
        ignore: Tensor | None = None,
        across_frames: bool = False,
        floor: Tensor | None = None,
    ) -> tuple[Restoration, Tensor]:
        """`solve`, and a mask like `f` of the peaks of the spots that only `keep_points` saved."""
        return self._solve(f, known_bad, ignore, across_frames, floor, find_spots=True)

    @staticmethod
    def floor(
        f: Tensor, *, known_bad: Tensor | None = None, ignore: Tensor | None = None
    ) -> Tensor:
        """`[..., C, 1, 1]`: the size of the smaller steps between neighbours, such as one count.

        It is all that the layer takes from beyond a pixel's surroundings. It is a robust mean, so
        some bands of rows from all over a large frame, joined together, measure it well enough.
        """
        batch, _, valid = _inputs(f, known_bad, ignore)
        return step_floor(_planes(batch).detach(), valid).view(*batch.shape[:-2], 1, 1)

    def in_tiles(self, frames: WholeFrames) -> Tiling:
        """For `restore`: every tile is given the whole frame's `floor`."""
        floor = self.floor(frames.patches(2**17).movedim(1, 2).flatten(2, 3))

        def solve(f: Tensor, ignore: Tensor | None, _: Window) -> Restoration:
            result, spots = self.solve_with_spots(
                f, ignore=ignore, across_frames=frames.across_frames, floor=floor
            )
            return result._replace(extras={"spots": spots})

        return Tiling(solve, self.reach, alignment=2, side=1100)

    def _solve(
        self,
        f: Tensor,
        known_bad: Tensor | None,
        ignore: Tensor | None,
        across_frames: bool,
        floor: Tensor | None,
        find_spots: bool,
    ) -> tuple[Restoration, Tensor]:
        batch, ignored, valid = _inputs(f, known_bad, ignore)
        if across_frames and (f.ndim < 4 or f.shape[0] < 2):
            raise ValueError(
                f"across_frames needs two or more frames, as [T, C, H, W]; got {tuple(f.shape)}"
            )
        frame = _planes(batch)
        with torch.autocast("cpu" if f.is_meta else f.device.type, enabled=False):
            plain = frame.detach()
            verdict = self._judge(plain, *self._measure(plain, valid, _per_plane(floor, batch)))
            allowed = self._allowed(plain, valid, verdict, f.shape[0] if across_frames else 0)
            known, trusted = self._mask(valid, verdict, allowed)
            image = self._fill(frame, known, trusted, verdict.around)
        spots = torch.zeros_like(valid)
        if find_spots and self.keep_points:
            spots = self._peaks_of_spots(plain, verdict, allowed, ~known)
        image, trusted = (batch.like_input(x) for x in (image, trusted))
        # What `_planes` cut off comes back.
        image = torch.where((trusted > 0.5) & (f.abs() > limits(frame)[1]), f, image)
        if ignored is not None:
            image, trusted = torch.where(ignored, f, image), trusted.masked_fill(ignored, 1)
        energy = frame.new_empty(0, *batch.shape[:-3])
        return Restoration(image, trusted, energy), spots.view(batch.shape)

    def _measure(
        self, frame: Tensor, valid: Tensor, floor: Tensor | None = None
    ) -> tuple[Surroundings, Features]:
        """The statistics of finite `[planes, H, W]` frames, and the network's view of them."""
        frame = fill.spread_inwards(frame, valid)
        around = surroundings_of(frame, valid, floor, self.network.revised)
        return around, Features(frame, valid, around)

    def _judge(self, frame: Tensor, around: Surroundings, features: Features) -> _Verdict:
        """The network's outputs, on as few pixels as the device allows."""
        candidates, is_fast = around.candidates.flatten(), self.backend != "torch"
        if is_fast and may_select(frame):
            pixels = candidates.nonzero()[:, 0]
            return _Verdict(around, pixels, self.network(features, pixels, backend=self.backend))
        if is_fast and not is_exporting():
            heights = deviation(frame, around.median, around.background).abs() / around.unit
            pixels = highest_scoring(heights.masked_fill(~around.candidates, -1))
        else:
            pixels = torch.arange(candidates.shape[0], device=frame.device)
        speaks = candidates.index_select(0, pixels)
        return _Verdict(around, pixels, self.network(features, pixels, speaks))

    def _allowed(self, frame: Tensor, valid: Tensor, verdict: _Verdict, frames: int) -> Tensor:
        """The candidates on the side that `noise` names, less those that other frames show too."""
        around, allowed = verdict.around, verdict.around.candidates
        if self.noise in ("bright", "dark"):
            bright = deviation(frame, around.median, around.background) > 0
            allowed = allowed & (bright if self.noise == "bright" else ~bright)
        if frames:
            heights, known = (
                x.unflatten(0, (frames, -1)) for x in (frame - around.background, valid)
            )
            allowed = allowed & ~seen_in_most(heights, known).flatten(0, 1)
        return allowed

    def _mask(self, valid: Tensor, verdict: _Verdict, allowed: Tensor) -> tuple[Tensor, Tensor]:
        """The mask step: the sound pixels, as booleans and as numbers that pass on a gradient."""
        logits = verdict.logits[:, 0] if self.keep_points else verdict.logits[:, :2].amax(1)
        flagged = self._above_threshold(logits, verdict) & allowed
        for dim, in_line in zip((-2, -1), verdict.logits[:, 2:].unbind(1), strict=False):
            votes, weak = (
                self._above_threshold(x, verdict) & allowed for x in (in_line, in_line + lines.WEAK)
            )
            flagged = flagged | (lines.completed(votes, weak, dim) & ~verdict.around.constant)
        known = valid & ~flagged
        trusted = known.to(logits.dtype)
        if needs_grad(logits):
            trusted = trusted - _as_map(tangent(logits.sigmoid()), verdict) * allowed
        return known, trusted

    def _fill(self, frame: Tensor, known: Tensor, trusted: Tensor, around: Surroundings) -> Tensor:
        """The inpainting step."""
        u = fill.inpaint(frame, known, around.constant, self.backend, self.network.revised)
        if needs_grad(trusted):
            # What flagging a pixel does to it, or would do.
            change = torch.where(known, around.median, u) - frame
            u = u - tangent(trusted) * change.detach()
        return u

    def _peaks_of_spots(
        self, frame: Tensor, verdict: _Verdict, allowed: Tensor, flagged: Tensor
    ) -> Tensor:
        soft = self._above_threshold(verdict.logits[:, 1], verdict) & allowed & ~flagged
        heights = (frame - verdict.around.background).masked_fill(~soft, 0)
        # Of equal neighbours, as in a saturated spot, only the last is a peak.
        wide = F.pad(heights, (1,) * 4)
        below = wide[..., 2:, :-2].maximum(wide[..., 2:, 1:-1]).maximum(wide[..., 2:, 2:])
        beside = window_max(F.pad(flagged, (1,) * 4), 3)  # the faint edge of a hit
        is_peak = (heights == window_max(wide, 3)) & (heights > below.maximum(wide[..., 1:-1, 2:]))
        return soft & is_peak & ~beside

    def _above_threshold(self, logits: Tensor, verdict: _Verdict) -> Tensor:
        return _as_map(logits > math.log(self.threshold / (1 - self.threshold)), verdict)


def _as_map(values: Tensor, verdict: _Verdict) -> Tensor:
    """One value for each judged pixel, as `[planes, H, W]` with zeros elsewhere."""
    like = verdict.around.candidates
    return values.new_zeros(like.numel()).scatter(0, verdict.pixels, values).view(like.shape)


def _inputs(
    f: Tensor, known_bad: Tensor | None, ignore: Tensor | None
) -> tuple[Batch, Tensor | None, Tensor]:
    """The batch, zero where it may not be read; `ignore` like `f`; and the planes' valid pixels."""
    if isinstance(f, Tensor) and not f.is_floating_point():
        raise TypeError(f"f must be a float tensor, got {f.dtype}; pass f.float() or use restore()")
    batch = Batch.of(f, known_bad)
    valid = torch.ones_like(batch.f, dtype=torch.bool) if batch.bad is None else ~batch.bad
    if ignore is None:
        return batch, None, valid.flatten(0, 1)
    ignored = batch.ignored(ignore)
    batch = Batch(batch.f.masked_fill(ignored, 0), batch.bad, batch.shape, batch.dtype)
    return batch, ignored.reshape(batch.shape), (valid & ~ignored).flatten(0, 1)


def _planes(batch: Batch) -> Tensor:
    """`[planes, H, W]`. Some files mark missing data by the largest float, whose sums overflow."""
    largest = limits(batch.f)[1]
    return batch.f.flatten(0, 1).clamp(-largest, largest)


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
