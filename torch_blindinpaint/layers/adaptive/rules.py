"""The constants that turn noise levels into the settings of `AdaptiveTV`'s loops.

The values in use are in `weights/tv_rules.json`, which `experiments/fit_rules.py` writes. The
defaults below are where that fit starts.
"""

import json
from functools import cache
from importlib.resources import files
from typing import Any, NamedTuple

from torch import Tensor

Constant = Any  # a float, or a tensor while it is being fitted


class Belief(NamedTuple):
    """How one round judges residuals; see `belief`."""

    # A pixel is predicted by the mean of its four neighbours, moved by these shares:
    median: Constant = 0.5  #: towards their median,
    sharpen: Constant = 0.2  #: away from the mean of the four corners,
    own: Constant = 0.1  #: and towards the pixel's own current value.
    # The scale of the residuals is a floor plus these multiples
    floor: Constant = 0.01
    local: Constant = 1.5  #: of the residuals around,
    contrast: Constant = 0.2  #: of the neighbours' range,
    noise: Constant = 2.0  #: and, in quadrature, of σ.
    # The terms of the log-odds:
    tail: Constant = 3.0
    bias: Constant = 0.01
    prior: Constant = 1.0
    spread: Constant = 1.0
    extreme_bias: Constant = 1.0


class Weight(NamedTuple):
    """One round's `λ1 = base (p + 0.01)^base_growth + gain (10σ)^power (1 − p)^thinning`."""

    base: Constant = 0.008
    base_growth: Constant = 0.5
    gain: Constant = 0.06
    power: Constant = 1.3
    thinning: Constant = 0.5
    detail: Constant = 0.3  #: the power of the local detail in a pixel's weight
    doubt: Constant = 3.0  #: and the power of its probability of being sound


class Round(NamedTuple):
    """A mask step, and the inpainting step that follows it."""

    belief: Belief
    weight: Weight


class Deblurring(NamedTuple):
    """Under blur, λ1 falls from `start` to `gain (50σ)^power`, with σ at least `floor`.

    `BlindInpaint`'s deblurring network was trained with the defaults, so they must not change.
    """

    gain: float = 0.002
    power: float = 1.5
    start: float = 0.002
    floor: float = 0.0012  #: the noise of 8-bit values
    # A residual is an outlier if it exceeds both of these multiples:
    noise: float = 3.0  #: of σ,
    local: float = 4.0  #: and of the residuals around it.

    def lambda1(self, sigma: Tensor, channels: int) -> Tensor:
        """The last λ1. The TV of several channels is one root of all their squares."""
        return self.gain * (50 * sigma) ** self.power * channels**0.5


@cache
def fitted_rounds(noise: str) -> tuple[Round, ...]:
    """The rounds for a kind of noise."""
    return tuple(
        Round(Belief(**_pick(each, Belief._fields)), Weight(**_pick(each, Weight._fields)))
        for each in _stored()["salt_pepper" if noise == "salt_pepper" else "random"]
    )


@cache
def fitted_deblurring() -> Deblurring:
    """The rule under blur."""
    return Deblurring(**_stored()["blur"])


def _stored() -> dict[str, Any]:
    return json.loads((files("torch_blindinpaint") / "weights" / "tv_rules.json").read_bytes())


def _pick(values: dict[str, float], names: tuple[str, ...]) -> dict[str, float]:
    return {name: values[name] for name in names}
