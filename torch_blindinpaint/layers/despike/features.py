"""What the network of `Despike` sees of a pixel: differences around it, free of any unit.

A dark pixel is turned over and seen as a bright one, and one input says which it was.
"""

from collections.abc import Iterable
from itertools import product

import torch
import torch.nn.functional as F
from torch import Tensor

from torch_blindinpaint.layers.despike.surroundings import MARGIN, Surroundings
from torch_blindinpaint.ops.sliding import window_max, window_min

Offsets = list[tuple[int, int]]


def square(radius: int, stride: int = 1) -> Offsets:
    """The offsets of a square grid of `2 * radius + 1` points a side, without its centre."""
    steps = range(-radius * stride, radius * stride + 1, stride)
    return [offset for offset in product(steps, steps) if offset != (0, 0)]


def _cross(distances: Iterable[int]) -> Offsets:
    return [offset for d in distances for offset in ((-d, 0), (d, 0), (0, -d), (0, d))]


_INNER = [(0, 0), *square(2)]
_NEAR = _INNER + [offset for offset in square(3) if offset not in _INNER]
_LINES = _cross((1, 2, 3, 5, 9))  # a stuck row or column repeats its value exactly
# The extremes of 3×3 and of 9×9 blocks show whether a thin line goes on, at whatever angle.
_MIDDLE, _FAR = square(3, 3), square(3, 9)
_KNOWN = square(1) + _cross((2, 4, 9, 18, 27))
_BORDER = 27  # the largest offset

#: How far from a pixel its features look, through the statistics too.
FEATURE_REACH = _BORDER + 4 + MARGIN
FEATURES = len(_NEAR + 2 * _INNER + _LINES + _MIDDLE + _FAR + _KNOWN) + 6


class Features:
    """The maps of `[planes, H, W]` frames, laid out so that any pixels can be looked up."""

    def __init__(self, frame: Tensor, valid: Tensor, around: Surroundings) -> None:
        self.height, self.width = frame.shape[-2:]
        self.row = self.width + 2 * _BORDER
        self.values = F.pad(around.mirrored, (_BORDER - MARGIN,) * 4).flatten()
        self.known = F.pad(valid, (_BORDER,) * 4).flatten()
        raised = (frame - around.background).masked_fill(~valid | around.constant, 0)
        raised = F.pad(raised, (_BORDER + 4,) * 4)
        peaks = torch.stack((window_max(raised, 3), -window_min(raised, 3)))
        self.middle, self.far = peaks[..., 3:-3, 3:-3].flatten(), window_max(peaks, 7).flatten()
        self.maps = [
            x.flatten()
            for x in (
                around.median,
                around.background,
                around.unit,
                around.roughness,
                around.step,
                around.span,
            )
        ]
        self.offsets = [self.steps(x) for x in (_NEAR + _LINES, _MIDDLE, _FAR, _KNOWN)]

    def steps(self, offsets: Offsets) -> Tensor:
        """The offsets as distances between `places`."""
        table = torch.tensor(offsets, device="cpu").to(self.values.device, non_blocking=True)
        down, across = table.unbind(1)
        return down * self.row + across

    def places(self, pixels: Tensor) -> Tensor:
        """Where the pixels, given as indices into the flattened frames, lie in the padded maps."""
        rows = pixels // self.width
        padded_rows = rows + rows // self.height * (2 * _BORDER) + _BORDER
        return padded_rows * self.row + (pixels - rows * self.width) + _BORDER

    def __call__(self, pixels: Tensor) -> Tensor:
        """`[N, FEATURES]` for `[N]` indices into the flattened frames."""
        places = self.places(pixels)[:, None]
        close, middle, far, known = self.offsets
        values = look_up(self.values, places + close)
        centre, inner = values[:, :1], values[:, : len(_INNER)]
        median, background, unit, roughness, step, span = (
            look_up(x, pixels[:, None]) for x in self.maps
        )
        height = deviation(centre, median, background)
        dark = height < 0
        sign = 1 - 2 * dark.to(height.dtype)
        side = torch.where(dark, places + self.values.shape[0], places)
        # Without noise the unit may be next to nothing, and the pixel's own height must serve.
        unit = unit + 1e-4 * height.abs()
        differences = (
            sign * (values[:, : len(_NEAR)] - background),
            sign * (inner - median),
            sign * (values[:, len(_NEAR) :] - centre),
            look_up(self.middle, side + middle),
            look_up(self.far, side + far),
            sign * (median - background),
            span,
            4 * roughness,
            4 * step,
        )
        ratios = (torch.cat(differences, 1) / unit).clamp(-1e6, 1e6)
        parts = (
            0.4 * ratios.sign() * (1 + 0.5 * ratios.abs()).log(),
            (inner - median) * (2 * sign / (span + unit)),
            (~look_up(self.known, places + known)).to(height.dtype),
            sign,
            (height.abs() / (span + unit)).clamp(max=2),
        )
        return torch.cat(parts, 1)


def deviation(value: Tensor, median: Tensor, background: Tensor) -> Tensor:
    """How far a value is above its median or, inside a wide defect, above the background."""
    near, wide = value - median, value - background
    return torch.where(2.01 * near.abs() >= wide.abs(), near, wide)


def look_up(table: Tensor, indices: Tensor) -> Tensor:
    """`table[indices]` for `[N, K]` indices, by the operator that is fastest on the CPU."""
    return table.index_select(0, indices.flatten()).unflatten(0, indices.shape)
