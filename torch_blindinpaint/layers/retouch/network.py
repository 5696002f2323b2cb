"""The network of `Retouch`: what it sees of a picture, and what it says of each pixel."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from torch_blindinpaint.backends.choice import Backend
from torch_blindinpaint.layers.blind.unet import UNet
from torch_blindinpaint.ops.running import running_mean

_WIDTHS = (32, 48, 64, 96)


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
        self.unet = UNet(8, _WIDTHS)

    def forward(self, picture: Tensor, backend: Backend) -> Marks:
        """Judge finite `[B, 1 or 3, H, W]` pictures in [0, 1]."""
        planes = _planes(picture)
        features = self.unet.encode(planes, None, backend)
        logits, stuck, opacity, offset = self.unet.decode(features, planes[0], backend)[0].unbind(0)
        return Marks(4 * logits - 4, 4 * stuck - 8, (2 * opacity + 1).sigmoid(), offset / 10)


def _planes(picture: Tensor) -> list[Tensor]:
    """Brightness and colour, their details, and the ridges along rows and columns."""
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
    return [2 * grey - 1, 3 * warm, 4 * tint, *details, upright, level]


def _squashed(x: Tensor) -> Tensor:
    return x * (1 + x.abs()).rsqrt()
