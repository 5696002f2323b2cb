"""A second opinion on the mask of `BlindInpaint`: is there really damage here?

The restoring networks are trained on damaged photographs, for the least squared error. So they flag
the markers of a plot and the dots of a dither, and remove only half of a lone speck. This small
classifier is trained to tell those apart. In each block of 8×8 pixels it looks at a patch around
the most suspect pixel, and at its own features of the surrounding blocks.
"""

from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from torch_blindinpaint.detectors.extremes import extremes
from torch_blindinpaint.layers.blind.rounds import squashed
from torch_blindinpaint.ops.padding import pad_reflect, pad_to_multiple

BLOCK, PATCH, PLANES, NUMBERS = 8, 9, 5, 12
VISIBLE = 0.08  #: the classifier is trained to find errors larger than this
_CONTEXT = 7  # blocks along each side
_CENTRE = PATCH * PATCH // 2
_WIDTH = 48


class Suspects(NamedTuple):
    """The most suspect pixel of each of `[B, h, w]` blocks, as the classifier sees it."""

    places: Tensor  #: `[B, h, w]` indices into the flattened picture, once it is padded to blocks
    levels: Tensor  #: `[B, C, h, w]`: the median of its eight neighbours
    patches: Tensor  #: `[B, h, w, PLANES, PATCH, PATCH]`, in [-1, 1]
    numbers: Tensor  #: `[B, h, w, NUMBERS]`, in [-1, 1]; the first is the mask's probability


class Inspector(nn.Module):
    """Maps `Suspects` to `[B, h, w]` log-odds that each one is damaged."""

    def __init__(self) -> None:
        super().__init__()
        self.look = nn.Sequential(
            nn.Linear(PLANES * PATCH**2 + NUMBERS, 2 * _WIDTH),
            nn.GELU(),
            nn.Linear(2 * _WIDTH, _WIDTH),
            nn.GELU(),
        )
        self.weigh = nn.Sequential(
            nn.Linear(3 * _WIDTH + NUMBERS + 1, _WIDTH),
            nn.GELU(),
            nn.Linear(_WIDTH, _WIDTH),
            nn.GELU(),
            nn.Linear(_WIDTH, 1),
        )

    def forward(self, patches: Tensor, numbers: Tensor) -> Tensor:
        # The context is the mean feature of all blocks nearby, and that of the flagged ones.
        own, flagged = self.look(torch.cat((patches.flatten(3), numbers), 3)), numbers[..., :1]
        scene, peers, share = _around(torch.cat((own, flagged * own, flagged), 3)).split(_WIDTH, 3)
        context = scene, peers / (share + 0.02), (share + 0.005).log() / 3 + 1
        return 4 * self.weigh(torch.cat((own, numbers, *context), 3))[..., 0]


def _around(features: Tensor) -> Tensor:
    """The mean of `[B, h, w, K]` over the blocks around each one."""
    planes = features.permute(0, 3, 1, 2)
    for window in ((_CONTEXT, 1), (1, _CONTEXT)):
        margins = window[0] // 2, window[1] // 2
        planes = F.avg_pool2d(planes, window, 1, margins, count_include_pad=False)
    return planes.permute(0, 2, 3, 1)


def find_suspects(f: Tensor, odds: Tensor) -> Suspects:
    """The classifier's input, from a `[B, C, H, W]` picture in [0, 1] and its log-odds of damage.

    The features are taken relative to the suspect and pooled over the channels, so that one
    classifier serves bright and dark specks, and any number of channels.
    """
    f, odds = pad_to_multiple(f, BLOCK), pad_to_multiple(odds, BLOCK)
    highest, lowest = odds.amax(1, keepdim=True), odds.amin(1, keepdim=True)
    # A speck that the networks overlook still stands out from its neighbours.
    score = highest.clamp(min=-8) + 10 * _gap(f.mean(1, keepdim=True))
    places = F.max_pool2d(score, BLOCK, return_indices=True)[1][:, 0]
    values = _patches(f, places)
    doubts = (_patches(highest, places)[0] / 8).clamp(-1, 1)
    centre, ring = values[..., _CENTRE, None], _ring(values)
    ordered = ring.sort(-1).values
    level = ordered[..., 3:5].mean(-1, keepdim=True)
    height, offsets = centre - level, values - level
    sign = 1 - 2 * (height.mean(0) < 0).to(f.dtype)
    # Each channel counts by the suspect's height in it, so that one stuck channel shows in full.
    relief = (offsets * height).sum(0) / (height.abs().sum(0) + 1e-4)
    planes = (
        squashed(relief, 5) / 2,
        1 / (1 + 255 * offsets.abs().amax(0)),  # flat backgrounds, as in drawings
        1 / (1 + 60 * (values - centre).abs().amax(0)),  # repeats of the suspect's own colour
        sign * extremes(values).mean(0),
        doubts,
    )
    gap = (centre - centre.clamp(ordered[..., :1], ordered[..., -1:])).abs()
    least = lowest.flatten(1).gather(1, places.flatten(1)).view(sign.shape)
    sizes = height.abs().amax(0), height.abs().amin(0), gap.amax(0), gap.amin(0)
    numbers = (
        (8 * doubts[..., _CENTRE, None]).sigmoid(),
        least / 8,
        sign,
        torch.full_like(sign, f.shape[1] > 1),
        2 * centre.mean(0) - 1,
        2 * level.mean(0) - 1,
        centre.amax(0) - centre.amin(0),
        squashed(offsets.abs().mean((0, -1))[..., None], 20) / 2,
        *(squashed(size, 3) / 1.5 for size in sizes),
    )
    patches = torch.stack(planes, 3).unflatten(4, (PATCH, PATCH))
    return Suspects(
        places, level[..., 0].transpose(0, 1), patches, torch.cat(numbers, 3).clamp(-1, 1)
    )


def _gap(grey: Tensor) -> Tensor:
    """How far each pixel lies outside the range of its four neighbours."""
    wide = pad_reflect(grey, 1)
    up, down = wide[..., :-2, 1:-1], wide[..., 2:, 1:-1]
    left, right = wide[..., 1:-1, :-2], wide[..., 1:-1, 2:]
    low = up.minimum(down).minimum(left.minimum(right))
    high = up.maximum(down).maximum(left.maximum(right))
    return (grey - grey.clamp(low, high)).abs()


def _patches(image: Tensor, places: Tensor) -> Tensor:
    """`[C, B, h, w, PATCH²]`: the values around the `places`."""
    (size, channels, _, width), steps = image.shape, torch.arange(PATCH, device=image.device)
    stride = width + PATCH - 1
    corners = places + (places // width) * (PATCH - 1)
    index = corners[..., None] + (stride * steps[:, None] + steps).flatten()
    wide = pad_reflect(image, PATCH // 2).flatten(2).transpose(0, 1)
    return wide.gather(2, index.view(1, size, -1).expand(channels, -1, -1)).view(-1, *index.shape)


def _ring(values: Tensor) -> Tensor:
    """The eight neighbours of each patch's centre."""
    middle = slice(PATCH // 2 - 1, PATCH // 2 + 2)
    nine = values.unflatten(-1, (PATCH, PATCH))[..., middle, middle].flatten(-2)
    return torch.cat((nine[..., :4], nine[..., 5:]), -1)
