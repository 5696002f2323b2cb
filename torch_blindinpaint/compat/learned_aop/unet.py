"""The small U-Net that makes up one stage of `LearnedAOP`."""

import math

import torch
import torch.nn.functional as F
from torch import Tensor, nn

#: Image sides must be multiples of this: three halvings.
STRIDE = 8


class Convolution(nn.Module):
    """`nn.Conv2d` whose weight is a matrix: Muon can train it, and it views as channels-last."""

    def __init__(self, inputs: int, outputs: int, size: int, stride: int = 1, gain: float = 1.0):
        super().__init__()
        fan_in = inputs * size * size
        self.weight = nn.Parameter(torch.randn(outputs, fan_in) * (gain / math.sqrt(fan_in)))
        self.bias = nn.Parameter(torch.zeros(outputs))
        self.size, self.stride = size, stride

    def forward(self, x: Tensor) -> Tensor:
        weight = self.weight.to(x.dtype).unflatten(1, (self.size, self.size, -1))
        padding = (self.size - self.stride) // 2
        return F.conv2d(x, weight.permute(0, 3, 1, 2), self.bias.to(x.dtype), self.stride, padding)


class Shuffle(nn.Module):
    """`nn.PixelShuffle(2)` that can also differentiate an empty batch."""

    def forward(self, x: Tensor) -> Tensor:
        size, channels, height, width = x.shape
        if size == 0:
            return x.reshape(0, channels // 4, 2 * height, 2 * width)
        return F.pixel_shuffle(x, 2)


class Block(nn.Module):
    """Two 3×3 convolutions and a shortcut. Unlike a ReLU, the absolute value cannot die."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.first = Convolution(width, width, 3, gain=1.4)
        self.second = Convolution(width, width, 3, gain=0.1)

    def forward(self, x: Tensor) -> Tensor:
        return x + self.second(self.first(x).abs() / 2)


class Level(nn.Module):
    """One scale of the U-Net, with the coarser ones inside it."""

    def __init__(self, widths: tuple[int, ...]) -> None:
        super().__init__()
        width, *coarser = widths
        self.before = Block(width)
        self.coarser = None
        if coarser:
            self.coarser = nn.Sequential(
                Convolution(width, coarser[0], 2, stride=2),
                Level(tuple(coarser)),
                Convolution(coarser[0], 4 * width, 1, gain=0.5),
                Shuffle(),
            )
            self.after = Block(width)

    def forward(self, x: Tensor) -> Tensor:
        x = self.before(x)
        return x if self.coarser is None else self.after(x + self.coarser(x))


class Stage(nn.Module):
    """Full-resolution planes in and out, with all the work at half resolution and below."""

    def __init__(self, inputs: int, outputs: int, widths: tuple[int, ...]) -> None:
        super().__init__()
        self.read = Convolution(inputs, widths[0], 4, stride=2)
        self.body = Level(widths)
        self.write = Convolution(widths[0], 4 * outputs, 3, gain=0.05)
        self.shuffle = Shuffle()

    def forward(self, planes: Tensor, memory: Tensor | None) -> tuple[Tensor, Tensor]:
        """The output planes, and the features that the next stage gets as its `memory`."""
        channels_last = planes.movedim(1, -1).contiguous().movedim(-1, 1)  # a form that vmap takes
        features = self.read(channels_last)
        features = self.body(features if memory is None else features + memory)
        return self.shuffle(self.write(features)).contiguous(), features
