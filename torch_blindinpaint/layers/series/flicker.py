"""Bring a film frame's warped neighbours to its own brightness.

Flicker differs across the frame and between shadows and highlights. So a neighbour's correction is
a polynomial in its value and in the position, plus a smooth offset. It is fitted to the means of
blocks, with weights that leave out dirt and moving things.
"""

import math

import torch
from torch import Tensor

from torch_blindinpaint.layers.series.exposure import (
    clipped_pixels,
    estimate_gain,
    plane_median,
    smooth_median,
    with_clipping,
)
from torch_blindinpaint.ops.blocks import block_means
from torch_blindinpaint.ops.warp import resized

_BLOCKS = 44  # along a side
_OFFSET_CELLS = 10  # along a side
_STEPS, _RIDGE = 3, 1e-4  # of the reweighted least squares


def match_flicker(frame: Tensor, others: Tensor, valid: Tensor) -> Tensor:
    """`[N, K, C, H, W]` neighbours, as bright as the `[N, C, H, W]` frame.

    The correction is fitted to the `valid` pixels, and has no gradient.
    """
    frame, raw = frame.detach().unsqueeze(1), others.detach()
    side = math.ceil(math.sqrt(frame.shape[-2] * frame.shape[-1]) / _BLOCKS)
    own, their, share = (block_means(x, side) for x in (frame, raw, valid.to(raw.dtype)))
    centre = plane_median(their)
    span = (their - centre).abs().amax((3, 4), True).clamp(min=torch.finfo(raw.dtype).tiny)
    is_sound = (share > 0.99) & ~clipped_pixels(own) & ~clipped_pixels(their)
    own, their = (x.where(is_sound, torch.nan) for x in (own, their))
    offset, slope, curve = _fitted((own - their) / span, (their - centre) / span)

    offset, slope = (
        resized(x.flatten(0, 1), raw.shape[3:]).view(raw.shape) for x in (offset, slope)
    )
    level = ((raw - centre) / span).clamp(-1, 1)
    correction = offset.addcmul(level, slope.addcmul(level, curve))
    return with_clipping(frame, raw, others.addcmul(span, correction))


def _fitted(change: Tensor, level: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Two smooth maps and a number, for which `change ≈ offset + slope·level + curve·level²`."""
    y, x = (
        torch.linspace(-1, 1, n, device=level.device, dtype=level.dtype) for n in level.shape[3:]
    )
    y, x, v = torch.broadcast_tensors(y.unsqueeze(1), x, level.nan_to_num(0))
    terms = [torch.ones_like(v), x, y, x * x, x * y, y * y, v, v * x, v * y, v * v]
    basis = torch.stack(terms, 3).flatten(4)
    ridge = _RIDGE * basis.shape[4] * torch.eye(len(terms), device=v.device, dtype=v.dtype)

    noise = plane_median((change - change.roll(1, -1)).abs())
    gain = estimate_gain(change + level, level, noise, noise)
    rest = change - (gain - 1) * level
    start = plane_median(rest).nan_to_num(0)
    rest = residual = rest - start
    for _ in range(_STEPS):
        # Flicker may change a highlight by a part of its contrast. Dirt changes it by far more.
        scale = 3 * plane_median(residual.abs()) + 0.1 * v.abs() + 1e-4
        weight = (1 + (residual / scale) ** 2).pow(-2).nan_to_num(0).flatten(3).unsqueeze(3)
        weighted, target = weight * basis, rest.nan_to_num(0, 0, 0).flatten(3).unsqueeze(4)
        factors = torch.linalg.solve_ex(weighted @ basis.mT + ridge, weighted @ target).result
        residual = rest - (factors.mT @ basis).view(v.shape)
    linear, across, down, curve = factors[..., 6:, :].split(1, 3)
    slope = linear + across * x + down * y
    offset = start + (factors[..., :6, :].mT @ basis[..., :6, :]).view(v.shape)
    remainder = smooth_median(residual, _OFFSET_CELLS).flatten(0, 1)
    return offset + resized(remainder, v.shape[3:]).view(v.shape), slope + gain - 1, curve
