"""The first three stages of ResNet-18, which tell `Retouch` what a picture shows."""

import math

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from torch_blindinpaint.backends.choice import Backend
from torch_blindinpaint.backends.network.conv3x3 import conv3x3

_SIZE = 0.2  # the root mean square of each stored filter


class ScaledConvolution(nn.Module):
    """A convolution with its batch normalisation folded in, on `[B, H, W, C]` features.

    Each filter is stored at one size, beside a fixed gain. That size is several times that of the
    decoder's filters, so one learning rate changes the pretrained encoder more slowly.
    """

    gain: Tensor

    def __init__(
        self, inputs: int, outputs: int, side: int, stride: int = 1, gain: float = 1.0
    ) -> None:
        super().__init__()
        self.weight = nn.Parameter(torch.empty(outputs, side, side, inputs).normal_(0, _SIZE))
        self.bias = nn.Parameter(torch.zeros(outputs))
        gain /= _SIZE * side * math.sqrt(inputs)
        self.register_buffer("gain", torch.full((outputs, 1, 1, 1), gain))
        self.stride = stride

    def forward(self, x: Tensor, backend: Backend, shortcut: Tensor | None = None) -> Tensor:
        weight, bias = (self.gain * self.weight).to(x.dtype), self.bias.to(x.dtype)
        if self.stride == 1:
            return conv3x3(x, weight, bias, shortcut, backend=backend, in_place=True)
        x, weight = x.movedim(3, 1), weight.movedim(3, 1)
        return F.conv2d(x, weight, bias, self.stride, weight.shape[3] // 2).movedim(1, 3)

    @torch.no_grad()
    def assign(self, filters: Tensor, bias: Tensor) -> None:
        """Compute what `conv2d` does with these `[outputs, inputs, side, side]` filters."""
        gain = filters.square().mean((1, 2, 3), keepdim=True).sqrt().clamp(min=1e-4) / _SIZE
        self.gain.copy_(gain)
        self.weight.copy_((filters / gain).movedim(1, 3))
        self.bias.copy_(bias)


class ResidualBlock(nn.Module):
    """ResNet's basic block. If it widens the features, it also halves their resolution."""

    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__()
        stride = 1 if inputs == outputs else 2
        self.first = ScaledConvolution(inputs, outputs, 3, stride, gain=1.4)
        self.second = ScaledConvolution(outputs, outputs, 3, gain=0.3)
        self.shortcut = None if stride == 1 else ScaledConvolution(inputs, outputs, 1, stride)

    def forward(self, x: Tensor, backend: Backend) -> Tensor:
        shortcut = x if self.shortcut is None else self.shortcut(x, backend)
        result: Tensor = self.second(self.first(x, backend).relu_(), backend, shortcut)
        return result.relu_()


class Encoder(nn.Module):
    """Features at a quarter, an eighth and a sixteenth of the resolution."""

    widths = (64, 128, 256)

    def __init__(self) -> None:
        super().__init__()
        self.stem = ScaledConvolution(3, 64, 7, stride=2, gain=1.4)
        widths = (64, 64, 64, 128, 128, 256, 256)
        self.blocks = nn.ModuleList(map(ResidualBlock, widths, widths[1:]))

    def forward(self, picture: Tensor, details: Tensor, backend: Backend) -> list[Tensor]:
        """`picture` is `[B, 3, H, W]` in [0, 1]. `details` are added after the first stage."""
        x = self.stem(((picture - 0.45) / 0.225).movedim(1, 3).contiguous(), backend)
        x = F.max_pool2d(x.movedim(3, 1), 3, 2, 1).movedim(1, 3).relu()
        stages = []
        for index, block in enumerate(self.blocks):
            x = block(x + details if index == 2 else x, backend)
            if index % 2:
                stages.append(x)
        return stages
