"""A trained mask step and a trained fill, for dust, hairs, scratches and hot pixels."""

import math
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Literal, get_args

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from torch_blindinpaint.backends.choice import Backend, check_backend
from torch_blindinpaint.backends.network.pooling import fill_holes
from torch_blindinpaint.layers.base import PictureLayer
from torch_blindinpaint.layers.inputs import Batch
from torch_blindinpaint.layers.retouch.detector import Detection, MarkDetector
from torch_blindinpaint.layers.retouch.fill import HoleFiller, borrowed_grain
from torch_blindinpaint.layers.retouch.views import CELL, log_odds_from_views
from torch_blindinpaint.layers.storage import load_packaged_weights
from torch_blindinpaint.layers.tiling import Tiling, WholeFrames, Window
from torch_blindinpaint.layers.value_range import DataRange
from torch_blindinpaint.ops.dtypes import as_number
from torch_blindinpaint.ops.running import running_mean
from torch_blindinpaint.ops.sliding import window_max
from torch_blindinpaint.ops.tracing import is_readable, needs_grad
from torch_blindinpaint.solvers.masks import tangent
from torch_blindinpaint.solvers.result import Restoration

MarkSign = Literal["random", "dark", "bright"]

_SURE = 0.0  # a mark needs one pixel whose log-odds exceed the threshold's by this much
_RIM = -1.0  # the pixels next to such a one belong to the mark from this excess on


class Retouch(PictureLayer):
    """Remove dust, hairs, scratches, cracks and hot pixels, and return all else bit for bit.

    One network flags the marks, with their halos. A second one fills the flagged pixels from their
    surroundings, and wide fills get grain from nearby. The fill depends only on the picture and
    the mask, so the same mask, given as `known_bad`, gives the same result again. Nothing depends
    on the picture's size. See docs/retouching.md.

    Three channels are a colour picture, and so are the first three of four. Any other channel is
    a grey picture of its own.

    The mask is hard. The detector's weights get a straight-through gradient, and `f` gets the
    exact gradient for that mask.

    Args:
        threshold: The probability of a mark above which a pixel is flagged, with its less certain
            neighbours. Lower it to miss less, and raise it to harm less. At 1, only the known bad
            pixels are filled.
        pretrained: Load the weights that ship in the package; see docs/model-card-retouch.md.
        data_range: The value of white, or `(black, white)`. By default it is found for each sample.
        mean: With `std`, the arguments of the `Normalize` that the images have been through.
        std: One number, or one for each channel.
        backend: `"auto"`, `"torch"` (the reference), `"numba"` or `"triton"`.
        noise: `"dark"` removes only marks that are darker than the scene, as on a slide or a raw
            negative. `"bright"` removes only lighter ones, as on a print or an inverted negative.
            `"random"` removes both.

    Examples:
        >>> clean = torch.linspace(0.2, 0.6, 64).expand(2, 3, 64, 64)
        >>> dusty = clean.clone()
        >>> dusty[..., 30:32, 20] += 0.3
        >>> with torch.inference_mode():
        ...     bool((Retouch()(dusty) - clean).abs().max() < 0.1)
        True
    """

    stored_options: ClassVar[tuple[str, ...]] = ("threshold", "data_range", "mean", "std", "noise")
    migrations = "torch_blindinpaint.compat.retouch"

    def __init__(
        self,
        threshold: float = 0.5,
        pretrained: bool = True,
        data_range: DataRange | None = None,
        mean: float | Sequence[float] | None = None,
        std: float | Sequence[float] | None = None,
        backend: Backend = "auto",
        *,
        noise: MarkSign = "random",
    ) -> None:
        super().__init__(data_range, mean, std)
        if not isinstance(threshold, int | float | np.floating) or not 0 < threshold <= 1:
            raise ValueError(f"threshold must be a probability in (0, 1], got {threshold!r}")
        if noise not in get_args(MarkSign):
            raise ValueError(f"noise must be one of {get_args(MarkSign)}, got {noise!r}")
        check_backend(backend)
        self.threshold: float = threshold
        self.backend: Backend = backend
        self.noise: MarkSign = noise
        with torch.random.fork_rng(devices=[], enabled=pretrained):
            #: A layer that release 0.3 stored has that release's network here, and no `filler`.
            #: That network does all the work itself.
            self.network: Any = MarkDetector()
            self.filler: HoleFiller | None = HoleFiller()
        if pretrained:
            load_packaged_weights(self, "retouch.pt")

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
        batch = Batch.of(f, known_bad, ignore)
        if self.filler is None:
            return batch.restoration(self.network.restore(self, batch))
        picture, units = self.in_unit_range(batch)
        filled, trusted, _ = self._retouch(picture, batch.bad)
        image = torch.where(trusted > 0.5, batch.f, units.from_unit(filled))
        if needs_grad(trusted):  # what flagging a pixel does to it, or would do
            smooth = units.from_unit(running_mean(picture.detach(), 2))
            change = torch.where(trusted > 0.5, smooth, image) - batch.f
            image = image - tangent(trusted) * change.detach()
        return batch.restoration(Restoration.without_energy(image, trusted))

    def in_tiles(self, frames: WholeFrames) -> Tiling:
        """How `restore` runs the layer on large frames, which it has scaled to [0, 1]."""
        if self.filler is None:
            tiling: Tiling = self.network.in_tiles(self, frames)
            return tiling

        def solve(f: Tensor, ignore: Tensor | None, window: Window) -> Restoration:
            batch = Batch.of(f)
            filled, trusted, excess = self._retouch(batch.f, batch.bad)
            image, left = torch.where(trusted > 0.5, f, filled), _doubtful(excess[:, :1])
            return Restoration.without_energy(image, trusted, spots=left)

        return Tiling(solve, overlap=80, alignment=CELL, side=720, clamped=True, noise=self.noise)

    def _retouch(self, picture: Tensor, unread: Tensor | None) -> tuple[Tensor, Tensor, Tensor]:
        """The picture with its marks and `unread` pixels filled, Λ, and the log-odds' excess."""
        excess = torch.full_like(picture[:, :1], -math.inf)
        holes, trusted = torch.zeros_like(picture, dtype=torch.bool), torch.ones_like(picture)
        if self.threshold < 1:
            seen = picture
            if unread is not None:
                seen = fill_holes(picture, as_number(~unread, picture.dtype), self.backend)
            odds = _for_each_picture(self._log_odds, seen.detach().clamp(-0.5, 1.5))
            excess = odds - math.log(self.threshold / (1 - self.threshold))
            holes = _flagged(excess)
            trusted = as_number(~holes, picture.dtype)
            if needs_grad(odds):
                trusted = trusted - tangent(odds.sigmoid())
        if unread is not None:
            holes, trusted = holes | unread, trusted.masked_fill(unread, 0)
        if is_readable(holes) and not needs_grad(trusted) and not holes.any():
            return picture, trusted, excess
        return _for_each_picture(self._filled, picture, holes), trusted, excess

    def _log_odds(self, picture: Tensor) -> Tensor:
        return log_odds_from_views(self._judge, picture).expand_as(picture)

    def _judge(self, picture: Tensor) -> Tensor:
        found: Detection = self.network(picture, self.backend)
        if self.noise == "random":
            return found.marked
        return found.marked.minimum(found.bright if self.noise == "bright" else -found.bright)

    def _filled(self, picture: Tensor, holes: Tensor) -> Tensor:
        assert self.filler is not None
        filled: Tensor = self.filler(picture, holes, self.backend)
        return filled + borrowed_grain(filled, holes)


def _flagged(excess: Tensor) -> Tensor:
    """From the log-odds minus the threshold's. A mark is soft, so its rim needs less evidence."""
    return (window_max(F.pad(excess, (1,) * 4, value=_RIM), 3) > _SURE) & (excess > _RIM)


def _doubtful(excess: Tensor) -> Tensor:
    """The peak of each mark that falls just short of the threshold."""
    is_peak = excess == window_max(F.pad(excess, (3,) * 4, value=_RIM), 7)
    return is_peak & (excess > _RIM) & (excess <= _SURE)


def _for_each_picture(apply: Callable[..., Tensor], *images: Tensor) -> Tensor:
    """Call `apply` on the grey or colour pictures that the channels of the `images` hold."""
    size, channels, height, width = images[0].shape
    if channels in (1, 3):
        return apply(*images)
    if channels == 4:
        parts = zip(*(image.split(3, 1) for image in images), strict=True)
        return torch.cat([apply(*part) for part in parts], 1)
    greys = (image.reshape(size * channels, 1, height, width) for image in images)
    return apply(*greys).reshape(size, channels, height, width)
