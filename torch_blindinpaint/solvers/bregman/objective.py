"""The inpainting problem, in the form in which an iteration is handed it."""

import math
from typing import NamedTuple

from torch import Tensor

from torch_blindinpaint.ops.per_sample import against, mean

# A network may predict a λ1 so small, or a map so uneven, that a reciprocal or a gradient
# overflows float32.
_MIN_LAMBDA1, _MIN_MEAN, _MIN_RELATIVE = 1e-10, 1e-18, 1e-8


class Objective(NamedTuple):
    """`½ Σ Λ w |Hu − f|² + λ1 Σ relative·|∇u|`, where `w` and `relative` have a mean of 1.

    So the penalties that suit equal weights and one λ1 suit unequal weights and a map too.
    """

    f: Tensor
    trusted: Tensor  #: Λ
    weights: Tensor | None  #: w, like `f`
    lambda1: Tensor  #: `[B, 1, 1, 1]`
    relative: Tensor | None  #: `[B, 1, *grid]`
    blend: bool  #: see `data_weight`

    @staticmethod
    def of(
        f: Tensor, trusted: Tensor, weights: Tensor | None, lambda1: Tensor, blend: bool
    ) -> "Objective":
        """The problem with the same minimiser as that for any weights and any map of λ1."""
        relative = None
        if is_map(lambda1):
            average = mean(lambda1).clamp(min=_MIN_MEAN)
            relative = (lambda1 / against(average, lambda1)).clamp(min=_MIN_RELATIVE)
            lambda1 = against(average, f)
        if weights is not None:
            average = against(mean(weights), f)
            weights, lambda1 = weights / average, lambda1 / average
        return Objective(f, trusted, weights, lambda1, relative, blend)

    def full_weight(self, penalty: float) -> Tensor:
        """The weight of a trusted value, once the objective is divided by λ1·μ."""
        return 1 / (self.lambda1.clamp(min=_MIN_LAMBDA1) * penalty)

    def data_weight(self, full: float | Tensor, stiffness: float | Tensor) -> Tensor:
        """Each value's weight, where a trusted value with `w = 1` has the weight `full`.

        A value's update is `(S + weight·f)/(stiffness + weight)`, where `S` and `stiffness` come
        from its other terms. With `weight = Λ·full`, the slope in Λ is huge at 0 and flat at 1, and
        a straight-through gradient asks for fewer outliers whatever the truth. With `blend`, the
        weight is the same for a binary Λ, but the update is linear in Λ: a blend of the trusted
        update and the untrusted one.
        """
        full = full if self.weights is None else full * self.weights
        weight = self.trusted * full
        return weight / (1 + (1 - self.trusted) * (full / stiffness)) if self.blend else weight


def is_map(setting: Tensor) -> bool:
    """Whether a `[B, C or 1, ...]` setting varies from pixel to pixel."""
    return math.prod(setting.shape[2:]) > 1
