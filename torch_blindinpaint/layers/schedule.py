"""The settings of one call of `AOP`, for each round: from the call, the layer or an estimate."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from torch import Tensor

from torch_blindinpaint.layers.parameters import Setting
from torch_blindinpaint.layers.problem import Problem
from torch_blindinpaint.solvers.masks import count_of

#: A setting in a call: a number, a tensor, or a list with one tensor for each round.
PerRound = float | Tensor | Sequence[Tensor]


class Schedule(NamedTuple):
    """Each list has one tensor for all rounds, or one for each. It is empty if no step needs it.

    A tensor is `[B, 1, 1, 1]`, or has a value for each channel or each pixel.
    """

    lambda1: list[Tensor]
    levels: list[Tensor]  #: the mask step's setting: λ2, or L as a count
    level_name: str | None  #: `"lambda2"`, `"outlier_fraction"` or `"outlier_count"`
    used: dict[str, Tensor]  #: the last round's values, as `Restoration.settings` reports them

    @staticmethod
    def of(
        problem: Problem,
        own: dict[str, Setting],
        lambda1: PerRound | None,
        levels: dict[str, PerRound | None],
        rounds: int,
        estimates: dict[str, Tensor],
    ) -> "Schedule":
        """The call's `lambda1` and `levels` come first, then the layer's `own`, then estimates."""
        level_name, values = level_name_of(own, levels), {}
        for name, value in (("lambda1", lambda1), (level_name, levels.get(level_name or ""))):
            if name is not None and value is not None:
                values[name] = _from_call(problem, name, value, rounds)
            elif name in estimates:
                values[name] = [own[name](estimates[name]).reshape(-1, 1, 1, 1)]
            elif name in own:
                values[name] = _from_layer(problem, name, own[name]())

        used = {name: x[-1] for name, x in values.items()}
        per_round = [] if level_name is None else values[level_name]
        if level_name == "outlier_fraction":
            per_round = [count_of(x, problem.batch.values_for(x)) for x in per_round]
        elif level_name == "outlier_count":
            count = used.pop(level_name)
            used["outlier_fraction"] = (count / problem.batch.values_for(count)).nan_to_num(0, 0)
        used = {name: problem.reported(name, x) for name, x in used.items()}
        return Schedule(values.get("lambda1", []), per_round, level_name, used)

    @property
    def varies(self) -> bool:
        """Whether a setting differs from round to round."""
        return len(self.lambda1) > 1 or len(self.levels) > 1


def level_name_of(own: dict[str, Setting], levels: dict[str, PerRound | None]) -> str | None:
    """Which setting the mask step takes: the one of the call's `levels`, or else the layer's."""
    called = [name for name, value in levels.items() if value is not None]
    if len(called) > 1:
        raise ValueError(f"give {' or '.join(called[:2])}, not both")
    return called[0] if called else next((name for name in levels if name in own), None)


def missing_settings(
    own: dict[str, Setting], lambda1: PerRound | None, levels: dict[str, PerRound | None]
) -> list[str]:
    """The settings that are needed, and for which neither the call nor the layer has a value."""
    needed, called = ("lambda1", level_name_of(own, levels)), {"lambda1": lambda1, **levels}
    return [x for x in own if x in needed and own[x].is_estimated and called[x] is None]


def check_length(name: str, length: int, rounds: int) -> None:
    """Raise unless a setting has one value, or one for each round."""
    if length not in (1, rounds):
        raise ValueError(
            f"{name} must be one value or {rounds} of them, one per outer iteration; got {length}. "
            "Pass per-sample values with the call, as a tensor"
        )


def _from_call(problem: Problem, name: str, value: Any, rounds: int) -> list[Tensor]:
    is_list = isinstance(value, list | tuple) and len(value) > 0
    is_per_round = is_list and all(isinstance(x, Tensor) and x.ndim > 0 for x in value)
    values = value if is_per_round else [value]
    check_length(name, len(values), rounds)
    if name == "lambda1":
        return [problem.lambda1(x) for x in values]
    return [problem.batch.checked_level(name, x) for x in values]


def _from_layer(problem: Problem, name: str, value: Tensor) -> list[Tensor]:
    # The layer's own values for each channel are `[1, C, ...]`, whatever the batch's shape.
    batch, values = problem.batch, value.unbind() if value.ndim == 1 else [value]
    return [batch.level(name, x.reshape(*[1] * len(batch.leading), -1)) for x in values]
