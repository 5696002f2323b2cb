"""Moving an image along a flow. Flows are `[N, 2, H, W]`: pixels to the right, then downwards."""

import torch
import torch.nn.functional as F
from torch import Tensor


def warp(image: Tensor, flow: Tensor, mode: str = "bilinear") -> Tensor:
    """Read `[N, C, H, W]` images at each pixel's position plus its flow, interpolated by `mode`.

    Beyond the image, the nearest pixel of its border is read.

    Examples:
        >>> flow = torch.tensor([0.5, 0.0]).view(1, 2, 1, 1).expand(1, 2, 1, 4)
        >>> warp(torch.arange(4.0).view(1, 1, 1, 4), flow)
        tensor([[[[0.5000, 1.5000, 2.5000, 3.0000]]]])
    """
    grid = torch.stack(_targets(flow), -1)
    return F.grid_sample(image, grid, mode, padding_mode="border", align_corners=False)


def stays_inside(flow: Tensor) -> Tensor:
    """`[N, 1, H, W]`: whether the flow ends within the image."""
    x, y = _targets(flow)
    return (x.abs().maximum(y.abs()) <= 1).unsqueeze(1)


def resized(image: Tensor, size: tuple[int, ...]) -> Tensor:
    """Bilinear interpolation to another height and width."""
    return F.interpolate(image, tuple(size), mode="bilinear", align_corners=False)


def resized_flow(flow: Tensor, size: tuple[int, ...]) -> Tensor:
    """The same motion, for the images at another height and width."""
    x, y = flow[:, 0] * (size[1] / flow.shape[3]), flow[:, 1] * (size[0] / flow.shape[2])
    return resized(torch.stack([x, y], 1), size)


def _targets(flow: Tensor) -> tuple[Tensor, Tensor]:
    """Where the flow ends, in coordinates that are −1 and 1 at the image's edges."""
    height, width = flow.shape[2:]
    columns, rows = (
        (2 * torch.arange(n, device=flow.device, dtype=flow.dtype) + 1) / n - 1
        for n in (width, height)
    )
    return columns.add(flow[:, 0], alpha=2 / width), rows[:, None].add(flow[:, 1], alpha=2 / height)
