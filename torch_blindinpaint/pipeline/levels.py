"""The noise levels that the pipeline's solvers work from."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor


class Levels(NamedTuple):
    """One image's noise, on the scale where its values span [0, 1]."""

    noise: str  #: a `NoiseKind`, or `"none"`
    scattered: float  #: the share of impulses that may have any value
    extreme: float  #: the share of impulses that are exactly 0 or 1
    sigma: float
    spots: bool = False  #: whether they are a detector's: perhaps wide, and of any height

    @property
    def fraction(self) -> float:
        """The share of all impulses."""
        return self.scattered + self.extreme


class BatchLevels(NamedTuple):
    """The numbers of several `Levels`, each as `[B, 1, 1, 1]`."""

    scattered: Tensor
    extreme: Tensor
    sigma: Tensor

    @staticmethod
    def of(levels: Sequence[Levels], like: Tensor) -> "BatchLevels":
        """Stack `levels` in the dtype and on the device of `like`."""
        table = torch.tensor([each[1:4] for each in levels], dtype=like.dtype, device=like.device)
        return BatchLevels(*table.T[..., None, None, None])
