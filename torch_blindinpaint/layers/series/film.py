"""The two steps for film, in which H is the warp from one frame to another."""

import math
from collections.abc import Callable
from numbers import Real
from typing import ClassVar, get_args

import torch
from torch import Tensor

from torch_blindinpaint.layers.series.base import SeriesLayer
from torch_blindinpaint.layers.series.flicker import match_flicker
from torch_blindinpaint.layers.series.marks import log_odds_of_dirt, pixels_of
from torch_blindinpaint.layers.series.neighbours import COUNT, Clips, Neighbours
from torch_blindinpaint.layers.series.shots import choose_in_shot
from torch_blindinpaint.layers.series.suspects import Comparison, find_suspects
from torch_blindinpaint.layers.series.windows import dilated
from torch_blindinpaint.layers.tiling import Tiling, WholeFrames
from torch_blindinpaint.noise import NoiseKind
from torch_blindinpaint.ops.blocks import block_means
from torch_blindinpaint.ops.fill import fill_holes
from torch_blindinpaint.ops.warp import resized_flow, stays_inside, warp
from torch_blindinpaint.solvers.flow import estimate_flow

_CELLS = 220  # a frame is divided into at most about this many cells along a side


class RetouchFilm(SeriesLayer):
    """Remove dirt of any size from film, and return all other pixels bit for bit.

    The input is `[..., T, C, H, W]`, in any units. Each frame's four nearest neighbours in the same
    shot are warped onto it and brought to its brightness. The mask step flags the regions that they
    contradict, unless grain or fast motion can explain them. The inpainting step minimises
    `Σₖ |u − Hₖ fₖ|` at the flagged pixels, where `Hₖ` is the warp of neighbour `fₖ`: the result is
    their median. Nothing is trained but a few constants. See docs/film.md.

    `f` gets the exact gradient for the mask, the flows and the exposures that were found.

    Args:
        threshold: The probability of dirt above which a region is flagged. Lower it to miss less,
            and raise it to harm less. At 1, only the known bad pixels are filled.
        noise: `"bright"` or `"dark"` flags only dirt on that side of the other frames.
        flow: Your own optical flow. `flow(first, second)` takes two `[N, C, H, W]` batches of
            frames and returns `[N, 2, H, W]`: how many pixels to the right and downwards each
            pixel of `first` has moved in `second`.

    Examples:
        >>> y, x = torch.meshgrid(torch.arange(64.0), torch.arange(64.0), indexing="ij")
        >>> waves = [((x - 2 * t) / 5).sin() * (y / 7).cos() for t in range(5)]
        >>> clean = torch.stack(waves).unsqueeze(1)
        >>> dirty = clean.clone()
        >>> dirty[2, 0, 28:34, 28:36] = 3
        >>> bool((RetouchFilm()(dirty) - clean).abs().max() < 0.2)
        True
    """

    stored_options: ClassVar[tuple[str, ...]] = ("threshold", "noise")

    def __init__(
        self,
        threshold: float = 0.5,
        noise: NoiseKind = "random",
        flow: Callable[[Tensor, Tensor], Tensor] | None = None,
    ) -> None:
        super().__init__()
        if not isinstance(threshold, Real) or not 0 < threshold <= 1:
            raise ValueError(f"threshold must be a probability in (0, 1], got {threshold!r}")
        if noise not in get_args(NoiseKind):
            raise ValueError(f"noise must be one of {get_args(NoiseKind)}, got {noise!r}")
        if flow is not None and not callable(flow):
            raise TypeError(f"flow must be a function of two frames, got {type(flow).__name__}")
        self.threshold: float = threshold
        self.noise: NoiseKind = noise
        self.flow: Callable[[Tensor, Tensor], Tensor] | None = flow

    def in_tiles(self, frames: WholeFrames) -> Tiling:
        """For `restore`: motion is found in whole frames, unless the caller asks for tiles."""
        return super().in_tiles(frames)._replace(side=max(frames.shape[2:]))

    def _repair(self, clips: Clips, frames: range) -> tuple[Tensor, Tensor]:
        frame, bad = clips.frames(frames)
        compared = self.compare(clips, frames, cell_size(frame))
        neighbours = compared.neighbours
        suspects = find_suspects(compared._replace(neighbours=neighbours.detach()), self.noise)
        limit = math.log(self.threshold / (1 - self.threshold)) if self.threshold < 1 else math.inf
        flagged = pixels_of(log_odds_of_dirt(suspects) > limit, suspects, compared.cell)
        if bad is None:
            return neighbours.weighted_median(), flagged
        fill = torch.where(
            neighbours.present > 0, neighbours.weighted_median(), _without(frame, bad)
        )
        return fill, flagged | bad

    def compare(self, clips: Clips, frames: range, cell: int) -> Comparison:
        """Some frames with their neighbours, which are warped onto them and made as bright."""
        frame, bad = clips.frames(frames)
        frame, choice = _without(frame.detach(), bad), choose_in_shot(clips, frames, cell)
        others, others_bad = clips.gather(choice.numbers)
        others_bad = None if others_bad is None else others_bad.flatten(0, 1)
        others = _without(others.flatten(0, 1), others_bad)
        with torch.no_grad():
            flow = self._flow(frame, others.detach(), cell)
        valid = stays_inside(flow)
        if others_bad is not None:
            unread = dilated(others_bad.any(1, keepdim=True).to(flow.dtype), 1)
            valid = valid & (warp(unread, flow, "nearest") == 0)
        valid = valid.unflatten(0, (-1, COUNT)) & choice.exists
        warped = warp(others, flow, "bicubic").unflatten(0, (-1, COUNT))

        shared = valid if bad is None else valid & ~bad.any(1, keepdim=True).unsqueeze(1)
        neighbours = Neighbours.of(match_flicker(frame, warped, shared), valid)
        known = neighbours.present > 0
        known = known if bad is None else known & ~bad.any(1, keepdim=True)
        at_edge = (choice.exists & ~valid)[:, :2].any(1)
        nearest = flow.unflatten(0, (-1, COUNT))[:, :2].flatten(1, 2)
        return Comparison(frame, neighbours, known, at_edge, choice.surrounds, nearest, cell)

    def _flow(self, frame: Tensor, others: Tensor, cell: int) -> Tensor:
        """From each frame to each of its neighbours."""
        if self.flow is None:
            first, second = (block_means(x, cell).mean(1, keepdim=True) for x in (frame, others))
            flow = estimate_flow(first.repeat_interleave(COUNT, 0), second)
            return resized_flow(flow, frame.shape[2:])
        flow = self.flow(frame.repeat_interleave(COUNT, 0), others)
        shape = len(others), 2, *frame.shape[2:]
        if not isinstance(flow, Tensor) or flow.shape != shape:
            found = tuple(flow.shape) if isinstance(flow, Tensor) else type(flow).__name__
            raise ValueError(f"flow must return a tensor of shape {shape}, got {found}")
        return flow.to(frame.dtype).nan_to_num(0, 0, 0)


def cell_size(frames: Tensor) -> int:
    """The side, in pixels, of the cells in which motion and dirt are measured."""
    return math.ceil(math.sqrt(frames.shape[-2] * frames.shape[-1]) / _CELLS)


def _without(frames: Tensor, bad: Tensor | None) -> Tensor:
    """The frames with their bad pixels interpolated from their surroundings."""
    return frames if bad is None else fill_holes(frames, (~bad).to(frames.dtype))
