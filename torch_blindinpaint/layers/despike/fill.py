"""Filling the flagged pixels of a measurement from the known pixels around them.

Eight rays leave each pixel of a hole, and end at the first known pixel. Opposite rays make an axis,
along which the pixel can be interpolated. Tensors over rays are `[2, 4, N]`, and those over axes
`[4, N]`. Frames are `[planes, H, W]` tensors within `limits`.
"""

from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from torch_blindinpaint.backends.choice import Backend
from torch_blindinpaint.layers.despike.pixels import PaddedGrid, frugally, listed, look_up, pieces
from torch_blindinpaint.layers.despike.surroundings import Surroundings, limits, spread_inwards

_AXES = ((0, 1), (1, -1), (1, 0), (1, 1))  # two places on, each is at a right angle
_DOUBLINGS = 9  # a ray may be 2⁹ pixels long
_ASIDE = 3  # how far beside an axis its parallels may lie
_NEAR = 21  # the longest ray that tells whether a hole lies on a step
_LEVEL = 0.201  # as a share of a step's height: what counts as level, and as one surface
_UNKNOWN, _KNOWN, _CONSTANT = 0, 1, 2

#: How far the values come from that fill a hole of up to `_NEAR` pixels across.
REACH = _NEAR + _ASIDE


class _Rays(NamedTuple):
    ends: Tensor  #: the places where the rays end
    lengths: Tensor  #: in steps
    values: Tensor  #: at the ends, minus the pixel's rough guess
    slopes: Tensor  #: from the pixel beyond each end to the end, or zero if that is not known
    usable: Tensor  #: whether the ray found a known pixel before it left the frame


class Interpolation(nn.Module):
    """The inpainting step of `Despike`. It follows lines and steps, and has no weights."""

    directions: Tensor

    def __init__(self) -> None:
        super().__init__()
        forward = torch.tensor(_AXES)
        self.register_buffer("directions", torch.stack((forward, -forward)), persistent=False)

    def guess(self, frame: Tensor, known: Tensor) -> Tensor:
        """A rough fill, so that the statistics of the pixels beside a hole can be measured."""
        return spread_inwards(frame, known)

    def forward(
        self, frame: Tensor, known: Tensor, around: Surroundings, backend: Backend
    ) -> Tensor:
        """The frame, with new values wherever it is not `known`."""
        grid, pixels = PaddedGrid(frame, _ASIDE + 1), listed(~known, select=backend != "torch")
        margins = (grid.border,) * 4
        values = F.pad(frame.masked_fill(~known, 0), margins).flatten()
        kinds = F.pad(known.byte() + (known & around.constant), margins).flatten()
        places, steps = grid.places(pixels), grid.steps(self.directions)[..., None]
        ends = _ends_of_rays(F.pad(~known, margins).flatten(), places, steps)
        # For a pixel from which no ray finds anything.
        means = values.view(frame.shape[0], grid.plane).sum(1) / known.sum((1, 2)).clamp(min=1)
        run = frugally(frame)
        filled = [
            run(_interpolate, values, kinds, means[some // grid.plane], some, steps, part)
            for some, part in zip(pieces(places, weight=1), pieces(ends, 2, weight=1), strict=True)
        ]
        result = frame.flatten().scatter(0, pixels, torch.cat(filled))
        return torch.where(known, frame, result.view(frame.shape))


def _ends_of_rays(is_hole: Tensor, places: Tensor, steps: Tensor) -> Tensor:
    """Where each ray leaves the hole. It takes a few steps, however large the hole is.

    Every pixel links to the next of the hole along each ray, or to itself if it is the last.
    Following the links of the links doubles the distance each time.
    """
    count, following = places.shape[0], places + steps
    numbers = torch.arange(count, dtype=places.dtype, device=places.device)
    directory = numbers.new_zeros(is_hole.shape).scatter(0, places.long(), numbers)
    links = torch.where(look_up(is_hole, following), look_up(directory, following), numbers)
    links = links + count * torch.arange(8, dtype=links.dtype, device=links.device).view(2, 4, 1)
    for _ in range(_DOUBLINGS):
        links = look_up(links.flatten(), links)
    return look_up(following.flatten(), links)


def _interpolate(
    values: Tensor, kinds: Tensor, mean: Tensor, places: Tensor, steps: Tensor, ends: Tensor
) -> Tensor:
    """The `[N]` new values."""
    lengths, found, kind = (ends - places) // steps, look_up(values, ends), look_up(kinds, ends)
    # A constant area may stand for no data, so a pixel on its shore is filled from the land.
    is_on_land = ((kind == _KNOWN) & (lengths <= 2)).sum((0, 1)) >= 2
    usable = (kind == _KNOWN) | ((kind == _CONSTANT) & ~is_on_land)
    beyond = ends + steps
    slopes = (found - look_up(values, beyond)) * (usable & (look_up(kinds, beyond) != _UNKNOWN))

    # The square of a step's length, 1 or 2, and from it the weight of an end.
    stride = 1 + torch.arange(4, device=ends.device)[:, None] % 2
    far = lengths.to(values.dtype)
    closeness = usable / (far * far * stride)
    # Differences from one of the ends keep all digits, and leave a constant frame exactly as it is.
    origin = found.flatten(0, 1).gather(0, closeness.flatten(0, 1).argmax(0, True))[0]
    offsets = found - origin
    rough = _weighted_mean(offsets, closeness, (0, 1))
    rays = _Rays(ends, far, (offsets - rough) * usable, slopes, usable)

    # The same interpolation, on the lines through the known pixels on either side of each axis.
    aside = lengths.clamp(max=_ASIDE) * steps
    aside = torch.cat((aside[:, 2:], aside[:, :2]), 1)
    beside = places + aside, ends[0] + aside, ends[1] + aside
    middle, first, last = (look_up(values, at) for at in beside)
    is_seen = [look_up(kinds, at) != _UNKNOWN for at in beside]
    share = far[0] / (far[0] + far[1])
    straight = torch.lerp(rays.values[0], rays.values[1], share)
    misfit = (torch.lerp(first, last, share) - middle).where(
        is_seen[0] & is_seen[1] & is_seen[2], straight
    )

    smooth = _along_axes(rays, straight, misfit.abs().sum(0), closeness)
    change = _on_one_surface(rays, smooth, closeness)
    return torch.where(usable.flatten(0, 1).any(0), origin + (rough + change), mean)


def _along_axes(rays: _Rays, straight: Tensor, misfit: Tensor, closeness: Tensor) -> Tensor:
    """A mean of the axes' interpolations, in which short ones and those along a line count most."""
    one, other = rays.lengths
    # Where the frame rises into the hole from both sides, as on a star, it follows a parabola.
    rise = rays.slopes.mean(0).minimum(2 * rays.slopes.amin(0)).clamp(min=0)
    bulge = rise * (one * other / (one + other + 1)).clamp(max=1)
    doubt = misfit + rays.slopes.abs().sum(0) + 0.5 * (rays.values[0] - rays.values[1]).abs()
    doubt = doubt + limits(doubt)[0]
    least = doubt.masked_fill(~rays.usable.all(0), limits(doubt)[1]).amin(0)
    weights = (closeness[0] * closeness[1]).sqrt() * (2 * least / (doubt + least)) ** 4
    # An axis with only one end, as at the frame's edge, votes for the rough guess: zero here.
    total = weights.sum(0) + (closeness * ~rays.usable.all(0)).sum((0, 1)) / 64
    return (weights * (straight + bulge)).sum(0) / total.clamp(min=1e-12)


def _on_one_surface(rays: _Rays, smooth: Tensor, closeness: Tensor) -> Tensor:
    """Where level surfaces meet in a hole, a value on the nearest of them; elsewhere `smooth`."""
    values, closeness = rays.values.flatten(0, 1), closeness.flatten(0, 1)
    seen, is_near = values.detach(), (rays.usable & (rays.lengths <= _NEAR)).flatten(0, 1)
    jump = (seen * is_near).amax(0) - (seen * is_near).amin(0)
    is_level = (rays.slopes.detach().abs() * rays.lengths).flatten(0, 1) < _LEVEL * jump
    level, count = (is_level & is_near).sum(0), is_near.sum(0)
    # Of ends at one distance, the one whose value is closest to the smooth one decides.
    nearest = (closeness * (40 * jump - (seen - smooth.detach()).abs())).argmax(0, True)
    chosen = seen.gather(0, nearest)
    weights = closeness * ((seen - chosen).abs() < _LEVEL * jump)
    is_in_mid_air = (smooth - chosen[0]).abs() > 0.01 * jump
    is_step = (level >= 2) & (4 * level >= 3 * count) & is_in_mid_air
    return torch.where(is_step, _weighted_mean(values, weights, (0,)), smooth)


def _weighted_mean(values: Tensor, weights: Tensor, dims: tuple[int, ...]) -> Tensor:
    return (weights * values).sum(dims) / weights.sum(dims).clamp(min=1e-12)
