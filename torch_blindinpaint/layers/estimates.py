"""The value that a setting takes when it is not given."""

from collections.abc import Sequence

from torch import Tensor

from torch_blindinpaint.layers.problem import Problem
from torch_blindinpaint.noise import NoiseKind
from torch_blindinpaint.solvers.alternation import State

_USUAL = {"lambda1": 0.02, "outlier_fraction": 0.25, "lambda2": 0.005}


def estimate_settings(
    problem: Problem,
    start: State,
    noise: NoiseKind,
    given: dict[str, Tensor],
    missing: Sequence[str],
) -> dict[str, Tensor]:
    """A value for each of the `missing` settings, as `[B]`: the usual one for pictures in [0, 1].

    `start` holds the first guess, and `given` the other settings, as the last round has them.
    """
    return {name: problem.batch.per_sample(name, _USUAL[name]).flatten() for name in missing}
