"""Freely licensed photographs that scikit-image ships, so that nothing is downloaded."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

SAMPLE_NAMES = (
    "astronaut", "brick", "camera", "chelsea", "coffee",
    "coins", "grass", "gravel", "moon", "rocket",
)  # fmt: skip


def sample_photograph(name: str, channels: int = 1) -> NDArray[np.float32]:
    """One of `SAMPLE_NAMES`, as `[channels, H, W]` in [0, 1] with 8-bit values."""
    from skimage import data

    if name not in SAMPLE_NAMES:
        raise ValueError(f"the sample photographs are {', '.join(SAMPLE_NAMES)}; got {name!r}")
    planes = with_channels(np.atleast_3d(getattr(data, name)()).astype(np.float32), channels)
    return planes.round() / np.float32(255)


def with_channels(frame: NDArray[np.float32], channels: int) -> NDArray[np.float32]:
    """A grey or RGB `[H, W, C]` frame as `[channels, H, W]`."""
    if frame.shape[-1] == 3 and channels == 1:
        frame = frame @ np.array([[0.299], [0.587], [0.114]], np.float32)
    return np.broadcast_to(frame, (*frame.shape[:2], channels)).transpose(2, 0, 1).copy()


def as_8_bit_frame(planes: ArrayLike) -> NDArray[np.uint8]:
    """`[C, H, W]` in [0, 1] as an `[H, W, C]` frame, rounded and clamped."""
    frame = 255 * np.asarray(planes).transpose(1, 2, 0)
    return frame.round().clip(0, 255).astype(np.uint8, order="C")
