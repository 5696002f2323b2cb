"""The inpainting problem, as an iteration is handed it."""

from collections.abc import Callable
from typing import NamedTuple

from torch import Tensor

Tensors = tuple[Tensor, ...]
#: `run(step, carried, count)` does what `step(carried, count)` does, perhaps in checkpointed parts.
Segments = Callable[[Callable[[Tensors, int], Tensors], Tensors, int], Tensors]


class Objective(NamedTuple):
    """`½ Σ Λ |Hu − f|² + λ1 Σ relative·|∇u|`."""

    f: Tensor
    trusted: Tensor  #: Λ
    lambda1: Tensor  #: `[B, 1, 1, 1]`
    relative: Tensor | None  #: a map of λ1 over its mean, as `[B, 1, *grid]`
    blend: bool  #: see `weight`

    def weight(self, full: float | Tensor, stiffness: float | Tensor) -> Tensor:
        """Each value's weight, where a trusted one has the weight `full`.

        A value's update is `(S + w f)/(n + w)`, where `n` is the `stiffness` of its other terms.
        With `w = Λ·full` the slope in Λ is huge at 0 and flat at 1, and a straight-through
        estimator asks for fewer outliers whatever the truth. With `blend`, `w` is the same for a
        binary Λ, but makes the update linear in Λ: a blend of the trusted and the untrusted one.
        """
        weight = self.trusted * full
        return weight / (1 + (1 - self.trusted) * (full / stiffness)) if self.blend else weight
