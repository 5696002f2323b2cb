"""The network of `Retouch`: what it sees of a picture, and what it says of each pixel."""

from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from torch_blindinpaint.backends.choice import Backend
from torch_blindinpaint.backends.network.folding import fold_planes, unfold_planes
from torch_blindinpaint.layers.blind.unet import Convolution
from torch_blindinpaint.layers.retouch.unet import Level
from torch_blindinpaint.ops.running import running_mean
from torch_blindinpaint.ops.sliding import window_max, window_min

_PLANES, _WIDTHS, _DEPTHS = 12, (32, 48, 64, 96), (1, 1, 2, 2)


class Marks(NamedTuple):
    """`[B, 1, H, W]` maps. The last two say how to mend a pixel, supposing that it is marked."""

    logits: Tensor  #: the log-odds of a mark
    stuck: Tensor  #: the log-odds of a plain speck: one pixel, far off and unblurred
    opacity: Tensor  #: how much of the pixel is to be replaced by the fill
    offset: Tensor  #: the light to add, which takes a translucent mark off and keeps the grain


class MarkFinder(nn.Module):
    """A U-Net over brightness and colour, from half the resolution down to a sixteenth."""

    #: The side of a pixel at the coarsest scale.
    stride = 2 ** len(_WIDTHS)

    def __init__(self) -> None:
        super().__init__()
        self.read = Convolution(4 * _PLANES, _WIDTHS[0])
        self.body = Level(_WIDTHS, _DEPTHS)
        self.write = Convolution(_WIDTHS[0], 4 * len(Marks._fields), gain=0.05)

    def forward(self, picture: Tensor, backend: Backend) -> Marks:
        """Judge finite `[B, 1 or 3, H, W]` pictures in [0, 1]."""
        return self.at_every_scale(picture, backend)[0]

    def at_every_scale(self, picture: Tensor, backend: Backend) -> tuple[Marks, list[Tensor]]:
        """Also the log-odds of a mark in each cell of 4, 8 and 16 pixels a side, for training."""
        x = self.read(fold_planes([x[:, 0] for x in _planes(picture)], backend), backend)
        x, *coarser = self.body(x, backend)
        outputs = unfold_planes(self.write(x, backend), picture.shape[2], picture.shape[3], backend)
        logits, stuck, opacity, offset = outputs.unsqueeze(2).to(picture.dtype).unbind(0)
        marks = Marks(4 * logits - 4, 4 * stuck - 8, (2 * opacity + 1).sigmoid(), offset / 10)
        return marks, [2 * x[:, None, ..., 0].to(picture.dtype) - 2 for x in coarser]


def _planes(picture: Tensor) -> list[Tensor]:
    """Brightness and colour, their details, ridges along rows and columns, and top-hats."""
    red, green, blue = picture.expand(-1, 3, -1, -1).split(1, 1)
    grey, warm, tint = (red + green + blue) / 3, red - blue, green - (red + blue) / 2
    detail = grey - running_mean(grey, 2)
    grain = running_mean((grey - running_mean(grey, 1)).abs(), 2) + 0.004
    relative = detail / grain
    colours = torch.cat((warm, tint), 1)
    spots = (colours - running_mean(colours, 2)).abs().sum(1, keepdim=True)
    # Averaging along a scratch lifts it out of the grain. The cap keeps specks from doing so.
    capped = relative.clamp(-4, 4)
    upright, level = (running_mean(capped, 3, (dim,)) for dim in (-2, -1))
    details = _squashed(12 * detail), _squashed(relative / 2), _squashed(8 * spots)
    # A white mark shows best in the darkest channel, and a black one in the lightest.
    ends = torch.cat((picture.amin(1, keepdim=True), -picture.amax(1, keepdim=True)), 1)
    hats = _squashed(10 * torch.cat((_top_hat(ends, 3), _top_hat(ends, 7)), 1))
    return [2 * grey - 1, 3 * warm, 4 * tint, *details, upright, level, *hats.split(1, 1)]


def _top_hat(x: Tensor, side: int) -> Tensor:
    """The height of whatever is bright and narrower than `side`. An edge has none."""
    return x - window_max(window_min(F.pad(x, (side - 1,) * 4, mode="replicate"), side), side)


def _squashed(x: Tensor) -> Tensor:
    return x * (1 + x.abs()).rsqrt()
