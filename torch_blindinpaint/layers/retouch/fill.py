"""Filling the holes of `[B, 1 or 3, H, W]` pictures, from what lies around them alone."""

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from torch_blindinpaint.backends.choice import Backend
from torch_blindinpaint.backends.network.folding import fold_planes, unfold_planes
from torch_blindinpaint.backends.network.pooling import fill_holes
from torch_blindinpaint.layers.blind.unet import Convolution
from torch_blindinpaint.layers.retouch.unet import Level
from torch_blindinpaint.ops.dtypes import as_number
from torch_blindinpaint.ops.running import running_mean

_PLANES, _WIDTHS, _DEPTHS = 8, (32, 48, 64), (0, 1, 2)
#: Where grain may be copied from, relative to a pixel: nearby, and beyond a wide hole.
_DONORS = ((-13, -6), (6, -13), (13, 6), (-6, 13), (-19, 27), (27, 19), (19, -27), (-27, -19))
_REACH = 27
_MOST_GRAIN = 0.09  # a larger deviation is detail, which must not be copied
_GAIN = 1.1  # makes up for choosing the calmest place


class HoleFiller(nn.Module):
    """A small U-Net that corrects a smooth fill, so that edges and lines run on through a hole.

    It sees the picture relative to the local mean and contrast. So it works alike on a dark
    negative and a bright print, and a flat area stays exactly flat.
    """

    def __init__(self) -> None:
        super().__init__()
        self.read = Convolution(4 * _PLANES, _WIDTHS[0])
        self.body = Level(_WIDTHS, _DEPTHS)
        self.write = Convolution(_WIDTHS[0], 16, gain=0.05)

    def forward(self, picture: Tensor, holes: Tensor, backend: Backend) -> Tensor:
        """The picture with its boolean `holes`, of the same shape, filled. They are never read."""
        missing = as_number(holes, picture.dtype)
        smooth = fill_holes(picture.masked_fill(holes, 0), 1 - missing, backend)
        detail = smooth - running_mean(smooth, 3)
        contrast = running_mean(detail.abs().mean(1, keepdim=True), 3)
        detail = detail / (2 * contrast + 1e-4)
        grey = detail.mean(1, keepdim=True)
        finest = 3 * (grey - running_mean(grey, 1))
        depth = 2 * running_mean(missing.mean(1, keepdim=True), 2)
        colours = (x.expand(-1, 3, -1, -1).unbind(1) for x in (detail, 2 * missing))
        planes = [*next(colours), *next(colours), finest[:, 0], depth[:, 0]]
        x = self.body(self.read(fold_planes(planes, backend), backend), backend)
        x = self.write(x, backend).to(picture.dtype)
        outputs = unfold_planes(x, picture.shape[2], picture.shape[3], backend).movedim(0, 1)
        change = outputs[:, :1] if picture.shape[1] == 1 else outputs[:, :1] + outputs[:, 1:] / 2
        return smooth + 2 * missing * contrast * change


def borrowed_grain(filled: Tensor, holes: Tensor) -> Tensor:
    """Grain to add inside wide holes, copied from the calmest of eight places nearby.

    Narrow holes get none: they seldom show, and other grain than their own would add error.
    """
    missing = as_number(holes, filled.dtype)
    depth = running_mean(missing.mean(1, keepdim=True), 2)
    grain = filled - running_mean(filled, 2)
    magnitude = grain.detach().abs().mean(1, keepdim=True)
    deviation = running_mean(magnitude.square(), 2).sqrt()
    # Grain is about equally strong in all pixels. An edge or a letter lies in a few of them.
    is_grain = (running_mean(magnitude, 2) > 0.7 * deviation) & (deviation < _MOST_GRAIN)
    unrest = F.pad(deviation.masked_fill(~is_grain, 1) + depth, (_REACH,) * 4, value=3)
    grain = F.pad(grain * as_number(is_grain, grain.dtype), (_REACH,) * 4)

    def shifted(x: Tensor, down: int, across: int) -> Tensor:
        return x.narrow(2, _REACH + down, holes.shape[2]).narrow(3, _REACH + across, holes.shape[3])

    best, least = (shifted(x, *_DONORS[0]) for x in (grain, unrest))
    for offset in _DONORS[1:]:
        best = torch.where(shifted(unrest, *offset) < least, shifted(grain, *offset), best)
        least = least.minimum(shifted(unrest, *offset))
    return _GAIN * best * missing * ((depth - 0.45) / 0.3).clamp(0, 1)
