"""What the network of `Despike` sees of a pixel: the differences around it, free of any unit.

The signs are reversed around a dark pixel, so that it looks like a bright one, and one input says
which it was.
"""

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from torch_blindinpaint.layers.despike.pixels import PaddedGrid, look_up
from torch_blindinpaint.layers.despike.surroundings import (
    MARGIN,
    Surroundings,
    deviation,
    faint_parts,
    standing_out,
)
from torch_blindinpaint.ops.padding import pad_reflect
from torch_blindinpaint.ops.sliding import widened_max, window_max
from torch_blindinpaint.ops.tracing import is_readable, is_transformed

Offsets = list[tuple[int, int]]


def square(radius: int, stride: int = 1) -> Offsets:
    """The rows and columns from a pixel to a square grid around it, ring by ring from itself."""
    line = range(-radius * stride, radius * stride + 1, stride)
    return sorted(((y, x) for y in line for x in line), key=lambda to: max(map(abs, to)))


def _cross(distances: tuple[int, ...], aside: int = 0) -> Offsets:
    """Up, down, left and right by each distance, and `aside` across that direction."""
    return [to for n in distances for to in ((-n, aside), (n, aside), (aside, -n), (aside, n))]


_INNER, _RIM = square(2)[1:], square(3)[25:]
# Six groups of 24 values of the frame. Each is measured from its own level, and in its own unit.
_GROUPS = [
    _INNER,  # from the background: a star's wings, or a hit's lack of them
    _RIM,
    _INNER,  # from the median: the same on a slope or at an edge
    _INNER,  # the same over the window's span: the shape of a peak, whatever its height
    _cross((1, 2, 3, 5, 10, 19)),  # from the pixel: a stuck line repeats its value exactly
    _cross((7, 14)) + _cross((7, 14), -1) + _cross((7, 14), 1),
]
# Where each map is read.
_READ = [
    [to for group in _GROUPS for to in group],
    square(3, 3),  # maxima of 3×3 blocks: whether a thin line goes on, at any angle
    square(2, 11),  # maxima of 11×11 blocks: the same further out, and how crowded the frame is
    [(0, x) for x in range(-2, 3)],  # the stripes along columns
    [(y, 0) for y in range(-2, 3)],  # and along rows
    square(1) + _cross((2, 4)),  # which pixels are missing
]
#: The number of features: those that are read, and eleven that describe the pixel itself.
COUNT = sum(map(len, _READ)) + 11

# A candidate is this many units from its median, or from the background. The test is generous:
# Gaussian noise alone passes it at about one pixel in 2,000.
_FROM_MEDIAN, _FROM_BACKGROUND = 3.5, 6.5
_BORDER = 22  # the largest offset
_LARGEST = 1e5  # in units
_MARK = 3.0  # the value of a feature that is only on or off; logarithms are of about this size
#: How far from a pixel its features look, through the blocks and the statistics too.
REACH = _BORDER + 5 + MARGIN


class Features(nn.Module):
    """Which pixels the network judges, and what it sees of them. It has no weights."""

    offsets: Tensor

    def __init__(self) -> None:
        super().__init__()
        # As a buffer they are on the device already: a CUDA graph cannot capture an upload.
        offsets = torch.tensor([to for places in _READ for to in places])
        self.register_buffer("offsets", offsets, persistent=False)

    def forward(self, around: Surroundings) -> tuple[Tensor, "Reader"]:
        """The candidates, outside which all pixels are sound, and a reader of their features."""
        unusual = standing_out(around, _FROM_MEDIAN, _FROM_BACKGROUND) | faint_parts(around)
        return unusual & around.valid & ~around.constant, Reader(around, self.offsets)


class Reader:
    """The maps of some frames, from which the features of any pixels are read."""

    #: The network multiplies the features by this, which brings them to about unit size.
    scale = 0.35

    def __init__(self, around: Surroundings, offsets: Tensor) -> None:
        self.around, self.grid = around, PaddedGrid(around.frame, _BORDER)
        self.maps = [x.flatten() for x in _maps(around)]
        self.steps = self.grid.steps(offsets).split([len(places) for places in _READ])
        #: The steps on the grid to a pixel itself, and then to its eight neighbours.
        self.neighbours = F.pad(self.steps[0][:8], (1, 0))

    def describe(self, pixels: Tensor, places: Tensor) -> tuple[Tensor, ...]:
        """The arguments of `features`, for `[N]` indices into the flattened frames.

        They are: the pixel's place; its place in a map that has a half for each sign; its sign; the
        level that each group of values is measured from, and one over its unit; and the features of
        the pixel itself.
        """
        around = self.around

        def at(*maps: Tensor) -> Tensor:
            return torch.stack([x.flatten().index_select(0, pixels) for x in maps])

        levels = at(around.frame, around.median, around.background)
        sizes = at(around.unit, around.span, around.wide_span, around.roughness, around.step)
        height = deviation(*levels)
        is_dark = height < 0
        sign = 1 - 2 * is_dark.to(height.dtype)
        value, median, background = levels
        # Without noise the unit may be next to nothing, so it is at least a share of the height.
        unit = sizes[0].add(height.abs(), alpha=1e-4)
        per_unit, per_span = 1 / unit, 8 / (sizes[1] + unit)
        heights = sign * torch.stack((value - median, value - background, median - background))
        ratios = torch.cat((heights * per_unit, heights * per_span, sizes[1:] * (4 * per_unit)))
        scales = sign * torch.stack((per_unit, per_unit, per_unit, per_span, per_unit, per_unit))
        return (
            places[:, None],
            torch.where(is_dark, places + self.grid.size, places)[:, None],
            sign[:, None],
            torch.stack((background, background, median, median, value, value), 1)[..., None],
            scales.T[..., None],
            torch.cat((_signed_log(ratios), _MARK * sign[None])).T,
        )

    def features(self, places: Tensor, sided: Tensor, *described: Tensor) -> Tensor:
        """`[N, COUNT]`, from the results of `describe`."""
        sign, levels, scales, own = described
        starts = places, sided, sided, places, places, places
        values, near, far, columns, rows, missing = (
            look_up(table, start + steps)
            for table, start, steps in zip(self.maps, starts, self.steps, strict=True)
        )
        ratios = values.unflatten(1, (len(_GROUPS), -1)).sub_(levels).mul_(scales).flatten(1)
        stripes, marks = sign * torch.cat((columns, rows), 1), _MARK * missing.to(own.dtype)
        return torch.cat((_signed_log(ratios), near, far, stripes, marks, own), 1)


def _maps(around: Surroundings) -> tuple[Tensor, ...]:
    """The six padded maps. Those of the blocks have a half for bright pixels and one for dark."""
    heights = _signed_log((around.frame - around.background).div_(around.unit))
    heights = heights.masked_fill_(around.constant, 0)
    heights = torch.stack((heights, -heights)).masked_fill_(~around.valid, -_MARK)
    near = window_max(F.pad(heights, (_BORDER + 1,) * 4, value=-_MARK), 3)
    del heights
    far = widened_max(F.pad(near, (4,) * 4, value=-_MARK), 3, 11)
    columns, rows = F.pad(around.stripes, (_BORDER,) * 4)
    missing = F.pad(~around.valid, (_BORDER,) * 4, value=True)
    return pad_reflect(around.frame, _BORDER), near, far, columns, rows, missing


def _signed_log(ratios: Tensor) -> Tensor:
    """A capped `asinh`, in place: linear within the noise, and logarithmic beyond."""
    if is_transformed():  # `vmap` has no rule for the faster call
        ratios.clamp_min_(-_LARGEST).clamp_max_(_LARGEST)
    else:
        ratios.clamp_(-_LARGEST, _LARGEST)
    if not is_readable(ratios):
        return ratios.asinh_()
    # The CPU's own `asinh` is not vectorised, and takes many times as long.
    logs = ratios.square().add_(1).sqrt_().add_(ratios.abs()).log_()
    return torch.copysign(logs, ratios, out=ratios)
