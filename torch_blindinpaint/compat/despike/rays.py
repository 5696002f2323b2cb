"""Mend a smooth fill where the hole lies on a step or along a thin line.

Eight rays leave each pixel of a hole, and end at the first known pixel. Tensors over rays are
`[2, 4, N]`: two senses of four axes. Where decisions are made, an unknown pixel is NaN, so that a
test that needs one fails.
"""

import torch
import torch.nn.functional as F
from torch import Tensor

from torch_blindinpaint.layers.despike.pixels import PaddedGrid, listed, look_up, pieces
from torch_blindinpaint.ops.tracing import is_exporting

_AXES = ((0, 1), (1, -1), (1, 0), (1, 1))  # two places on, each is at a right angle
_JUMPS = (1, 2, 4, 8, 6)
_LONGEST, _WIDEST = sum(_JUMPS), 3
# As a share of the range of the rays' ends: what counts as level, and as one surface.
_LEVEL = 0.201

#: How far from a pixel its rays look.
REACH = _LONGEST + _WIDEST


def follow_structure(filled: Tensor, known: Tensor) -> Tensor:
    """`[planes, H, W]` frames whose holes are `filled` smoothly, with steps and lines continued."""
    grid, flat = PaddedGrid(filled, REACH), filled.flatten()
    padded, is_known = (F.pad(x, (REACH,) * 4) for x in (filled, known))
    values, evidence = padded.flatten(), padded.detach().masked_fill(~is_known, torch.nan).flatten()
    lengths = _ray_lengths(is_known)
    line = torch.arange(-1, 2, dtype=grid.dtype, device=filled.device)
    forward = (line[:, None] * grid.row + line).flatten()[5:]
    steps = torch.stack((forward, -forward))[..., None]

    def mended(pixels: Tensor) -> Tensor:
        places = grid.places(pixels)
        length = torch.stack([look_up(x, places - first) for x, first in lengths])
        length = length.unflatten(0, (2, 4)).clamp(1, _LONGEST)
        ends = places + length * steps
        seen, found = look_up(evidence, ends), look_up(values, ends)
        slopes, far = (seen - look_up(evidence, ends + steps)).abs(), length.to(flat.dtype)
        value = _on_one_surface(look_up(flat, pixels), found, seen, slopes, far)

        # Lines parallel to each axis, through the known pixels on either side of the hole.
        aside = _turned(length.clamp(max=_WIDEST) * steps)
        share = far[0] / (far[0] + far[1])
        first, last = (look_up(evidence, end + aside) for end in ends.unbind())
        misfit = (torch.lerp(first, last, share) - look_up(evidence, places + aside)).abs()
        doubt = (misfit + slopes).sum(0) + 0.5 * (seen[0] - seen[1]).abs()
        doubt, axis = doubt.masked_fill(doubt.isnan(), torch.inf).min(0)
        along = torch.lerp(found[0], found[1], share).gather(0, axis[None])[0]
        # Interpolate along the axis that predicts its parallels best, if it clearly knows better.
        return torch.where((along - value).abs() > 1.003 * doubt, along, value)

    holes = listed(~known)
    result = flat.scatter(0, holes, torch.cat([mended(piece) for piece in pieces(holes)]))
    return torch.where(known, filled, result.view(filled.shape))


def _on_one_surface(
    smooth: Tensor, found: Tensor, seen: Tensor, slopes: Tensor, far: Tensor
) -> Tensor:
    """Where level surfaces meet in a hole, a value on the nearest of them; elsewhere `smooth`."""
    found, seen, slopes, far = (x.flatten(0, 1) for x in (found, seen, slopes, far))
    lost, offsets = seen.isnan(), seen - smooth.detach()
    finite = offsets.masked_fill(lost, 0)
    jump = finite.amax(0).clamp(min=0) - finite.amin(0).clamp(max=0)
    rises, tolerance = slopes * far, _LEVEL * jump
    level, steep = (rises < tolerance).sum(0), (rises >= tolerance).sum(0)
    # Of rays of one length, the one that ends closest to the smooth value decides.
    nearest = finite.abs().addcmul(far, 1.1 * jump).masked_fill(lost, torch.inf).argmin(0, True)
    surface = (offsets - offsets.gather(0, nearest)).abs() < tolerance
    is_on_it = (surface & (offsets >= 0)).any(0) & (surface & (offsets <= 0)).any(0)
    weights = surface / far.square()
    mean = (weights * found).sum(0) / weights.sum(0).clamp(min=1e-6)
    return torch.where((level >= 2) & (level >= 3 * steep) & ~is_on_it, mean, smooth)


def _ray_lengths(known: Tensor) -> list[tuple[Tensor, int]]:
    """For each ray, the steps to a known pixel or more than `_LONGEST`, and where that map starts.

    The maps are flat. A ray that wraps around to the next row starts in the margin.
    """
    start, lengths = (~known).flatten().to(torch.int32 if is_exporting() else torch.uint8) * 99, []
    for backward in (False, True):
        for down, across in _AXES:
            length, step = start, down * known.shape[-1] + across
            for jump in _JUMPS:
                here, there = length[: -jump * step], length[jump * step :]
                length = there.minimum(here + jump) if backward else here.minimum(there + jump)
            lengths.append((length, _LONGEST * step if backward else 0))
    return lengths


def _turned(rays: Tensor) -> Tensor:
    return torch.cat((rays[:, 2:], rays[:, :2]), 1)
