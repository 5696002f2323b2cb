"""What the layers for sequences share: their input, and the loop over its frames."""

import math
from collections.abc import Callable
from typing import ClassVar

import torch
from torch import Tensor

from torch_blindinpaint.layers.base import RestoringLayer
from torch_blindinpaint.layers.inputs import Batch
from torch_blindinpaint.layers.series.neighbours import REACH, Clips
from torch_blindinpaint.layers.tiling import Tiling, WholeFrames, Window
from torch_blindinpaint.solvers.result import Restoration

# How many values are restored together. On the CPU they should fit in the cache.
_AT_ONCE_ON_CPU, _AT_ONCE = 2**17, 2**22


class SeriesLayer(RestoringLayer):
    """A layer on `[..., T, C, H, W]` that compares each frame with its neighbours in time."""

    #: A frame's result depends on no more than this many frames before it, and as many after it.
    frames_needed: ClassVar[int] = REACH

    #: For `restore`: the values need no scaling.
    any_units: ClassVar[bool] = True

    #: Takes the clips and some of their frames' numbers. For those frames of all clips, it returns
    #: the `[N, C, H, W]` values to fill in, and a boolean mask of where to do so.
    _repair: Callable[[Clips, range], tuple[Tensor, Tensor]]

    def solve(
        self,
        f: Tensor,
        *,
        known_bad: Tensor | None = None,
        ignore: Tensor | None = None,
        frames: slice = slice(None),
    ) -> Restoration:
        """Restore `f`, a float `[..., T, C, H, W]` tensor. `energy` is empty.

        Args:
            f: One or more clips of `T` frames, in any units. NaN and infinite pixels count as known
                bad ones.
            known_bad: A boolean mask, broadcast against `f`, of pixels to fill in any case.
            ignore: The same, of pixels without data. They are never read, flagged or changed.
            frames: Restore and return only these consecutive frames, and read the others as their
                neighbours. This is how a long clip is restored in parts.
        """
        if isinstance(f, Tensor) and f.ndim < 4:
            raise ValueError(
                f"f must have shape [..., T, C, H, W], got {tuple(f.shape)}; "
                "for grey frames [T, H, W] pass f[:, None]"
            )
        if not isinstance(frames, slice) or frames.step not in (None, 1):
            raise ValueError(f"frames must be a slice of consecutive frames, got {frames!r}")
        whole = Batch.of(f, known_bad, ignore)
        masks = (x if x is None else x.view(f.shape) for x in (whole.bad, whole.ignore))
        batch = Batch.of(*(x if x is None else x[..., frames, :, :, :] for x in (f, *masks)))  # type: ignore[arg-type]
        if batch.f.shape[0] == 0:
            return batch.restoration(Restoration.without_energy(batch.f, batch.f))

        shape = math.prod(f.shape[:-4]), *f.shape[-4:]
        clips = Clips(whole.f.view(shape), None if whole.bad is None else whole.bad.view(shape))
        wanted, per_frame = range(shape[1])[frames], clips.values[:, 0].numel()
        step = max(1, (_AT_ONCE_ON_CPU if f.is_cpu else _AT_ONCE) // per_frame)
        images, flags = [], []
        with torch.autocast("cpu" if f.is_meta else f.device.type, enabled=False):
            for part in (wanted[k : k + step] for k in range(0, len(wanted), step)):
                fill, flagged = self._repair(clips, part)
                image = torch.where(flagged, fill, clips.frames(part)[0])
                images.append(image.unflatten(0, (shape[0], -1)))
                flags.append(flagged.expand_as(image).unflatten(0, (shape[0], -1)))
        image, flagged = (torch.cat(parts, 1).flatten(0, 1) for parts in (images, flags))
        return batch.restoration(Restoration.without_energy(image, (~flagged).to(image.dtype)))

    def in_tiles(self, frames: WholeFrames) -> Tiling:
        """For `restore`: each tile is restored with the same part of the neighbouring frames."""

        def solve(f: Tensor, ignore: Tensor | None, window: Window) -> Restoration:
            return self.solve(frames.part(window), frames=frames.own)

        return Tiling(solve, overlap=96, alignment=2, side=1100)
