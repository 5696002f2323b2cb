"""The way in for training data that are not damaged photographs."""

import numpy as np

from torch_blindinpaint.training.simulators.pictures.damage import Sample
from torch_blindinpaint.training.simulators.pictures.scenes import Planes


class Simulator:
    """Makes whole samples, scene and damage both. Pass a subclass to `DamagedImages`.

    Examples:
        >>> import torch
        >>> class Stripes(Simulator):
        ...     def __call__(self, photograph, size, rng):
        ...         clean = torch.tensor(photograph[:, :size, :size])
        ...         hit = torch.tensor(rng.random((size, 1)) < 0.1).expand_as(clean)
        ...         return Sample(clean.masked_fill(hit, 0), clean, hit, torch.tensor(0.0))
        >>> Stripes()(np.ones((3, 40, 40)), 32, np.random.default_rng(0)).noisy.shape
        torch.Size([3, 32, 32])
    """

    def __call__(self, photograph: Planes, size: int, rng: np.random.Generator) -> Sample:
        """One `[C, size, size]` sample. It may use the `[C, H, W]` photograph, which is in [0, 1].

        All that is random must come from `rng`, so that a run can be repeated and resumed.
        """
        raise NotImplementedError
