"""The network that `Retouch` had in release 0.3, and the steps around it."""

import math
from collections.abc import Sequence
from typing import Self

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from torch_blindinpaint.backends.choice import Backend
from torch_blindinpaint.backends.network.folding import fold_planes, unfold_planes
from torch_blindinpaint.backends.network.pooling import fill_holes
from torch_blindinpaint.compat.retouch.fill import Marks, borrowed_grain, inpaint, mended
from torch_blindinpaint.layers.blind.unet import Convolution
from torch_blindinpaint.layers.inputs import Batch
from torch_blindinpaint.layers.retouch import Retouch
from torch_blindinpaint.layers.retouch.unet import Level
from torch_blindinpaint.layers.tiling import Tiling, WholeFrames, Window
from torch_blindinpaint.layers.value_range import Units
from torch_blindinpaint.ops.dtypes import as_number
from torch_blindinpaint.ops.running import running_mean
from torch_blindinpaint.ops.sliding import window_max, window_min
from torch_blindinpaint.ops.tracing import needs_grad
from torch_blindinpaint.solvers.masks import tangent
from torch_blindinpaint.solvers.result import Restoration

_PLANES, _WIDTHS, _DEPTHS = 12, (32, 48, 64, 96), (1, 1, 2, 2)
_USUAL_SIDE = 1100  # of the pictures whose marks the network knows best
_SPECK = 0.4  # the log-odds from which a single pixel is a speck


class MarkFinder(nn.Module):
    """A U-Net over brightness and colour. A large picture is also searched on a reduced copy."""

    def __init__(self) -> None:
        super().__init__()
        self.read = Convolution(4 * _PLANES, _WIDTHS[0])
        self.body = Level(_WIDTHS, _DEPTHS)
        self.write = Convolution(_WIDTHS[0], 4 * len(Marks._fields), gain=0.05)

    @classmethod
    def to_be_loaded(cls) -> Self:
        """One that is built without using up the caller's random numbers."""
        with torch.random.fork_rng(devices=[]):
            return cls()

    def forward(self, picture: Tensor, backend: Backend) -> Marks:
        """One map for a picture, or one for each channel of a stack of grey ones."""
        picture = picture.detach().clamp(-0.5, 1.5)
        size, channels, height, width = picture.shape
        if channels not in (1, 3):
            marks = self(picture.reshape(size * channels, 1, height, width), backend)
            return Marks(*(x.reshape(picture.shape) for x in marks))
        x = self.read(fold_planes([x[:, 0] for x in _planes(picture)], backend), backend)
        x = self.write(self.body(x, backend), backend)
        outputs = unfold_planes(x, height, width, backend)
        logits, stuck, opacity, offset = outputs.unsqueeze(2).to(picture.dtype).unbind(0)
        return Marks(4 * logits - 4, 4 * stuck - 8, (2 * opacity + 1).sigmoid(), offset / 10)

    def restore(self, layer: Retouch, batch: Batch) -> Restoration:
        """What `layer.solve` gives for the batch. Without a `data_range`, pictures span [0, 1]."""
        units = Units.of(layer.data_range, layer.mean, layer.std)
        picture = _without(units.to_unit(batch.f), batch.bad, layer.backend)
        wide, (size, scale) = None, _sizes(picture.shape)
        if scale > 1:
            small = F.avg_pool2d(picture.detach(), scale, ceil_mode=True)
            whole = slice(0, None), slice(0, None)
            wide = _enlarged(self(small, layer.backend).logits, scale, whole, picture)
        image, trusted = self._retouch(layer, picture, batch.bad, wide, size, scale)
        image = torch.where(trusted > 0.5, batch.f, units.from_unit(image))
        if needs_grad(trusted):  # what flagging a pixel does to it, or would do
            smooth = units.from_unit(running_mean(picture.detach(), 2))
            change = torch.where(trusted > 0.5, smooth, image) - batch.f
            image = image - tangent(trusted) * change.detach()
        return Restoration.without_energy(image, trusted)

    def in_tiles(self, layer: Retouch, frames: WholeFrames) -> Tiling:
        """What `layer.in_tiles` gives."""
        coarse, (size, scale) = None, _sizes(frames.shape)
        if scale > 1:
            small = Batch.of(_reduced(frames, scale))
            coarse = self(_without(small.f, small.bad, layer.backend), layer.backend).logits

        def solve(f: Tensor, ignore: Tensor | None, window: Window) -> Restoration:
            batch = Batch.of(f)
            wide = None if coarse is None else _enlarged(coarse, scale, window, f)
            picture = _without(batch.f, batch.bad, layer.backend)
            image, trusted = self._retouch(layer, picture, batch.bad, wide, size, scale)
            return Restoration.without_energy(torch.where(trusted < 0.5, image, f), trusted)

        return Tiling(solve, 64, 16, side=800, clamped=True)

    def _retouch(
        self,
        layer: Retouch,
        picture: Tensor,
        unread: Tensor | None,
        wide: Tensor | None,
        size: float,
        scale: int,
    ) -> tuple[Tensor, Tensor]:
        """Every pixel as it would be mended, and Λ. `wide` has the log-odds on the reduced copy."""
        marks, threshold = self(picture, layer.backend), layer.threshold
        bar = math.log(threshold / (1 - threshold)) if threshold < 1 else math.inf
        marks, opaque = marks._replace(logits=marks.logits.maximum(marks.stuck - _SPECK)), unread
        if wide is not None:
            # A finer scan has no more marks, so each of its pixels is less likely to start one.
            # A copy that is smaller than usual makes marks of the scene's details, and counts less.
            wide = wide - 4 * math.log(max(1, scale / size))
            marks = marks._replace(logits=(marks.logits - 2 * math.log(size)).maximum(wide))
            opaque = wide > bar if unread is None else unread | (wide > bar)
        excess = marks.logits - bar
        # A mark is soft: its doubtful rim goes with it, and the mending fades out there.
        holes = (window_max(F.pad(excess, (1,) * 4), 3) > 0) & (excess > -1)
        amount = (1.5 * excess.detach().sigmoid()).clamp(max=1).where(marks.stuck <= _SPECK, 1)
        trusted = as_number(~holes, picture.dtype)
        if needs_grad(marks.logits):
            trusted = trusted - tangent(marks.logits.sigmoid())
        if opaque is not None:
            opacity, offset = marks.opacity.where(~opaque, 1), marks.offset.where(~opaque, 0)
            marks, holes = marks._replace(opacity=opacity, offset=offset), holes | opaque
            amount = amount.where(~opaque, 1)
        fill = inpaint(picture, holes, layer.backend)
        # The network's correction alone leaves a trace that the eye follows along a scratch.
        image = (mended(picture, fill, marks) + fill) / 2
        image = image + borrowed_grain(picture, holes, (1 + marks.opacity) / 2 * holes, scale)
        image = picture.lerp(image.clamp(fill.clamp(max=0), fill.clamp(min=1)), amount)
        trusted = trusted.expand_as(picture)
        return image, trusted if unread is None else trusted.masked_fill(unread, 0)


def _without(picture: Tensor, unread: Tensor | None, backend: Backend) -> Tensor:
    if unread is None:
        return picture
    return fill_holes(picture.masked_fill(unread, 0), as_number(~unread, picture.dtype), backend)


def _sizes(shape: Sequence[int]) -> tuple[float, int]:
    """A picture's side over the usual one, and how many times to reduce it for the copy.

    An export with a free size has no reduced copy.
    """
    pixels = shape[-2] * shape[-1]
    if torch.compiler.is_exporting() and not isinstance(pixels, int):
        return 1, 1
    size = math.sqrt(pixels) / _USUAL_SIDE
    return (size, max(2, round(size))) if size > 1.2 else (1, 1)


def _enlarged(coarse: Tensor, scale: int, window: Window, like: Tensor) -> Tensor:
    """The part of a reduced map that lies in a window of the frame, at full size."""
    for dim, part in zip((2, 3), window, strict=True):
        places = torch.arange(like.shape[dim], device=like.device) + part.start
        places = ((places + 0.5) / scale - 0.5).clamp(0, coarse.shape[dim] - 1)
        below, above = (coarse.index_select(dim, x.long()) for x in (places.floor(), places.ceil()))
        coarse = below.lerp(above, places.frac().to(coarse).view(-1, *[1] * (3 - dim)))
    return coarse


def _planes(picture: Tensor) -> list[Tensor]:
    """Brightness and colour, their details, ridges along rows and columns, and top-hats."""
    red, green, blue = picture.expand(-1, 3, -1, -1).split(1, 1)
    grey, warm, tint = (red + green + blue) / 3, red - blue, green - (red + blue) / 2
    detail = grey - running_mean(grey, 2)
    grain = running_mean((grey - running_mean(grey, 1)).abs(), 2) + 0.004
    relative = detail / grain
    colours = torch.cat((warm, tint), 1)
    spots = (colours - running_mean(colours, 2)).abs().sum(1, keepdim=True)
    # Averaging along a scratch lifts it out of the grain. The cap keeps specks from doing so.
    capped = relative.clamp(-4, 4)
    upright, level = (running_mean(capped, 3, (dim,)) for dim in (-2, -1))
    details = _squashed(12 * detail), _squashed(relative / 2), _squashed(8 * spots)
    # A white mark shows best in the darkest channel, and a black one in the lightest.
    ends = torch.cat((picture.amin(1, keepdim=True), -picture.amax(1, keepdim=True)), 1)
    hats = _squashed(10 * torch.cat((_top_hat(ends, 3), _top_hat(ends, 7)), 1))
    return [2 * grey - 1, 3 * warm, 4 * tint, *details, upright, level, *hats.split(1, 1)]


def _top_hat(x: Tensor, side: int) -> Tensor:
    """The height of whatever is bright and narrower than `side`. An edge has none."""
    return x - window_max(window_min(F.pad(x, (side - 1,) * 4, mode="replicate"), side), side)


def _squashed(x: Tensor) -> Tensor:
    return x * (1 + x.abs()).rsqrt()


def _reduced(frames: WholeFrames, factor: int) -> Tensor:
    """The frames, reduced a strip at a time to save memory."""
    rows = 64 * factor
    tops = range(0, frames.shape[2], rows)
    strips = (frames.part((slice(top, top + rows), slice(None))) for top in tops)
    return torch.cat([F.avg_pool2d(strip, factor, ceil_mode=True) for strip in strips], 2)
