"""A folder of images, read into memory for training."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from torch_blindinpaint.io import open_image
from torch_blindinpaint.io.formats import has_image_suffix
from torch_blindinpaint.pipeline.arrays import Frames
from torch_blindinpaint.pipeline.survey import survey
from torch_blindinpaint.samples import with_channels
from torch_blindinpaint.training.scenes import Planes


def read_folder(folder: Path, channels: int) -> list[Planes]:
    """Every frame of every image below `folder`, in order of name, scaled as `restore` scales."""
    if not folder.is_dir():
        raise FileNotFoundError(f"{folder}: no such folder of training images")
    images = []
    for path in sorted(folder.rglob("*")):
        if path.is_file() and has_image_suffix(path) and not path.name.startswith("."):
            with open_image(path) as file:
                images += [with_channels(_scaled(frame), channels) for frame in file.frames()]
    return images


def _scaled(frame: NDArray[Any]) -> NDArray[np.float32]:
    if frame.dtype in (bool, np.uint8):
        return frame / np.float32(1 if frame.dtype == bool else 255)
    stack = Frames(frame, -1, alpha=False).stack()
    found = survey(stack, None)
    return ((stack.floats() - found.low) / found.span)[0].permute(1, 2, 0).float().numpy()
