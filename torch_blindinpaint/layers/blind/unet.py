"""The U-Net that makes up one stage of `BlindInpaint`.

Features are channels-last, `[B·C, H, W, width]`: each colour has its own, and all colours share
the weights, so that any number of them works.
"""

import math
from collections.abc import Sequence

import torch
from torch import Tensor, nn

from torch_blindinpaint.backends.choice import Backend
from torch_blindinpaint.backends.network.conv3x3 import conv3x3
from torch_blindinpaint.backends.network.folding import fold_planes, unfold_planes
from torch_blindinpaint.backends.network.mixing import add_mixed, step_down, step_up
from torch_blindinpaint.backends.network.pooling import mean_size
from torch_blindinpaint.ops.tracing import needs_grad

_WINDOW = 11  # of the pooled features, at the coarsest scale


class Convolution(nn.Module):
    """A 3×3 convolution."""

    def __init__(self, inputs: int, outputs: int, gain: float = 1.0) -> None:
        super().__init__()
        scale = gain / math.sqrt(9 * inputs)
        self.weight = nn.Parameter(torch.empty(outputs, 3, 3, inputs).normal_(0, scale))
        self.bias = nn.Parameter(torch.zeros(outputs))

    def forward(
        self, x: Tensor, backend: Backend, shortcut: Tensor | None = None, absolute: bool = False
    ) -> Tensor:
        """The shortcut may be overwritten."""
        weight, bias = self.weight.to(x.dtype), self.bias.to(x.dtype)
        return conv3x3(x, weight, bias, shortcut, absolute, backend, in_place=True)


class Mix(nn.Module):
    """The matrix of a 1×1 convolution without a bias."""

    def __init__(self, inputs: int, outputs: int, gain: float = 1.0) -> None:
        super().__init__()
        self.weight = nn.Parameter(
            torch.empty(outputs, inputs).normal_(0, gain / math.sqrt(inputs))
        )

    def like(self, x: Tensor) -> Tensor:
        return self.weight.to(x.dtype)


class Block(nn.Module):
    """Two convolutions and a shortcut. Unlike a ReLU, the absolute value cannot die."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.first, self.second = (
            Convolution(width, width, gain=0.7),
            Convolution(width, width, gain=0.1),
        )

    def forward(self, x: Tensor, backend: Backend) -> Tensor:
        return self.second(self.first(x, backend), backend, shortcut=x, absolute=True)


class Level(nn.Module):
    """One scale of the U-Net, with the coarser ones inside it."""

    def __init__(self, widths: Sequence[int], light: bool, finest: bool = True) -> None:
        super().__init__()
        width, *coarser = widths
        self.before = None if light and finest else Block(width)
        self.colours = Mix(width, width, gain=0.1)
        self.coarser = Level(coarser, light, finest=False) if coarser else None
        if coarser:
            self.down, self.up = Mix(4 * width, coarser[0]), Mix(coarser[0], 4 * width, gain=0.5)
            self.after = None if light and not finest else Block(width)
        else:
            self.pooled = Mix(width, width, gain=0.3)

    def forward(self, x: Tensor, channels: int, backend: Backend) -> Tensor:
        if self.before is not None:
            x = self.before(x, backend)
        if channels > 1:
            x = add_mixed(x, x, self.colours.like(x), channels, backend)
        if self.coarser is None:
            # Only a wide window can tell noise from grain. Unlike the whole image, tiles share it.
            sizes = mean_size(x, _WINDOW, backend)
            return add_mixed(x, sizes, self.pooled.like(x), 1, backend)
        down, up = self.down.like(x), self.up.like(x)
        x = step_up(self.coarser(step_down(x, down, backend), channels, backend), up, x, backend)
        return x if self.after is None else self.after(x, backend)


class UNet(nn.Module):
    """Full-resolution planes in and four out, with all the work at half resolution and below.

    A `light` one has a single block at each scale: last at the finest, and first at the others.
    """

    def __init__(self, inputs: int, widths: Sequence[int], light: bool = False) -> None:
        super().__init__()
        self.read = Convolution(4 * inputs, widths[0])
        self.body = Level(widths, light)
        self.write = Convolution(widths[0], 16, gain=0.05)

    @property
    def stride(self) -> int:
        """The side, in pixels, of one place at the coarsest scale."""
        return 2 ** sum(isinstance(each, Level) for each in self.modules())

    def encode(self, planes: Sequence[Tensor], memory: Tensor | None, backend: Backend) -> Tensor:
        """Features from `[B, C, H, W]` planes, and from those that an earlier stage left."""
        x = fold_planes([plane.flatten(0, 1) for plane in planes], backend)
        return self.read(x, backend, shortcut=memory)

    def decode(self, x: Tensor, like: Tensor, backend: Backend) -> tuple[Tensor, Tensor]:
        """The four outputs, each `like` an input plane, and the next stage's `memory`."""
        size, channels, height, width = like.shape
        x = self.body(x, channels, backend)
        outputs = unfold_planes(self.write(x, backend), height, width, backend)
        if channels == 1 and needs_grad(outputs):
            # DistributedDataParallel refuses weights that get no gradient, as `colours` would.
            scales = (each for each in self.modules() if isinstance(each, Level))
            outputs = outputs + 0 * sum(scale.colours.weight[0, 0] for scale in scales)
        return outputs.unflatten(1, (size, channels)).to(like.dtype), x


def other_channels(plane: Tensor) -> Tensor:
    """For each channel, the mean over the other channels."""
    channels = plane.shape[1]
    if channels == 1:
        return torch.zeros_like(plane)
    return (plane.sum(1, keepdim=True) - plane) / (channels - 1)
