"""Bring a frame's neighbours to its own brightness: flicker, exposure time and sky level.

Each neighbour gets one gain and a smooth offset in each channel. All estimates are medians, so that
damage and moving things do not sway them unless they cover much of the frame.
"""

import math

import torch
import torch.nn.functional as F
from torch import Tensor

from torch_blindinpaint.ops.medians import nan_median
from torch_blindinpaint.ops.warp import resized

_SAMPLES = 2**16  # in a field of stars, few pixels show the gain
_CELLS = 6  # the offset is measured in this many cells along each side
_LEAST_PIXELS = 8  # with fewer pixels that stand out from the noise, the gain is 1
_GAIN_STEPS = 6


def match_exposure(frame: Tensor, bad: Tensor | None, others: Tensor, valid: Tensor) -> Tensor:
    """`[N, K, C, H, W]` neighbours, as bright as the `[N, C, H, W]` frame.

    The gain and the offset come from a sample of the pixels, and have no gradient.
    """
    frame, raw = frame.detach().unsqueeze(1), others.detach()
    unread = None if bad is None else bad.unsqueeze(1)
    stride = math.ceil(math.sqrt(frame.shape[-2] * frame.shape[-1] / _SAMPLES))
    own, their = _sample(frame, unread, stride), _sample(raw, ~valid, stride)
    gain = estimate_gain(own, their, _noise(frame, unread, stride), _noise(raw, ~valid, stride))
    offset = smooth_median(own - gain * their, _CELLS)
    offset = resized(offset.flatten(0, 1), others.shape[3:]).view(others.shape)
    return with_clipping(frame, raw, torch.addcmul(offset, gain, others))


def with_clipping(frame: Tensor, recorded: Tensor, matched: Tensor) -> Tensor:
    """Clipped highlights and shadows do not follow the exposure.

    So there a neighbour agrees with any value between what it recorded and its `matched` value.
    """
    is_clipped = _is_extreme(recorded) | _is_extreme(frame)
    is_between = (frame - recorded) * (frame - matched.detach()) <= 0
    return torch.where(is_clipped & is_between, frame, matched)


def plane_median(values: Tensor) -> Tensor:
    """The median over the last two dimensions, which are kept, of the values that are not NaN."""
    return nan_median(values.flatten(-2), -1, keepdim=True).unsqueeze(-1)


def clipped_pixels(values: Tensor) -> Tensor:
    """Each plane's least and greatest values, as in black borders and burnt-out skies.

    None are marked in a plane that consists of little else.
    """
    is_extreme = _is_extreme(values.where(values == values, plane_median(values)))
    return is_extreme & (is_extreme.float().mean((-2, -1), keepdim=True) < 0.75)


def _sample(frames: Tensor, unread: Tensor | None, stride: int) -> Tensor:
    """Some of the pixels. Those that are unreadable or clipped are NaN."""
    values = frames[..., ::stride, ::stride]
    if unread is not None:
        values = values.masked_fill(unread[..., ::stride, ::stride], torch.nan)
    return values.masked_fill(clipped_pixels(values), torch.nan)


def _noise(frames: Tensor, unread: Tensor | None, stride: int) -> Tensor:
    """The median step between adjacent pixels."""
    rows = frames[..., ::stride, :]
    if unread is not None:
        rows = rows.masked_fill(unread[..., ::stride, :], torch.nan)
    return plane_median((rows - rows.roll(1, -1))[..., ::stride].abs())


def _contrast(values: Tensor, noise: Tensor) -> Tensor:
    """The distance from the median where it is large enough to show a gain, and else NaN."""
    contrast = values - plane_median(values)
    return contrast.where(contrast.abs() > plane_median(contrast.abs()).fmax(4 * noise), torch.nan)


def estimate_gain(own: Tensor, their: Tensor, own_noise: Tensor, their_noise: Tensor) -> Tensor:
    """The median ratio of the contrasts of `[N, K, C, h, w]` planes, weighted by their size.

    Without those weights, the wide wings of stars would outvote their cores if the seeing changed.
    """
    own, their = _contrast(own, own_noise), _contrast(their, their_noise)
    ratios = own / their
    counts = (ratios > 0) & ratios.isfinite()
    gain = plane_median(ratios.where(counts, torch.nan))
    contrast = (own / gain).abs().minimum(their.abs()).where(counts, 0)
    ratios = ratios.where(counts, 0)
    for _ in range(_GAIN_STEPS):  # iteratively reweighted least squares
        weights = contrast / ((ratios - gain).abs() + gain / 100)
        gain = (weights * ratios).sum((3, 4), True) / weights.sum((3, 4), True)
    return gain.where((counts.sum((3, 4), True) >= _LEAST_PIXELS) & gain.isfinite(), 1)


def smooth_median(values: Tensor, count: int) -> Tensor:
    """The median in each of `count`×`count` cells, and then of the 3×3 cells around each."""
    height, width = values.shape[-2:]
    down, across = (math.ceil(n / count) for n in (height, width))
    padded = F.pad(values, (0, -width % across, 0, -height % down), value=torch.nan)
    cells = nan_median(padded.unfold(3, down, down).unfold(4, across, across).flatten(-2), -1)
    around = F.pad(cells, (1, 1, 1, 1, 0, 0), "replicate").unfold(3, 3, 1).unfold(4, 3, 1)
    return nan_median(around.flatten(-2), -1).nan_to_num(0)


def _is_extreme(frames: Tensor) -> Tensor:
    return (frames == frames.amax((-2, -1), True)) | (frames == frames.amin((-2, -1), True))
