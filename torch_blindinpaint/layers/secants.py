"""Gradients for λ1, L and λ2 by finite differences: each takes two more runs of the loop.

A pixel that is flagged changes every later round. A straight-through gradient sees only the round
that it is in, and so it is biased for these settings. A map of a setting does get straight-through
gradients, since finite differences would take two runs for each pixel.
"""

from collections.abc import Callable
from typing import Literal

import torch
from torch import Tensor

from torch_blindinpaint.layers.context import Setup
from torch_blindinpaint.ops.per_sample import against
from torch_blindinpaint.ops.tracing import needs_grad
from torch_blindinpaint.solvers.bregman import is_map
from torch_blindinpaint.solvers.masks import tangent
from torch_blindinpaint.solvers.result import Restoration

Estimator = Literal["secant", "straight_through"]

# Half the span of each secant: as a factor on λ1 and on λ2, and as a step in the outlier fraction.
_LAMBDA1_FACTOR, _LAMBDA2_FACTOR, _FRACTION_STEP = 1.15, 1.3, 0.02


def hold_for_secants(setup: Setup) -> Setup:
    """Detach the settings whose gradients `add_secant_slopes` will supply."""
    schedule = setup.schedule
    lambda1, levels = ([x if is_map(x) else x.detach() for x in values] for values in schedule[:2])
    held = schedule._replace(lambda1=lambda1, levels=levels)
    return setup._replace(schedule=held, differentiable=schedule)


def add_secant_slopes(
    result: Restoration, setup: Setup, run: Callable[[Setup], Restoration]
) -> Restoration:
    """Give the result its slope in each setting that was held, from two runs without a graph.

    A setting with a value for each round, or for each channel, takes two runs for each of those.
    """
    if setup.differentiable is None:
        return result
    image, trusted, energy = result[:3]
    for field, values in zip(("lambda1", "levels"), setup.differentiable[:2], strict=True):
        for k, value in enumerate(values):
            if is_map(value) or not needs_grad(value):
                continue
            low, high = _ends(setup, field, value.detach())
            width = (high - low).masked_fill(high == low, 1)  # equal if nothing was measured
            for channel in range(value.shape[1]):
                with torch.no_grad():
                    below, above = (run(_varied(setup, field, k, channel, x)) for x in (low, high))
                step = (tangent(value) / width)[:, channel].flatten()
                image = image + against(step, image) * (above.image - below.image)
                trusted = trusted + against(step, trusted) * (above.trusted - below.trusted)
                if len(energy) > 0:
                    rise = _history(above, len(energy)) - _history(below, len(energy))
                    energy = energy + step * rise
    return Restoration(image, trusted, energy, result.settings)


def _ends(setup: Setup, field: str, value: Tensor) -> tuple[Tensor, Tensor]:
    """The two values between which the slope is measured."""
    if field == "levels" and setup.schedule.level_name != "lambda2":
        most = setup.problem.batch.values_for(value)
        step = (value / 4).clamp(max=_FRACTION_STEP * most).clamp(min=1)
        return (value - step).clamp(min=0), (value + step).clamp(max=most)
    factor = _LAMBDA1_FACTOR if field == "lambda1" else _LAMBDA2_FACTOR
    value = value.clamp(min=1e-20)  # so that the ends differ even for a denormal value
    return value / factor, value * factor


def _varied(setup: Setup, field: str, k: int, channel: int, end: Tensor) -> Setup:
    """The setup with one round's and one channel's value of a setting moved to `end`."""
    values = list(getattr(setup.schedule, field))
    is_varied = torch.arange(end.shape[1], device=end.device).view(-1, 1, 1) == channel
    values[k] = end.where(is_varied, values[k])
    schedule = setup.schedule._replace(**{field: values})  # type: ignore[arg-type]
    return setup._replace(schedule=schedule, differentiable=None)


def _history(result: Restoration, length: int) -> Tensor:
    """The energies in `length` rows, ending on the last: with `tol`, histories vary in length."""
    rows = result.energy[: length - 1]
    return torch.cat((rows, result.energy[-1:].expand(length - len(rows), -1)))
