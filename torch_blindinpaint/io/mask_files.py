"""Read an image that marks pixels."""

import os

import numpy as np
from numpy.typing import NDArray

from torch_blindinpaint.io.image_file import MAX_PIXELS, open_image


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
