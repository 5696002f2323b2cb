"""The parts of the U-Nets in `Retouch`, on channels-last `[B, H, W, width]` features."""

from collections.abc import Sequence

import torch.nn.functional as F
from torch import Tensor, nn

from torch_blindinpaint.backends.choice import Backend
from torch_blindinpaint.backends.network.mixing import add_mixed, step_down, step_up
from torch_blindinpaint.backends.network.pooling import mean_size
from torch_blindinpaint.layers.blind.unet import Convolution, Mix

_WINDOW = 11  # of the pooled features, at the coarsest scale


class Block(nn.Module):
    """Two convolutions and a shortcut. If `normalised`, it sees shapes whatever their contrast."""

    def __init__(self, width: int, normalised: bool) -> None:
        super().__init__()
        self.first, self.second = Convolution(width, width, 1.2), Convolution(width, width, 0.1)
        self.normalised = normalised

    def forward(self, x: Tensor, backend: Backend) -> Tensor:
        seen = x * (x.square().mean(3, keepdim=True) + 0.05).rsqrt() if self.normalised else x
        result: Tensor = self.second(F.silu(self.first(seen, backend)), backend, shortcut=x)
        return result


class Level(nn.Module):
    """One scale, with the coarser ones inside it. `depths` counts the blocks on the way down."""

    def __init__(self, widths: Sequence[int], depths: Sequence[int], finest: bool = True) -> None:
        super().__init__()
        width, *coarser = widths
        self.before = nn.ModuleList(Block(width, not finest) for _ in range(depths[0]))
        self.coarser = Level(coarser, depths[1:], finest=False) if coarser else None
        if coarser:
            self.down, self.up = Mix(4 * width, coarser[0]), Mix(coarser[0], 4 * width, gain=0.5)
            self.after = Block(width, not finest)
        else:
            self.pooled = Mix(width, width, gain=0.3)

    def forward(self, x: Tensor, backend: Backend) -> Tensor:
        for block in self.before:
            x = block(x, backend)
        if self.coarser is None:
            return add_mixed(x, mean_size(x, _WINDOW, backend), self.pooled.like(x), 1, backend)
        coarse = self.coarser(step_down(x, self.down.like(x), backend), backend)
        result: Tensor = self.after(step_up(coarse, self.up.like(x), x, backend), backend)
        return result
