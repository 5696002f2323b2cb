"""What the network of `Despike` sees of a pixel: differences around it, free of any unit.

The signs are reversed around a dark pixel, so that it looks like a bright one, and one input says
which it was.
"""

import torch
import torch.nn.functional as F
from torch import Tensor

from torch_blindinpaint.layers.despike.pixels import index_dtype, look_up, padded_places
from torch_blindinpaint.layers.despike.surroundings import MARGIN, Surroundings
from torch_blindinpaint.ops.padding import pad_reflect
from torch_blindinpaint.ops.sliding import median_of_five, trim, window_max, window_min

_BORDER = 27  # the largest offset
_INNER, _NEAR = 25, 49  # the pixels of the 5×5 and the 7×7 window
_LINES, _LONG_LINES = (1, 2, 3, 5, 9), (4, 7, 13, 19)  # distances along the row and the column
_KNOWN = (2, 4, 9, 18, 27)

#: How far from a pixel its features look, through the statistics too.
FEATURE_REACH = _BORDER + 4 + MARGIN
#: The number of features in the first revision of the network, and in the second.
FIRST_FEATURES, FEATURES = 249, 295


class Features:
    """The maps of `[planes, H, W]` frames, laid out so that any pixels can be looked up.

    The offsets are computed on the frames' device, since a CUDA graph cannot capture an upload.
    """

    def __init__(self, frame: Tensor, valid: Tensor, around: Surroundings) -> None:
        self.height, self.width = frame.shape[-2:]
        self.row, self.revised = self.width + 2 * _BORDER, around.stripes is not None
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
        kind = index_dtype(self.far)
        self.line = torch.arange(-_BORDER, _BORDER + 1, dtype=kind, device=frame.device)
        grid = self._grid(3, 1)
        rim = grid[0], grid[1:-1, ::6].flatten(), grid[-1]
        lines = self._cross(_LINES + _LONG_LINES * self.revised)
        self.close = torch.cat((grid[3, 3:4], self.square(2), *rim, lines))
        self.blocks = self.square(3, 3), self.square(3, 9)
        self.known = torch.cat((self.square(1), self._cross(_KNOWN)))
        if around.stripes is not None:
            self.stripes = F.pad(around.stripes, (_BORDER,) * 4).flatten()
            self.profiles = _line_profiles(mirrored).flatten()
            self.across = torch.cat((grid[3, 1:-1], grid[1:-1, 3]))
            self.across_profiles = torch.cat((grid[3, 1:-1], grid[1:-1, 3] + self.values.shape[0]))

    def square(self, radius: int, stride: int = 1) -> Tensor:
        """The steps to a square grid of `2 * radius + 1` points a side, without its centre."""
        steps, centre = self._grid(radius, stride).flatten(), 2 * radius * (radius + 1)
        return torch.cat((steps[:centre], steps[centre + 1 :]))

    def places(self, pixels: Tensor) -> Tensor:
        """Where the pixels, given as indices into the flattened frames, lie in the padded maps."""
        return padded_places(pixels, self.height, self.width, _BORDER).to(self.line.dtype)

    def __call__(self, pixels: Tensor) -> tuple[Tensor, Tensor]:
        """For `[N]` indices into the flattened frames, the logarithmic features and the others."""
        places = self.places(pixels)[:, None]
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
        return _signed_log(ratios), torch.cat(others, 1)

    def _grid(self, radius: int, stride: int) -> Tensor:
        line = self.line[_BORDER - radius * stride : _BORDER + radius * stride + 1 : stride]
        return line[:, None] * self.row + line

    def _cross(self, distances: tuple[int, ...]) -> Tensor:
        """The steps up, down, left and right by each distance."""
        far = torch.stack([self.line[_BORDER + distance] for distance in distances])
        return torch.stack((-far * self.row, far * self.row, -far, far), 1).flatten()


def deviation(value: Tensor, median: Tensor, background: Tensor) -> Tensor:
    """How far a value is above its median or, inside a wide defect, above the background."""
    near, wide = value - median, value - background
    return torch.where(2.01 * near.abs() >= wide.abs(), near, wide)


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
