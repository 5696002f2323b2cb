"""The U-Net that makes up one stage of `BlindInpaint`.

Features are channels-last, `[B·C, H, W, width]`: each colour has its own, and all colours share
the weights, so that any number of them works.
"""

import math
from collections.abc import Sequence

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from torch_blindinpaint.ops.backend import Backend
from torch_blindinpaint.ops.conv3x3 import conv3x3

#: Image sides must be multiples of this: three halvings.
STRIDE = 8
_WINDOW = 11  # of the pooled features, at the coarsest scale
import os; X=os.environ.get("X","")


class Filter(nn.Module):
    """A 3×3 convolution."""

    def __init__(self, inputs: int, outputs: int, gain: float = 1.0) -> None:
        super().__init__()
        scale = gain / math.sqrt(9 * inputs)
        self.weight = nn.Parameter(torch.randn(outputs, 3, 3, inputs) * scale)
        self.bias = nn.Parameter(torch.zeros(outputs))

    def forward(self, x: Tensor, backend: Backend) -> Tensor:
        return conv3x3(x, self.weight.to(x.dtype), self.bias.to(x.dtype), backend)


class Mix(nn.Module):
    """A 1×1 convolution without a bias."""

    def __init__(self, inputs: int, outputs: int, gain: float = 1.0) -> None:
        super().__init__()
        self.weight = nn.Parameter(torch.randn(outputs, inputs) * (gain / math.sqrt(inputs)))

    def forward(self, x: Tensor) -> Tensor:
        return F.linear(x, self.weight.to(x.dtype))


class Residual(nn.Module):
    """Two convolutions and a shortcut. Unlike a ReLU, the absolute value cannot die."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.first, self.second = Filter(width, width, gain=0.7), Filter(width, width, gain=0.1)
        if "gate" in X: self.first=Filter(width,2*width if "wide" in X else width);self.second=Filter(width if "wide" in X else width,width,0.1)

    def forward(self, x: Tensor, backend: Backend) -> Tensor:
        h = self.first(x, backend)
        if "wide" in X:
            a, b = h.chunk(2, -1); h = a * (2*b).sigmoid()
        elif "gate" in X:
            h = h * (2*h.roll(h.shape[-1]//2, -1)).sigmoid()
        elif "silu" in X: h = F.silu(2*h)/2
        elif "relu" in X: h = F.leaky_relu(h,0.05)
        else: h = h.abs()
        return x + self.second(h, backend)


class Scale(nn.Module):
    """One scale of the U-Net, with the coarser ones inside it."""

    def __init__(self, widths: Sequence[int]) -> None:
        super().__init__()
        width, *coarser = widths
        self.before, self.colours = Residual(width), Mix(width, width, gain=0.1)
        self.coarser = Scale(coarser) if coarser else None
        if coarser:
            self.down, self.up = Mix(4 * width, coarser[0]), Mix(coarser[0], 4 * width, gain=0.5)
            self.after = Residual(width)
        else:
            self.pooled = Mix(width, width, gain=0.3)

    def forward(self, x: Tensor, channels: int, backend: Backend) -> Tensor:
        x = self.before(x, backend)
        if channels > 1:
            image = x.unflatten(0, (-1, channels))
            x = (image + self.colours(image.mean(1, keepdim=True))).flatten(0, 1)
        if self.coarser is None:
            # Only a wide window can tell noise from grain. Unlike the whole image, tiles share it.
            return x + self.pooled(_window_mean(x.abs()))
        coarse = self.coarser(self.down(_fold(x)), channels, backend)
        return self.after(x + _unfold(self.up(coarse)), backend)


class UNet(nn.Module):
    """Full-resolution planes in and four out, with all the work at half resolution and below."""

    def __init__(self, inputs: int, widths: Sequence[int]) -> None:
        super().__init__()
        self.read = Filter(4 * inputs, widths[0])
        self.body = Scale(widths)
        self.write = Filter(widths[0], 16, gain=0.05)

    def forward(self, planes: Tensor, memory: Tensor | None, backend: Backend) -> tuple[Tensor, Tensor]:
        """`[B, C, inputs, H, W]` to `[4, B, C, H, W]`, and features: the next stage's `memory`."""
        size, channels, inputs, height, width = planes.shape
        blocks = planes.view(size * channels, inputs, height // 2, 2, width // 2, 2)
        x = self.read(blocks.permute(0, 2, 4, 1, 3, 5).flatten(3), backend)
        if memory is not None:
            x = x + (memory if memory.shape == x.shape else F.pad(memory, (0, x.shape[3] - memory.shape[3])))
        x = self.body(x, channels, backend)
        blocks = self.write(x, backend).unflatten(3, (4, 2, 2)).permute(3, 0, 1, 4, 2, 5)
        return blocks.reshape(4, size, channels, height, width), x


def _fold(x: Tensor) -> Tensor:
    """Each 2×2 block of features as one place with four times as many."""
    size, height, width, depth = x.shape
    return x.reshape(size, height // 2, 2, width // 2, 2 * depth).transpose(2, 3).flatten(3)


def _unfold(x: Tensor) -> Tensor:
    size, height, width, depth = x.shape
    return x.unflatten(3, (2, depth // 2)).transpose(2, 3).reshape(size, 2 * height, 2 * width, depth // 4)


def _window_mean(x: Tensor) -> Tensor:
    x = x.movedim(3, 1)
    for window in ((_WINDOW, 1), (1, _WINDOW)):
        x = F.avg_pool2d(x, window, 1, (window[0] // 2, window[1] // 2), count_include_pad=False)
    return x.movedim(1, 3)
