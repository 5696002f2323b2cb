"""Short clips for the tests of film, as float tensors `[T, C, H, W]`."""

from functools import cache

import torch
import torch.nn.functional as F
from skimage import data

Y, X = torch.meshgrid(torch.arange(96.0), torch.arange(128.0), indexing="ij")


@cache
def photo(name):
    pixels = torch.from_numpy(getattr(data, name)()).permute(2, 0, 1) / 255
    return 0.2 + 0.6 * F.avg_pool2d(pixels, 2)


def shot(length=5, pan=(1.3, 3.4), name="coffee", grain=0.01):
    """A camera pans over a photograph, with gate weave, flicker and grain."""
    random, picture = torch.Generator().manual_seed(0), photo(name)
    frames = []
    for t in range(length):
        down, right = torch.tensor(pan) * t + 20 + 50 * grain * torch.randn(2, generator=random)
        grid = torch.stack([(X + right) / picture.shape[2], (Y + down) / picture.shape[1]], -1)
        frame = F.grid_sample(picture[None], 2 * grid[None] - 1, "bicubic", "reflection", False)[0]
        flicker = 1 + 6 * grain * torch.randn((), generator=random)
        frames.append(frame * flicker + grain * torch.randn(Y.shape, generator=random))
    return torch.stack(frames)


def marked(frame, y=40, x=60, radius=5, value=1.0):
    """The frame with a round mark."""
    return frame.lerp(torch.tensor(value), (radius + 0.5 - torch.hypot(Y - y, X - x)).clamp(0, 1))


def left_of(clean, dirty, result):
    """The share of the marks' squared error that the result still has."""
    return float((result - clean).square().sum() / (dirty - clean).square().sum())
