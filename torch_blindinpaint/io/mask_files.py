"""Read an image that marks pixels, as a program or an image editor saved it."""

import os
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from torch_blindinpaint.io.formats.registry import JPEG, identify
from torch_blindinpaint.io.image_file import MAX_PIXELS, open_image


def read_mask(path: str | os.PathLike[str], *, max_pixels: int = MAX_PIXELS) -> NDArray[np.bool_]:
    """Read a one-frame image as a boolean ``[H, W, C]`` array that is true where it is not zero.

    Fully transparent pixels are not marked. On a mostly transparent layer that has only black
    strokes, the strokes are. In a JPEG, which has faint ripples around every mark, values above
    127 are.

    Examples:
        >>> from tempfile import TemporaryDirectory
        >>> with TemporaryDirectory() as folder:
        ...     np.save(f"{folder}/mask.npy", np.eye(5))
        ...     read_mask(f"{folder}/mask.npy").shape
        (5, 5, 1)
    """
    with open_image(path, max_pixels=max_pixels) as image:
        if image.frame_count != 1:
            raise ValueError(f"{path}: a mask must be one frame, not {image.frame_count}")
        layout, plane = image.stacks[0].layout, image.plane(0)
    colours = plane[..., layout.bands]
    marked = colours > 127 if identify(Path(path)) is JPEG else colours != 0
    if layout.alpha:
        visible = plane[..., layout.alpha[:1]] != 0
        is_black_strokes = not marked.any() and visible.mean() <= 0.5
        marked[...] = visible if is_black_strokes else marked & visible
    return np.asarray(marked)
