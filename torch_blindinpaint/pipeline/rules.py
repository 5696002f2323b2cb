"""The constants that turn noise levels into settings, for each round of `restore`'s TV loop."""

import json
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple


class Belief(NamedTuple):
    median: Any = 0.5
    sharpen: Any = 0.2
    own: Any = 0.1
    floor: Any = 0.01
    local: Any = 1.5
    contrast: Any = 0.2
    noise: Any = 2.0
    tail: Any = 3.0
    bias: Any = 0.01
    prior: Any = 1.0
    spread: Any = 1.0
    extreme_bias: Any = 1.0


class Weight(NamedTuple):
    base: Any = 0.008
    base_growth: Any = 0.5
    gain: Any = 0.06
    power: Any = 1.3
    thinning: Any = 0.5
    detail: Any = 0.3
    doubt: Any = 3.0


class Round(NamedTuple):
    belief: Belief
    weight: Weight


@cache
def fitted_rounds(noise: str) -> tuple[Round, ...]:
    """The rounds for a kind of noise, as `experiments/fit_rules.py` fitted them."""
    stored = json.loads((Path(__file__).parents[1] / "weights" / "tv_rules.json").read_text())
    return tuple(
        Round(*(part(*(each[name] for name in part._fields)) for part in (Belief, Weight)))
        for each in stored["salt_pepper" if noise == "salt_pepper" else "random"]
    )
