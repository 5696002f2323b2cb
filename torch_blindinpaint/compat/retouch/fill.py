"""How release 0.3 mended the flagged pixels of `[B, C, H, W]` pictures. Masks are boolean."""

from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from torch_blindinpaint.backends.choice import Backend
from torch_blindinpaint.backends.network.pooling import fill_holes
from torch_blindinpaint.ops.dtypes import as_number
from torch_blindinpaint.ops.running import running_mean
from torch_blindinpaint.solvers.bregman import SplitBregman

_ITERATIONS, _LAMBDA1 = 8, 0.02
_DONORS = ((-9, -5), (5, -9), (9, 5), (-5, 9))  # where grain is copied from, relative to a pixel
_GAIN = 1.3  # the filter, and the choice of the calmest place, lose a quarter of the grain
_MOST_GRAIN = 0.08  # a larger mean difference is detail, which must not be copied


class Marks(NamedTuple):
    """`[B, 1, H, W]` maps. The last two say how to mend a pixel, supposing that it is marked."""

    logits: Tensor  #: the log-odds of a mark
    stuck: Tensor  #: the log-odds of a plain speck: one pixel, far off and unblurred
    opacity: Tensor  #: how much of the pixel is to be replaced by the fill
    offset: Tensor  #: the light to add, which takes a translucent mark off and keeps the grain


def inpaint(picture: Tensor, holes: Tensor, backend: Backend) -> Tensor:
    """The paper's inpainting step, on each channel. It also smooths what lies around the holes."""
    known = as_number(~holes, picture.dtype).expand_as(picture)
    data, weight = (x.flatten(0, 1).unsqueeze(1).contiguous() for x in (picture, known))
    solver, lambda1 = SplitBregman(backend=backend), picture.new_full((1, 1, 1, 1), _LAMBDA1)
    start = solver.start(fill_holes(data, weight, backend))
    return solver.advance(start, data, weight, lambda1, _ITERATIONS).image.reshape(picture.shape)


def mended(picture: Tensor, fill: Tensor, marks: Marks) -> Tensor:
    """Each pixel as it would be without a mark: filled if that is opaque, and else corrected."""
    return torch.lerp(picture, fill, marks.opacity) + marks.offset


def borrowed_grain(picture: Tensor, holes: Tensor, replaced: Tensor, scale: int) -> Tensor:
    """Grain to add where much was `replaced`, copied from the calmest of four places nearby.

    Narrow fills get none: they do not show, and other grain than their own would only add error.
    """
    grain = picture - (running_mean(picture, 2) if scale > 1 else _smooth(picture))
    size = _smooth(_per_picture(grain.abs() + holes))
    grain = grain.clamp(-3 * size, 3 * size).masked_fill(holes | (size > _MOST_GRAIN), 0)
    margin, (height, width) = 9 * scale, picture.shape[-2:]
    grain, size = F.pad(grain, (margin,) * 4), F.pad(size, (margin,) * 4, value=2)

    def donor(x: Tensor, down: int, across: int) -> Tensor:
        return x.narrow(2, margin + scale * down, height).narrow(3, margin + scale * across, width)

    best, least = (donor(x, *_DONORS[0]) for x in (grain, size))
    for offset in _DONORS[1:]:
        best = torch.where(donor(size, *offset) < least, donor(grain, *offset), best)
        least = least.minimum(donor(size, *offset))
    wide = (_smooth(replaced) - 0.55) / 0.3
    return _GAIN * best * (replaced * wide.clamp(0, 1))


def _per_picture(x: Tensor) -> Tensor:
    """The channels of a colour picture share one donor."""
    return x.mean(1, keepdim=True) if x.shape[1] == 3 else x


def _smooth(x: Tensor) -> Tensor:
    return running_mean(running_mean(x, 1), 1)
