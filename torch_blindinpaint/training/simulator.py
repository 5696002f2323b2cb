"""The way in for training data that are not damaged photographs."""

import numpy as np

from torch_blindinpaint.training.damage import Sample
from torch_blindinpaint.training.scenes import Planes


class Simulator:
    """Makes whole samples, scene and damage both. Pass a subclass to `DamagedImages`."""

    def __call__(self, photograph: Planes, size: int, rng: np.random.Generator) -> Sample:
        """One `[C, size, size]` sample. It may use the `[C, H, W]` photograph, which is in [0, 1].

        All that is random must come from `rng`, so that a run can be repeated and resumed.
        """
        raise NotImplementedError
