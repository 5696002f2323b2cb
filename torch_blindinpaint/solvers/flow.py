"""Optical flow from coarse to fine, which dirt and flicker do not lead astray.

The flow is one vector for each cell of 4×4 pixels. At each level of a pyramid a cell first tries
the vectors of other cells, which keeps the edges of moving things sharp. Then Lucas-Kanade steps
refine it. Large differences count for little in both, as they may be dirt. A cell for which no
vector fits takes the motion of its surroundings.
"""

import torch
import torch.nn.functional as F
from torch import Tensor

from torch_blindinpaint.ops.blocks import block_means
from torch_blindinpaint.ops.running import running_mean
from torch_blindinpaint.ops.sliding import sum_of_nine
from torch_blindinpaint.ops.warp import resized, resized_flow, warp

_CELL = 4
_COARSEST = 12  # the pyramid ends before its shorter side falls below this many pixels
# These three are in units of an image's mean absolute deviation.
_OUTLIER = 0.4  # a difference of this size has half the weight
_FLAT = 0.02  # where the slope is less than this for each pixel, the coarser level's flow stands
_BETTER = 0.01  # another cell's vector must lower the mean difference by this much


def estimate_flow(first: Tensor, second: Tensor) -> Tensor:
    """The `[N, 2, H, W]` flow for which `warp(second, flow)` looks like `first`.

    Both are grey `[N, 1, H, W]` images in any units, which may differ in brightness and contrast.

    Examples:
        >>> y, x = torch.meshgrid(torch.arange(48.0), torch.arange(64.0), indexing="ij")
        >>> first, second = ((((x - s) / 7).sin() * (y / 6).cos())[None, None] for s in (0, 2))
        >>> round(estimate_flow(first, second)[0, 0].median().item())
        2
    """
    pyramid = [standardised(torch.cat([first, second], 1))]
    while min(pyramid[-1].shape[2:]) >= 2 * _COARSEST:
        pyramid.append(_halved(pyramid[-1]))
    flow = torch.zeros_like(pyramid[-1])
    for pair in reversed(pyramid):
        flow = resized_flow(flow, pair.shape[2:])
        target, source = (pair - 0.8 * _surroundings(pair)).split(1, 1)
        cells = block_means(flow, _CELL)
        cells = _refined(target, source, cells)
        for distance in (3, 1) if pair is not pyramid[0] else (2,):
            cells = _best_of_others(target, source, cells, distance)
        cells = _refined(target, source, cells)
        cells = _without_mismatches(target, source, cells)
        flow = resized(cells, pair.shape[2:])
    return flow


def standardised(images: Tensor) -> Tensor:
    """Each plane with a mean of 0 and a mean absolute deviation of 1, unless it is constant."""
    centred = images - images.mean((2, 3), keepdim=True)
    deviation = centred.abs().mean((2, 3), keepdim=True)
    return centred / deviation.clamp(min=torch.finfo(images.dtype).tiny)


def _refined(target: Tensor, source: Tensor, cells: Tensor) -> Tensor:
    """One damped Lucas-Kanade step, for the 3×3 cells around each cell."""
    flow = resized(cells, target.shape[2:])
    moved = warp(source, flow)
    difference = target - moved
    both = F.pad(target + moved, (1,) * 4, "replicate")
    dx = (both[..., 1:-1, 2:] - both[..., 1:-1, :-2]) / 4
    dy = (both[..., 2:, 1:-1] - both[..., :-2, 1:-1]) / 4
    weight = 1 / (1 + (difference / _OUTLIER) ** 2)
    # To first order, the right flow (u, v) has dx·u + dy·v = wanted.
    wanted = difference + dx * flow[:, :1] + dy * flow[:, 1:]
    wx, wy = weight * dx, weight * dy
    products = torch.cat([wx * dx, wx * dy, wy * dy, wx * wanted, wy * wanted], 1)
    xx, xy, yy, x, y = _window_means(products).unbind(1)
    usual, damping = _mean_of_nine(cells), _FLAT**2
    xx, yy, x, y = xx + damping, yy + damping, x + damping * usual[:, 0], y + damping * usual[:, 1]
    determinant = (xx * yy - xy * xy).clamp(min=damping**2)
    solved = torch.stack([yy * x - xy * y, xx * y - xy * x], 1) / determinant.unsqueeze(1)
    return solved.clamp(cells - 2, cells + 2)


def _best_of_others(target: Tensor, source: Tensor, cells: Tensor, distance: int) -> Tensor:
    """Each cell's vector, or that of a cell `distance` away if it fits clearly better."""

    def cost(vectors: Tensor) -> Tensor:
        difference = (target - warp(source, resized(vectors, target.shape[2:]))).abs()
        return _window_means(difference.clamp(max=3 * _OUTLIER))

    best, least = cells, cost(cells) - _BETTER
    padded, (rows, columns) = F.pad(cells, (distance,) * 4, "replicate"), cells.shape[2:]
    for top, left in ((0, 1), (2, 1), (1, 0), (1, 2)):
        other = padded.narrow(2, top * distance, rows).narrow(3, left * distance, columns)
        others_cost = cost(other)
        best, least = torch.where(others_cost < least, other, best), least.minimum(others_cost)
    return best


def _without_mismatches(target: Tensor, source: Tensor, cells: Tensor) -> Tensor:
    """Where no vector fits, as under dirt, a cell moves with those around it that do fit."""
    difference = target - warp(source, resized(cells, target.shape[2:]))
    error = _window_means(difference.square())
    usual = error.sqrt().mean((2, 3), keepdim=True).square()
    trust = (1 + (error / (4 * usual + _FLAT**2)) ** 2).pow(-2) + 1e-9
    sums = running_mean(torch.cat([trust * cells, trust], 1), 2)
    return (sums[:, :2] / sums[:, 2:]).lerp(cells, trust)


def _halved(images: Tensor) -> Tensor:
    height, width = images.shape[2:]
    return resized(_mean_of_nine(images), (height // 2, width // 2))


def _mean_of_nine(images: Tensor) -> Tensor:
    return sum_of_nine(F.pad(images, (1,) * 4, "replicate")) / 9


def _window_means(images: Tensor) -> Tensor:
    return _mean_of_nine(block_means(images, _CELL))


def _surroundings(images: Tensor) -> Tensor:
    """The local brightness, most of which is subtracted because flicker changes it."""
    return resized(_mean_of_nine(_window_means(images)), images.shape[2:])
