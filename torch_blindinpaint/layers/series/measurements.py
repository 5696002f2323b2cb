"""The two steps for aligned measurements: what the other frames contradict is filled from them."""

from operator import attrgetter
from typing import ClassVar

import torch
import torch.nn.functional as F
from torch import Tensor

from torch_blindinpaint.layers.despike import Despike
from torch_blindinpaint.layers.series.base import SeriesLayer
from torch_blindinpaint.layers.series.exposure import match_exposure, plane_median
from torch_blindinpaint.layers.series.neighbours import Clips, Neighbours, choose
from torch_blindinpaint.layers.series.windows import dilated, eroded
from torch_blindinpaint.noise import NoiseKind
from torch_blindinpaint.ops.regions import joined_to
from torch_blindinpaint.ops.running import running_mean
from torch_blindinpaint.solvers.masks import one_sided

_NEARBY = 6  # pixels: how far a detail may move from one frame to the next
# In standard deviations of the noise: what makes a pixel an outlier alone, or beside others.
_ALONE, _TOGETHER = 5.0, 2.5


class DespikeSeries(SeriesLayer):
    """Remove what only one of several aligned measurements shows, and fill it from the others.

    The input is `[..., T, C, H, W]`, in any units. Each frame is compared with its four nearest
    neighbours, which may differ in exposure and background level. A defect of any size goes if they
    contradict it by much more than the noise and their own differences. A fainter one goes if
    `Despike` flags it too. What they confirm stays, however sharp, and all pixels that are not
    flagged come back bit for bit. Each channel is judged alone. See docs/film.md.

    `f` gets the exact gradient for the mask and the exposures that were found.

    Args:
        noise: `"bright"` or `"dark"` flags only pixels on that side of the other frames.
        threshold: As in `Despike`, which is the child module `despike`.
        keep_points: As in `Despike`.
        despike: A `Despike` of your own, such as a fine-tuned one, in place of those three.

    Examples:
        >>> f = 1000 + 30 * torch.randn(5, 1, 32, 32, generator=torch.Generator().manual_seed(0))
        >>> f[:, 0, 5, 7] += 9000  # a star of one pixel, in every frame
        >>> f[2, 0, 15:25, 15:25] += 9000  # a large hit, in one
        >>> DespikeSeries().solve(f).outliers[:, 0, (5, 20), (7, 20)].nonzero().tolist()
        [[2, 1]]
    """

    stored_options: ClassVar[tuple[str, ...]] = ("noise", "threshold", "keep_points")
    noise, threshold, keep_points = (property(attrgetter(f"despike.{x}")) for x in stored_options)

    def __init__(
        self,
        noise: NoiseKind = "random",
        threshold: float = 0.5,
        keep_points: bool = True,
        *,
        despike: Despike | None = None,
    ) -> None:
        super().__init__()
        if despike is not None and not isinstance(despike, Despike):
            raise TypeError(f"despike must be a Despike layer, got {type(despike).__name__}")
        if despike is not None and (noise, threshold, keep_points) != ("random", 0.5, True):
            raise ValueError("despike has its own noise, threshold and keep_points; leave them out")
        self.despike = Despike(noise, threshold, keep_points) if despike is None else despike

    def _repair(self, clips: Clips, frames: range) -> tuple[Tensor, Tensor]:
        frame, bad = clips.frames(frames)
        alone = self.despike.solve(frame, known_bad=bad)
        choice = choose(clips, frames)
        others, others_bad = clips.gather(choice.numbers)
        valid = choice.exists.expand_as(others)
        valid = valid if others_bad is None else valid & ~others_bad
        neighbours = Neighbours.of(match_exposure(frame, bad, others, valid), valid)

        with torch.no_grad():
            known = neighbours.present > 0 if bad is None else (neighbours.present > 0) & ~bad
            found = self._outliers(frame.detach(), known, alone.image, neighbours.detach())
        is_alone = neighbours.present == 0
        flagged = torch.where(known, found, alone.outliers)
        # Where the scene changes, the frame's own surroundings say which neighbour is nearer.
        between = alone.image.clamp(*neighbours.ranked[1:3])
        fill = torch.where(alone.outliers, between, neighbours.median())
        return torch.where(is_alone, alone.image, fill), flagged

    def _outliers(
        self, frame: Tensor, known: Tensor, despiked: Tensor, neighbours: Neighbours
    ) -> Tensor:
        """The mask step, on the `known` pixels, which the frame and some neighbour both have."""
        median, spread, side = neighbours.median(), neighbours.spread(), self.despike.noise
        residual = (frame - median).where(known, 0)
        sigma = _noise_level(residual, spread, known)
        rough = sigma.maximum(_one_count(frame, known))
        noise_range = 3 * plane_median(sigma.where(known, torch.nan))

        # Where both of the nearest frames differ from the median, the scene moves or varies.
        first, second = ((x - median).abs().where(known, 0) for x in neighbours.frames[:2])
        change = dilated(first, _NEARBY).minimum(dilated(second, _NEARBY))
        change = (change - noise_range).clamp(min=0)
        # Seeing and pointing change a detail in proportion to its contrast.
        contrast = dilated(median, _NEARBY) - eroded(median, _NEARBY)
        contrast = (contrast - noise_range).clamp(min=0)
        excess = one_sided(frame - frame.clamp(*neighbours.nearest_range()), side) * known
        excess = excess - 3 * change
        seeds = excess - contrast > _ALONE * rough
        seeds = seeds | (eroded(excess - contrast / 2 - _TOGETHER * sigma, 1) > 0)
        if side not in ("bright", "dark"):  # of two frames, either may be the wrong one
            seeds = seeds & (neighbours.present > 1)
        rims = one_sided(residual, side) > _TOGETHER * sigma + change + contrast / 10
        large = joined_to(seeds, rims)

        # What `Despike` flags stays only if two neighbours show most of its height too.
        sign = (frame - despiked).sign()
        usual = torch.where(sign > 0, neighbours.ranked[2], neighbours.ranked[1])
        height = (sign * (usual - despiked)).clamp(min=0)
        scatter = (2 * spread).minimum(2 * height)
        return large | (sign * (frame - usual) > _TOGETHER * sigma + height / 2 + scatter)


def _noise_level(residual: Tensor, spread: Tensor, known: Tensor) -> Tensor:
    """σ of the residual at each pixel. The neighbours' spread shows where the noise is greater."""
    size = residual.abs().where(known, torch.nan)
    shape = running_mean(spread.where(known, 0), 2) + plane_median(size).nan_to_num(0) / 2
    # Where most pixels are equal in all frames, the median is 0 and the spread itself must do.
    factor = (1.48 * plane_median(size / shape)).nan_to_num(0, 0).clamp(min=0.6)
    return factor * shape


def _one_count(frame: Tensor, known: Tensor) -> Tensor:
    """The least step between adjacent pixels. In a faint image, a few such steps are noise."""
    steps = F.pad(frame.where(known, torch.nan).diff().abs(), (0, 1))
    return steps.where(steps > 0, torch.inf).amin((2, 3), keepdim=True).nan_to_num(posinf=0)
