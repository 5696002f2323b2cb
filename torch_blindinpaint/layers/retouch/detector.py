"""The network that finds the marks: a pretrained encoder, beside a path for the finest detail."""

from itertools import pairwise
from typing import NamedTuple

import torch.nn.functional as F
from torch import Tensor, nn

from torch_blindinpaint.backends.choice import Backend
from torch_blindinpaint.backends.network.folding import fold_planes, unfold_planes
from torch_blindinpaint.backends.network.mixing import step_down, step_up
from torch_blindinpaint.backends.network.pooling import mean_size
from torch_blindinpaint.layers.blind.unet import Convolution, Mix
from torch_blindinpaint.layers.retouch.encoder import Encoder
from torch_blindinpaint.layers.retouch.unet import Block
from torch_blindinpaint.ops.running import running_mean

_PLANES = 8
_WIDTHS = (32, 48, 80, 96)  # from half the resolution down to a sixteenth
_WINDOW = 9  # at the coarsest scale, features are pooled over this many places a side


class Detection(NamedTuple):
    """The network's answer, as log-odds."""

    marked: Tensor  #: `[B, 1, H, W]`: that a pixel belongs to a mark, or to its halo
    bright: Tensor  #: the same shape: that this mark is brighter than the scene behind it
    cells: list[Tensor]  #: for training: that a cell of 16, 8 or 4 pixels a side holds a mark


class MarkDetector(nn.Module):
    """A U-Net whose encoder is ResNet-18. It is the same at every size of picture."""

    #: The side of a pixel at the coarsest scale.
    stride = 2 ** len(_WIDTHS)

    def __init__(self) -> None:
        super().__init__()
        half, quarter, *_, coarsest = _WIDTHS
        self.read = Convolution(4 * _PLANES, half)
        self.at_half, self.at_quarter = Block(half, False), Block(quarter, True)
        self.down, self.into_encoder = Mix(4 * half, quarter), Mix(quarter, 64, gain=0.5)
        self.encoder = Encoder()
        self.from_encoder = nn.ModuleList(
            Mix(inputs, outputs, gain=0.4)
            for inputs, outputs in zip(Encoder.widths, _WIDTHS[1:], strict=True)
        )
        self.pooled = Mix(coarsest, coarsest, gain=0.3)
        self.decoder = nn.ModuleList(Block(width, width > half) for width in _WIDTHS)
        self.up = nn.ModuleList(
            Mix(coarse, 4 * fine, gain=0.5) for fine, coarse in pairwise(_WIDTHS)
        )
        self.write = Convolution(half, 16, gain=0.05)  # the CPU kernel takes channels in sixteens

    def forward(self, picture: Tensor, backend: Backend) -> Detection:
        """Judge finite `[B, 1 or 3, H, W]` pictures in [0, 1]."""
        picture = picture.expand(-1, 3, -1, -1)
        half = self.at_half(self.read(fold_planes(_planes(picture), backend), backend), backend)
        quarter = self.at_quarter(step_down(half, self.down.like(half), backend), backend)
        stages = self.encoder(picture, _mixed(quarter, self.into_encoder), backend)
        skips = [half, *map(_mixed, stages, self.from_encoder)]
        skips[1] = skips[1] + quarter

        # The wider surroundings tell a field of stars from a dusty sky.
        x = skips.pop()
        x = self.decoder[-1](x + _mixed(mean_size(x, _WINDOW, backend), self.pooled), backend)
        cells = []
        for level in reversed(range(len(skips))):
            cells.append(2 * x[:, None, ..., 0].to(picture.dtype) - 2)
            x = step_up(x, _weights(self.up[level], x), skips[level], backend)
            x = self.decoder[level](x, backend)
        x = self.write(x, backend)[..., :8]
        height, width = picture.shape[2:]
        marked, bright = unfold_planes(x.to(picture.dtype).contiguous(), height, width, backend)
        return Detection(4 * marked[:, None] - 4, 4 * bright[:, None], cells)


def _mixed(x: Tensor, mix: nn.Module) -> Tensor:
    return F.linear(x, _weights(mix, x))


def _weights(mix: nn.Module, x: Tensor) -> Tensor:
    assert isinstance(mix, Mix)
    return mix.like(x)


def _planes(picture: Tensor) -> list[Tensor]:
    """`[B, H, W]` maps that show small differences, however dark or grainy their surroundings."""
    surroundings = running_mean(picture, 2)
    detail, grey = picture - surroundings, picture.mean(1)
    logarithm = (grey.clamp(min=0) + 0.004).log()
    ratio = logarithm - (surroundings.mean(1).clamp(min=0) + 0.004).log()
    grain = running_mean((grey - running_mean(grey, 1)).abs()[:, None], 2) + 0.002
    red, green, blue = (detail / grain).unbind(1)
    relative = (red + green + blue) / 3
    # Averaging along a scratch lifts it out of the grain. The cap keeps specks from doing so.
    capped = relative.clamp(-4, 4)[:, None]
    upright, level = (running_mean(capped, 3, (dim,))[:, 0] for dim in (-2, -1))
    details = relative / 2, (red - blue) / 2, (green - relative) / 2, 12 * detail.mean(1), 5 * ratio
    return [*map(_squashed, details), upright, level, 0.7 * logarithm + 0.8]


def _squashed(x: Tensor) -> Tensor:
    return x * (1 + x.abs()).rsqrt()
