"""Slopes in λ1, L and λ2 that are measured between two solves.

A pixel that is flagged changes every later round, which no local surrogate sees.
"""

from collections.abc import Callable

import torch
from torch import Tensor

from torch_blindinpaint.ops.per_sample import against
from torch_blindinpaint.ops.tracing import needs_grad
from torch_blindinpaint.solvers.alternation import Restoration
from torch_blindinpaint.solvers.masks import tangent

#: From a value to the two ends of its secant.
Span = Callable[[Tensor], tuple[Tensor, Tensor]]


def with_secants(
    solve: Callable[[list[Tensor]], Restoration], values: list[Tensor], spans: list[Span | None]
) -> Restoration:
    """Solve, and give the result its slope in each value from two more solves without a graph.

    A value with one entry for each channel takes two for each. One without a span keeps its own
    gradient.
    """
    fixed = [x if span is None else x.detach() for x, span in zip(values, spans, strict=True)]
    image, trusted, energy = solve(fixed)[:3]
    for k, (value, span) in enumerate(zip(values, spans, strict=True)):
        if span is None or not needs_grad(value):
            continue
        low, high = span(fixed[k])
        for channel in range(value.shape[1]):
            is_varied = torch.arange(value.shape[1], device=value.device).view(-1, 1, 1) == channel
            with torch.no_grad():
                below, above = (
                    solve([*fixed[:k], end.where(is_varied, fixed[k]), *fixed[k + 1 :]])
                    for end in (low, high)
                )
            width = (high - low).masked_fill(high == low, 1)  # equal if nothing was measured
            step = (tangent(value) / width)[:, channel].flatten()
            image = image + against(step, image) * (above.image - below.image)
            trusted = trusted + against(step, trusted) * (above.trusted - below.trusted)
            if len(energy) > 0:
                rise = _history(above, len(energy)) - _history(below, len(energy))
                energy = energy + step * rise
    return Restoration(image, trusted, energy)


def ends_around(value: Tensor, factor: float) -> tuple[Tensor, Tensor]:
    """A secant's ends on a logarithmic scale. They differ even for a denormal `value`."""
    value = value.clamp(min=1e-20)
    return value / factor, value * factor


def _history(result: Restoration, length: int) -> Tensor:
    """The energies in `length` rows, ending on the last: with `tol`, histories vary in length."""
    rows = result.energy[: length - 1]
    return torch.cat((rows, result.energy[-1:].expand(length - len(rows), -1)))
