"""The masks and lists of `--known-bad` and `--ignore`, as image editors save them."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from torch_blindinpaint.io import open_image, read_mask
from torch_blindinpaint.io.formats.registry import has_image_suffix, identify
from torch_blindinpaint.io.formats.source import Array, Layout
from torch_blindinpaint.io.text.pixel_list import PixelList, read_pixel_list

#: The orientations that are not their own inverse: the quarter turns.
_INVERSE = {6: 8, 8: 6}


@dataclass(frozen=True)
class Mask:
    """An ``[H, W, C]`` mask, with the EXIF orientation of its file."""

    path: Path
    marked: Array
    orientation: int | None

    def for_frame(self, layout: Layout, orientation: int | None) -> Array:
        """Return the mask in the order in which a frame is stored, or raise if it does not fit."""
        marked, shape = self.marked, (layout.height, layout.width, len(layout.bands))
        if marked.shape[:2] != shape[:2]:  # An editor may have turned it upright.
            marked = upright(marked, _INVERSE.get(orientation or 1, orientation))
        if shape[2] == 1:
            marked = marked.max(2, keepdims=True)
        if marked.shape[:2] != shape[:2] or marked.shape[2] not in (1, shape[2]):
            raise ValueError(
                f"the mask {self.path} has shape {self.marked.shape}, and the frame {shape}"
            )
        return marked

    def may_be_turned(self, layout: Layout, orientation: int | None) -> bool:
        """Tell whether the shapes leave it open if an editor has turned the mask upright."""
        fits = self.marked.shape[:2] == (layout.height, layout.width)
        is_square = layout.height == layout.width
        differs = (orientation or 1) not in (1, self.orientation)
        return fits and differs and (orientation in (2, 3, 4) or is_square)


def read_marked(path: Path, max_pixels: int) -> Mask | PixelList:
    """Read a mask, with one channel unless its channels differ, or else a list of pixels."""
    if not has_image_suffix(path) and identify(path) is None:
        return read_pixel_list(path)
    marked = read_mask(path, max_pixels=max_pixels)
    with open_image(path, max_pixels=max_pixels) as image:
        orientation = image.orientation
    is_grey = (marked == marked[..., :1]).all()
    return Mask(path, marked[..., :1] if is_grey else marked, orientation)


def upright(frame: Array, orientation: int | None) -> Array:
    """View an ``[H, W, C]`` frame the way that a viewer shows it."""
    if orientation in (5, 6, 7, 8):
        frame = frame.swapaxes(0, 1)
    if orientation in (2, 3, 6, 7):
        frame = frame[:, ::-1]
    return np.asarray(frame[::-1] if orientation in (3, 4, 7, 8) else frame)
