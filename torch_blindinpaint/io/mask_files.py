"""Read the files that mark pixels: masks, and lists."""

from __future__ import annotations

import os
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from torch_blindinpaint.io.formats.registry import has_image_suffix, identify
from torch_blindinpaint.io.image_file import MAX_PIXELS, open_image
from torch_blindinpaint.io.text.pixel_list import PixelList, read_pixel_list


def read_mask(path: str | os.PathLike[str], *, max_pixels: int = MAX_PIXELS) -> NDArray[np.bool_]:
    """Read a one-frame image as a boolean ``[H, W, C]`` array that is true where it is not zero.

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
        return next(image.frames()).astype(np.bool_)


def read_marked(path: Path, max_pixels: int) -> NDArray[np.bool_] | PixelList:
    """Read a mask, as ``[H, W]`` unless its channels differ, or else a list of pixels."""
    if not has_image_suffix(path) and identify(path) is None:
        return read_pixel_list(path)
    mask = read_mask(path, max_pixels=max_pixels)
    # A grey mask that an editor saved as RGB still suits grey frames.
    return mask[..., 0] if (mask == mask[..., :1]).all() else mask
