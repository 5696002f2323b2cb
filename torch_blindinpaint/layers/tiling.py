"""How a layer tells `restore` to run it on large frames.

A layer may have a method `in_tiles(frames: WholeFrames) -> Tiling`, in which it measures what it
needs to know of the whole frames. With `any_units = True` it is given the values as they are, and
otherwise scaled to [0, 1]. A layer without either is run through `solve`, or simply called.

Of a result's `extras`, `restore` reads two. Where `"evidence"` is above zero, an outlier is beyond
doubt; without it, every outlier is. `"spots"` marks what was left in doubt, for the report.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from torch import Tensor

from torch_blindinpaint.detectors.noise_levels.estimate import Levels
from torch_blindinpaint.solvers.result import Restoration

Window = tuple[slice, slice]


class WholeFrames(NamedTuple):
    """What a layer may ask about `[N, C, H, W]` frames. Unknown pixels are NaN."""

    shape: tuple[int, ...]
    patches: Callable[[int], Tensor]  #: `[N, P, C, h, w]`, a sample of about that many values
    levels: Callable[[], Sequence[Levels]]  #: each frame's noise, as counted on the host
    kernel: Tensor | None  #: a blur to undo
    #: That part of the frames. A layer with `frames_needed` gets so many more on either side,
    part: Callable[[Window], Tensor]
    own: slice  #: and is to restore these among them


class Tiling(NamedTuple):
    """A layer, ready for the tiles of some frames."""

    #: Takes a tile, the mask of its ignored pixels, and its place in the frame.
    solve: Callable[[Tensor, Tensor | None, Window], Restoration]
    overlap: int = 32
    alignment: int = 24  #: tiles start at multiples of this, so that the layer's grids line up
    side: int = 0  #: tiles are at least this large, if the layer needs little memory
    clamped: bool = False  #: values far outside [0, 1] would throw the layer off
    #: The kind of damage that the layer itself keeps to. For any other kind that the caller names,
    #: `restore` unflags each pixel that this kind cannot explain.
    noise: str | None = None
