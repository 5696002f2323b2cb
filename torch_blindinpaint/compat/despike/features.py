"""What the earlier networks of `Despike` see of a pixel: differences around it, free of any unit.

The signs are reversed around a dark pixel, so that it looks like a bright one, and one input says
which it was.
"""

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from torch_blindinpaint.layers.despike.pixels import PaddedGrid, look_up
from torch_blindinpaint.layers.despike.surroundings import (
    Surroundings,
    deviation,
    faint_parts,
    standing_out,
)
from torch_blindinpaint.ops.padding import pad_reflect
from torch_blindinpaint.ops.sliding import median_of_five, trim, window_max, window_min

_BORDER = 27  # the largest offset
_INNER, _NEAR = 25, 49  # the pixels of the 5×5 and the 7×7 window
_LINES, _LONG_LINES = (1, 2, 3, 5, 9), (4, 7, 13, 19)  # distances along the row and the column
_KNOWN = (2, 4, 9, 18, 27)

#: The number of features in release 0.2.0, and in the revised network of 0.3.0.
FIRST_FEATURES, FEATURES = 249, 295


class EarlierFeatures(nn.Module):
    """The candidates and the features of 0.2.0 or, if `revised`, of 0.3.0."""

    def __init__(self, revised: bool) -> None:
        super().__init__()
        self.revised = revised

    def forward(self, around: Surroundings) -> tuple[Tensor, "_Reader"]:
        """The candidates, and a reader of their features."""
        unusual = standing_out(around, 3.0, 5.0)
        unusual = unusual | faint_parts(around) if self.revised else unusual
        return unusual & around.valid & ~around.constant, _Reader(around, self.revised)


class _Reader:
    """The maps of `[planes, H, W]` frames, laid out so that any pixels can be looked up.

    The offsets are computed on the frames' device, since a CUDA graph cannot capture an upload.
    """

    scale = 1.0

    def __init__(self, around: Surroundings, revised: bool) -> None:
        frame, valid = around.frame, around.valid
        self.grid, self.revised = PaddedGrid(frame, _BORDER), revised
        self.row = self.grid.row
        mirrored = pad_reflect(frame, _BORDER)
        self.values = mirrored.flatten()
        self.missing = F.pad(~valid, (_BORDER,) * 4, value=True).flatten()
        # The extremes of 3×3 and of 9×9 blocks show whether a thin line goes on, at whatever angle.
        raised = (frame - around.background).masked_fill(~valid | around.constant, 0)
        raised = F.pad(raised, (_BORDER + 4,) * 4)
        highs, lows = window_max(raised, 3), window_min(raised, 3)
        self.middle = torch.stack((trim(highs, 3), trim(lows, 3))).flatten()
        self.far = torch.stack((window_max(highs, 7), window_min(lows, 7))).flatten()
        maps = around.median, around.background, around.unit
        self.maps = [x.flatten() for x in (*maps, around.roughness, around.step, around.span)]
        kind = self.grid.dtype
        self.line = torch.arange(-_BORDER, _BORDER + 1, dtype=kind, device=frame.device)
        grid = self._grid(3, 1)
        rim = grid[0], grid[1:-1, ::6].flatten(), grid[-1]
        lines = self._cross(_LINES + _LONG_LINES * self.revised)
        self.close = torch.cat((grid[3, 3:4], self.square(2), *rim, lines))
        self.neighbours = F.pad(self.square(1), (1, 0))
        self.blocks = self.square(3, 3), self.square(3, 9)
        self.known = torch.cat((self.square(1), self._cross(_KNOWN)))
        if revised:
            self.stripes = F.pad(around.stripes, (_BORDER,) * 4).flatten()
            self.profiles = _line_profiles(mirrored).flatten()
            self.across = torch.cat((grid[3, 1:-1], grid[1:-1, 3]))
            self.across_profiles = torch.cat((grid[3, 1:-1], grid[1:-1, 3] + self.values.shape[0]))

    def square(self, radius: int, stride: int = 1) -> Tensor:
        """The steps to a square grid of `2 * radius + 1` points a side, without its centre."""
        steps, centre = self._grid(radius, stride).flatten(), 2 * radius * (radius + 1)
        return torch.cat((steps[:centre], steps[centre + 1 :]))

    def describe(self, pixels: Tensor, places: Tensor) -> tuple[Tensor, ...]:
        """The arguments of `features`."""
        return pixels, places[:, None]

    def features(self, pixels: Tensor, places: Tensor) -> Tensor:
        """`[N, features]`: first the logarithms, then the others."""
        values = look_up(self.values, places + self.close)
        centre = values[:, :1]
        median, background, unit, roughness, step, span = (
            look_up(x, pixels[:, None]) for x in self.maps
        )
        height, inner = deviation(centre, median, background), values[:, :_INNER] - median
        dark = height < 0
        sign = 1 - 2 * dark.to(height.dtype)
        side = torch.where(dark, places + self.values.shape[0], places)
        # Without noise the unit may be next to nothing, so it is at least a share of the height.
        unit = unit + 1e-4 * height.abs()
        differences = [
            values[:, :_NEAR] - background,
            inner,
            values[:, _NEAR:] - centre,  # a stuck row or column repeats its value exactly
            look_up(self.middle, side + self.blocks[0]),
            look_up(self.far, side + self.blocks[1]),
            median - background,
            sign * torch.cat((span, 4 * roughness, 4 * step), 1),
        ]
        others = [
            inner * (2 * sign / (span + unit)),
            look_up(self.missing, places + self.known).to(height.dtype),
            sign,
            (height.abs() / (span + unit)).clamp(max=2),
        ]
        if self.revised:
            both = places + self.across_profiles
            profiles = look_up(self.profiles, both)
            across = look_up(self.values, places + self.across)
            differences += [profiles - background, across - profiles]
            others.append(0.4 * sign * look_up(self.stripes, both))
        ratios = torch.cat(differences, 1) * (0.5 * sign / unit)
        return torch.cat((0.4 * _signed_log(ratios), *others), 1)

    def _grid(self, radius: int, stride: int) -> Tensor:
        line = self.line[_BORDER - radius * stride : _BORDER + radius * stride + 1 : stride]
        return line[:, None] * self.row + line

    def _cross(self, distances: tuple[int, ...]) -> Tensor:
        """The steps up, down, left and right by each distance."""
        far = torch.stack([self.line[_BORDER + distance] for distance in distances])
        return torch.stack((-far * self.row, far * self.row, -far, far), 1).flatten()


def _line_profiles(mirrored: Tensor) -> Tensor:
    """Medians over 33 pixels of each column, and of each row, with the layout of `mirrored`.

    They keep a spectrograph's traces and lose a track that lies on one.
    """
    along, across = _BORDER - 16, _BORDER - 2
    parts = {
        -2: mirrored[..., along:-along, across:-across],
        -1: mirrored[..., across:-across, along:-along],
    }
    columns, rows = (median_of_five(median_of_five(x, dim), dim, 7) for dim, x in parts.items())
    wide, high = (across, across, _BORDER, _BORDER), (_BORDER, _BORDER, across, across)
    return torch.stack((F.pad(columns, wide), F.pad(rows, high)))


def _signed_log(ratios: Tensor) -> Tensor:
    sizes = ratios.abs().clamp(max=5e5)
    if ratios.device.type == "cpu":  # there `log1p` is the slower, and ONNX has no `copysign`
        return ratios.sign() * (1 + sizes).log()
    return sizes.log1p().copysign(ratios)
