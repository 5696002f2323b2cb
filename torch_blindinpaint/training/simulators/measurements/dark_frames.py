"""Defects taken from a user's own dark frames."""

from pathlib import Path

import numpy as np
import torch

from torch_blindinpaint.layers.despike.surroundings import surroundings_of
from torch_blindinpaint.training.folder import image_paths, read_frames
from torch_blindinpaint.training.simulators.measurements.sensor import Exposure
from torch_blindinpaint.training.simulators.measurements.shapes import (
    Frame,
    Rng,
    blank,
    grow,
    log_uniform,
)

# With no light, whatever stands this many units off the background is a defect, and so are the
# pixels beside it down to the second level.
_CORE, _SKIRT = 6.0, 2.5


class DarkFrameDefects:
    """A kind of defect that pastes crops of those in the images below `folder`."""

    def __init__(self, folder: str) -> None:
        if not Path(folder).is_dir():
            raise FileNotFoundError(f"{folder}: no such folder of dark frames")
        self.frames: list[Frame] = []
        for path in image_paths(Path(folder)):
            for frame in read_frames(path):
                planes = np.moveaxis(np.atleast_3d(frame), -1, 0).astype(np.float32)
                self.frames += [x for x in map(defects_of, planes) if x.any()]
        if not self.frames:
            raise ValueError(f"{folder} holds no dark frame with a defect in it")
        self.places = [np.flatnonzero(frame) for frame in self.frames]

    def __call__(self, sound: Exposure, rng: Rng) -> Frame:
        """A crop around one of the defects, at about its height above the exposure's noise."""
        size, index = len(sound.values), rng.integers(len(self.frames))
        frame = self.frames[index]
        centre = np.unravel_index(rng.choice(self.places[index]), frame.shape)
        top, left = (max(0, at - rng.integers(size)) for at in centre)
        crop, added = frame[top : top + size, left : left + size], blank(size)
        added[: crop.shape[0], : crop.shape[1]] = crop
        return added * (float(np.median(sound.unit)) * log_uniform(rng, 0.3, 2))


def defects_of(dark: Frame) -> Frame:
    """The defects of an `[H, W]` dark frame in units of its noise, and zero elsewhere."""
    frame = torch.from_numpy(np.ascontiguousarray(dark))[None]
    valid = frame.isfinite()
    frame = frame.where(valid, frame.nanmedian())
    around = surroundings_of(frame, valid)
    heights = ((frame - around.background) / around.unit.median())[0].numpy()
    near_core = grow(abs(heights), 1) > _CORE
    return np.where(near_core & (abs(heights) > _SKIRT), heights, 0)
