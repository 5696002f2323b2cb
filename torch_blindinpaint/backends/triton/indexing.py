"""What the kernels share: moving values within a tile, and mirroring at an image's borders."""

import triton
import triton.language as tl


@triton.jit
def take(source, index):  # type: ignore[no-untyped-def]
    """The values at flat positions of a tile.

    A gather along one axis would have the compiler transpose the tile there and back.
    """
    return tl.reshape(tl.gather(tl.ravel(source), tl.ravel(index), 0), index.shape)


@triton.jit
def mirrored(place, length):  # type: ignore[no-untyped-def]
    """The pixel that `pad_symmetric` puts at any place, inside the image or beyond it."""
    phase = tl.where(place < 0, -1 - place, place) % (2 * length)
    return tl.minimum(phase, 2 * length - 1 - phase)
