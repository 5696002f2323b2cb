"""The two steps with a trained mask step, for dust, hairs, scratches and hot pixels."""

import math
from collections.abc import Sequence
from typing import ClassVar

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor, nn

from torch_blindinpaint.backends.choice import Backend, check_backend
from torch_blindinpaint.backends.network.pooling import fill_holes
from torch_blindinpaint.layers.inputs import Batch, warn_if_out_of_range
from torch_blindinpaint.layers.retouch.fill import borrowed_grain, inpaint, mended
from torch_blindinpaint.layers.retouch.network import MarkFinder, Marks
from torch_blindinpaint.layers.storage import load_packaged_weights
from torch_blindinpaint.layers.tiling import Tiling, WholeFrames, Window
from torch_blindinpaint.layers.value_range import DataRange, Units, checked_range
from torch_blindinpaint.ops.dtypes import as_number
from torch_blindinpaint.ops.running import running_mean
from torch_blindinpaint.ops.sliding import window_max
from torch_blindinpaint.ops.tracing import needs_grad
from torch_blindinpaint.solvers.alternation import Restoration
from torch_blindinpaint.solvers.masks import tangent

_USUAL_SIDE = 1100  # of the pictures whose marks the network knows best
_SPECK = 0.4  # the log-odds of a speck that about 2 of 100 clean photographs reach


class Retouch(nn.Module):
    """Remove dust, hairs, scratches, cracks and hot pixels, and return all else bit for bit.

    A U-Net flags the marks, and says how opaque each is. Opaque ones are filled by minimising the
    total variation, with grain from nearby, and translucent ones are partly subtracted. A picture
    of more than 1.7 megapixels is also searched on a reduced copy, so the size of its marks is no
    matter. One or three channels are a picture; of any other number, each is a grey one. See
    docs/retouching.md.

    The mask is hard. The weights get a straight-through gradient, and `f` gets the exact gradient
    for the network's answer.

    Args:
        threshold: The probability of a mark above which a pixel is flagged, with its less certain
            neighbours. Lower it to miss less, and raise it to harm less. At 1, only the known bad
            pixels are filled.
        pretrained: Load the weights that ship in the package; see docs/model-card-retouch.md.
        data_range: The value of white, or `(black, white)`. By default images span [0, 1].
        mean: With `std`, the arguments of the `Normalize` that the images have been through.
        std: One number, or one for each channel.
        backend: `"auto"`, `"torch"` (the reference), `"numba"` or `"triton"`.

    Examples:
        >>> clean = torch.linspace(0.2, 0.6, 64).expand(2, 3, 64, 64)
        >>> dusty = clean.clone()
        >>> dusty[..., 30:32, 20] += 0.3
        >>> with torch.inference_mode():
        ...     bool((Retouch()(dusty) - clean).abs().max() < 0.1)
        True
    """

    stored_options: ClassVar[tuple[str, ...]] = ("threshold", "data_range", "mean", "std")

    def __init__(
        self,
        threshold: float = 0.5,
        pretrained: bool = True,
        data_range: DataRange | None = None,
        mean: float | Sequence[float] | None = None,
        std: float | Sequence[float] | None = None,
        backend: Backend = "auto",
    ) -> None:
        super().__init__()
        if not isinstance(threshold, int | float | np.floating) or not 0 < threshold <= 1:
            raise ValueError(f"threshold must be a probability in (0, 1], got {threshold!r}")
        check_backend(backend)
        self.threshold: float = threshold
        self.backend: Backend = backend
        self.data_range, self.mean, self.std = checked_range(data_range, mean, std)
        with torch.random.fork_rng(devices=[], enabled=pretrained):
            self.network = MarkFinder()
        if pretrained:
            load_packaged_weights(self, "retouch.pt")

    def extra_repr(self) -> str:
        options = {name: getattr(self, name) for name in (*self.stored_options, "backend")}
        return ", ".join(f"{name}={x!r}" for name, x in options.items() if x is not None)

    def forward(
        self, f: Tensor, *, known_bad: Tensor | None = None, ignore: Tensor | None = None
    ) -> Tensor:
        """`f` without its marks. See `solve`."""
        return self.solve(f, known_bad=known_bad, ignore=ignore).image

    def solve(
        self, f: Tensor, *, known_bad: Tensor | None = None, ignore: Tensor | None = None
    ) -> Restoration:
        """Restore `f`, a float `[..., C, H, W]` tensor. There is no objective: `energy` is empty.

        Args:
            f: The picture. Its NaN and infinite pixels count as known bad ones.
            known_bad: A boolean mask, broadcast against `f`, of pixels to fill in any case.
            ignore: The same, of pixels without data. They are never read, flagged or changed, even
                if they are NaN or known to be bad.
        """
        batch, units = Batch.of(f, known_bad), Units.of(self.data_range, self.mean, self.std)
        unread, ignored = batch.bad, None
        if ignore is not None:
            ignored = batch.ignored(ignore)
            unread = ignored if unread is None else unread | ignored
        picture = self._without(units.to_unit(batch.f), unread)
        warn_if_out_of_range(picture, "give the layer its data_range, or its mean and std")
        wide, (size, scale) = None, _sizes(picture.shape)
        if scale > 1:
            small = F.avg_pool2d(picture.detach(), scale, ceil_mode=True)
            whole = slice(0, None), slice(0, None)
            wide = _enlarged(self._judge(small).logits, scale, whole, picture)
        image, trusted, _ = self._retouch(picture, self._judge(picture), unread, wide, size, scale)
        if ignored is not None:
            trusted = trusted.masked_fill(ignored, 1)
        image, trusted = batch.like_input(units.from_unit(image)), batch.like_input(trusted)
        kept = f
        if needs_grad(trusted):  # what flagging a pixel does to it, or would do
            smooth = batch.like_input(units.from_unit(running_mean(picture.detach(), 2)))
            change = torch.where(trusted > 0.5, smooth, image) - batch.like_input(batch.f)
            kept, image = (x - tangent(trusted) * change.detach() for x in (f, image))
        energy = picture.new_empty(0, *batch.shape[:-3])
        return Restoration(torch.where(trusted > 0.5, kept, image), trusted, energy)

    def in_tiles(self, frames: WholeFrames) -> Tiling:
        """For `restore`: every tile is given the marks on the whole frame's reduced copy."""
        coarse, (size, scale) = None, _sizes(frames.shape)
        if scale > 1:
            small = Batch.of(frames.reduced(scale))
            coarse = self._judge(self._without(small.f, small.bad)).logits

        def solve(f: Tensor, _: Tensor | None, window: Window) -> Restoration:
            batch = Batch.of(f)
            wide = None if coarse is None else _enlarged(coarse, scale, window, f)
            picture = self._without(batch.f, batch.bad)
            marks = self._judge(picture)
            image, trusted, _ = self._retouch(picture, marks, batch.bad, wide, size, scale)
            return Restoration.without_energy(torch.where(trusted < 0.5, image, f), trusted)

        return Tiling(solve, 4 * MarkFinder.stride, MarkFinder.stride, side=800, clamped=True)

    def _without(self, picture: Tensor, unread: Tensor | None) -> Tensor:
        if unread is None:
            return picture
        known = as_number(~unread, picture.dtype)
        return fill_holes(picture.masked_fill(unread, 0), known, self.backend)

    def _judge(self, picture: Tensor) -> Marks:
        """One map for a picture, or one for each channel of a stack of grey ones."""
        picture = picture.detach().clamp(-0.5, 1.5)
        size, channels, height, width = picture.shape
        if channels in (1, 3):
            return self.network(picture, self.backend)
        marks = self.network(picture.reshape(size * channels, 1, height, width), self.backend)
        return Marks(*(x.reshape(picture.shape) for x in marks))

    def _retouch(
        self,
        picture: Tensor,
        marks: Marks,
        unread: Tensor | None,
        wide: Tensor | None,
        size: float,
        scale: int,
    ) -> tuple[Tensor, Tensor, Marks]:
        """Every pixel as it would be mended, and Λ. `wide` has the log-odds on the reduced copy."""
        bar = math.log(self.threshold / (1 - self.threshold)) if self.threshold < 1 else math.inf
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
        fill = inpaint(picture, holes, self.backend)
        # The network's correction alone leaves a trace that the eye follows along a scratch.
        image = (mended(picture, fill, marks) + fill) / 2
        image = image + borrowed_grain(picture, holes, (1 + marks.opacity) / 2 * holes, scale)
        image = picture.lerp(image.clamp(fill.clamp(max=0), fill.clamp(min=1)), amount)
        trusted = trusted.expand_as(picture)
        return image, trusted if unread is None else trusted.masked_fill(unread, 0), marks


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
