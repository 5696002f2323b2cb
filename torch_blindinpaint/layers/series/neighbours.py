"""Which four frames a frame is compared with, and what they say at each pixel."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from torch_blindinpaint.ops.networks import select_ranks

#: Neighbours are chosen among this many frames on each side.
REACH = 4
#: How many are chosen. The two nearest are the ones that can confirm a pixel.
COUNT = 4


class Clips(NamedTuple):
    """`[B, T, C, H, W]` frames, and the mask of their unreadable pixels if there may be any."""

    values: Tensor
    bad: Tensor | None

    def frames(self, numbers: range) -> tuple[Tensor, Tensor | None]:
        """These frames of every clip and their masks, as `[N, C, H, W]`."""
        return self._both(lambda x: x[:, numbers.start : numbers.stop].flatten(0, 1))

    def gather(self, numbers: Tensor) -> tuple[Tensor, Tensor | None]:
        """The frames with the given `[B, n, 4]` numbers and their masks, as `[N, 4, C, H, W]`."""
        size, length = self.values.shape[:2]
        index = numbers + length * torch.arange(size, device=numbers.device).view(-1, 1, 1)
        return self._both(lambda x: x.flatten(0, 1)[index.flatten(0, 1)])

    def _both(self, select: Callable[[Tensor], Tensor]) -> tuple[Tensor, Tensor | None]:
        return select(self.values), None if self.bad is None else select(self.bad)


class Choice(NamedTuple):
    """The neighbours of `n` frames in each clip, nearest first."""

    numbers: Tensor  #: `[B, n, 4]`
    exists: Tensor  #: `[N, 4, 1, 1, 1]`; false where a short clip or shot has too few frames
    surrounds: Tensor  #: `[N, 1, 1, 1]`: whether the two nearest lie on either side


class Neighbours(NamedTuple):
    """A frame's neighbours, brought to its position and exposure. Tensors are `[N, C, H, W]`.

    Where a neighbour has no value, another stands in for it, so that there always are four.
    """

    frames: tuple[Tensor, ...]  #: nearest first
    ranked: tuple[Tensor, ...]  #: the same values at each pixel, least first
    present: Tensor  #: how many of them are not stand-ins

    @staticmethod
    def of(frames: Tensor, valid: Tensor) -> "Neighbours":
        """From `[N, 4, C, H, W]` values, and a mask of those that count."""
        values, has = frames.unbind(1), valid.unbind(1)
        nearest, farthest = values[-1], values[0]
        for k in range(1, COUNT):
            farthest = torch.where(has[k], values[k], farthest)
            nearest = torch.where(has[-1 - k], values[-1 - k], nearest)
        # The two nearest are different frames whenever two frames have a value.
        first = torch.where(has[1] & ~has[0], farthest, nearest)
        second = torch.where(has[1], values[1], farthest)
        third = torch.where(has[2], values[2], second)
        filled = first, second, third, torch.where(has[3], values[3], first)
        ranked = tuple(select_ranks(filled, range(COUNT)))
        return Neighbours(filled, ranked, valid.sum(1, dtype=torch.uint8))

    def detach(self) -> "Neighbours":
        frames, ranked = (tuple(x.detach() for x in part) for part in (self.frames, self.ranked))
        return Neighbours(frames, ranked, self.present)

    def median(self) -> Tensor:
        return (self.ranked[1] + self.ranked[2]) / 2

    def weighted_median(self) -> Tensor:
        """The median, in which the two nearest frames count for more than the others."""
        return self.median().clamp(*self.nearest_range())

    def spread(self) -> Tensor:
        """How far apart the three closest values are. Damage to one neighbour does not raise it."""
        return torch.minimum(self.ranked[2] - self.ranked[0], self.ranked[3] - self.ranked[1])

    def nearest_range(self) -> tuple[Tensor, Tensor]:
        """The lesser and the greater of the two nearest frames' values."""
        return torch.minimum(*self.frames[:2]), torch.maximum(*self.frames[:2])


def pairs_around(clips: Clips, frames: range) -> Tensor:
    """`[n, 2, REACH]`: the pairs of consecutive frames on the way back from a frame, and onwards.

    A pair has the number of its first frame. Those beyond the clip's ends are included.
    """
    device = clips.values.device
    own = torch.arange(frames.start, frames.stop, device=device).view(-1, 1)
    distance = torch.arange(REACH, device=device)
    return torch.stack([own - 1 - distance, own + distance], 1)


def choose(
    clips: Clips, frames: range, cuts: Tensor | None = None, repeats: Tensor | None = None
) -> Choice:
    """The nearest frames of the same shot that are no copies of the frame itself.

    `cuts` and `repeats` are `[B, n, 2, REACH]` booleans, for the `pairs_around` the frames.
    """
    size, length = clips.values.shape[:2]
    pairs = pairs_around(clips, frames).expand(size, -1, -1, -1)
    is_after = torch.arange(2, device=pairs.device).view(2, 1)
    ends = (pairs < 0) | (pairs >= length - 1)
    cuts = ends if cuts is None else cuts | ends
    repeats = torch.zeros_like(ends) if repeats is None else repeats & ~ends
    steps = (~repeats).cumsum(3)
    # A copy of a neighbour has that neighbour's dirt. It is a last resort, and only for a frame
    # without copies of its own: then the shot may simply be still and free of grain.
    has_copies = repeats[..., :1].any(2, keepdim=True)
    usable = (cuts.cumsum(3) == 0) & (steps > 0) & ~(repeats & has_copies)
    order = 2 * steps + is_after + 4 * REACH * (repeats + 2 * ~usable)
    chosen = order.flatten(2).argsort(dim=2, stable=True)[..., :COUNT]
    numbers, exists = (x.flatten(2).gather(2, chosen) for x in (pairs + is_after, usable))
    surrounds = (chosen[..., 0] // REACH != chosen[..., 1] // REACH) & exists[..., 1]
    return Choice(
        numbers.clamp(0, length - 1), exists.view(-1, COUNT, 1, 1, 1), surrounds.view(-1, 1, 1, 1)
    )
