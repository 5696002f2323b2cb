"""Samples from a user's own pairs of clean and damaged files."""

import numpy as np

from torch_blindinpaint.noise.marks import Planes
from torch_blindinpaint.training.batches import compared
from torch_blindinpaint.training.simulators.base import Simulator
from torch_blindinpaint.training.simulators.pictures.damage import Sample
from torch_blindinpaint.training.simulators.pictures.scenes import Variety


class Pairs(Simulator):
    """Cuts the same crop from both halves of a pair from `read_pairs`."""

    def __init__(self, variety: Variety) -> None:
        if variety != Variety(flip=variety.flip):
            raise ValueError("with damaged_folder, flip is the only variety that keeps the damage")
        self.variety = variety

    def __call__(self, photograph: Planes, size: int, rng: np.random.Generator) -> Sample:
        """The files do not say which pixels were hit: those that differ by more than the noise."""
        clean, noisy = self.variety.crop(photograph, size, rng).chunk(2)
        return Sample._make(x[0] for x in compared(noisy[None], clean[None]))
