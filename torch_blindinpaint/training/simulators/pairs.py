"""Samples from a user's own pairs of clean and damaged files."""

import numpy as np

from torch_blindinpaint.noise.marks import Planes
from torch_blindinpaint.training.simulators.base import Simulator
from torch_blindinpaint.training.simulators.pictures.damage import Sample
from torch_blindinpaint.training.simulators.pictures.scenes import Variety

_HIT = 4.0  # standard deviations of the noise
_ROUNDING = 2 / 255


class Pairs(Simulator):
    """Cuts the same crop from both halves of a pair from `read_pairs`."""

    def __init__(self, variety: Variety) -> None:
        if variety != Variety(flip=variety.flip):
            raise ValueError("with damaged_folder, flip is the only variety that keeps the damage")
        self.variety = variety

    def __call__(self, photograph: Planes, size: int, rng: np.random.Generator) -> Sample:
        """The files do not say which pixels were hit: those that differ by more than the noise."""
        clean, noisy = self.variety.crop(photograph, size, rng).chunk(2)
        difference = (noisy - clean).abs()
        sigma = 1.48 * difference.nanmedian().nan_to_num()
        return Sample(noisy, clean, ~(difference <= _HIT * sigma + _ROUNDING), sigma)
