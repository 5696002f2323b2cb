"""The one alternation loop: inpaint, update the mask, repeat.

Algorithms 1 and 2 of the paper, the two-stage method, `restore` and the learned model differ only
in the two steps that they hand to it.
"""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from torch_blindinpaint.ops.tracing import has_values
from torch_blindinpaint.solvers.result import Restoration


class State(NamedTuple):
    """What one round hands to the next. Every tensor's first dimension is the batch."""

    image: Tensor  #: u
    fitted: Tensor  #: Hu, to be compared with f
    scene: Tensor  #: u with the margin that a blur reaches into
    carry: tuple[Tensor, ...] = ()  #: whatever else the inpainting step needs


InpaintStep = Callable[[int, State, Tensor], State]
MaskStep = Callable[[int, State, Tensor], Tensor]
Energy = Callable[[int, State, Tensor], Tensor]


def alternate(
    state: State,
    trusted: Tensor,
    inpaint: InpaintStep,
    mask: MaskStep,
    rounds: int,
    *,
    energy: Energy | None = None,
    tol: float | None = None,
    progress: Callable[[State, State], Tensor] | None = None,
) -> Restoration:
    """Alternate the two steps, each of which is given the round's number, the state and Λ.

    The history is empty without `energy`. With `tol` too, a sample stops after the first round that
    lowers its energy by at most `tol`, and keeps its result while the others go on. For a step that
    has no energy to lower, `progress` measures a round by the states before and after it.
    """
    history: list[Tensor] = []
    stopped = None
    for k in range(rounds):
        before = None if progress is None else state
        new_state = inpaint(k, state, trusted)
        new_trusted = mask(k, new_state, trusted)
        if stopped is None:
            state, trusted = new_state, new_trusted
        else:
            state = _hold_state(stopped, state, new_state)
            trusted = _hold(stopped, trusted, new_trusted)
        if energy is None:
            continue
        value = energy(k, state, trusted)
        history.append(value if stopped is None else _hold(stopped, history[-1], value))
        if tol is not None and k > 0:
            if progress is None or before is None:
                stopped = history[-2] - history[-1] <= tol
            else:
                stopped = progress(before, state) <= tol
            # Asking for `tol` is asking to wait for the device; a trace runs every round.
            if has_values(stopped) and stopped.all():
                break
    energies = torch.stack(history) if history else trusted.new_empty(0, trusted.shape[0])
    return Restoration(state.image, trusted, energies)


def _hold(stopped: Tensor, old: Tensor, new: Tensor) -> Tensor:
    return torch.where(stopped.view(-1, *[1] * (old.ndim - 1)), old, new)


def _hold_state(stopped: Tensor, old: State, new: State) -> State:
    image, fitted, scene = (_hold(stopped, a, b) for a, b in zip(old[:3], new[:3], strict=True))
    carry = tuple(_hold(stopped, a, b) for a, b in zip(old.carry, new.carry, strict=True))
    return State(image, fitted, scene, carry)
