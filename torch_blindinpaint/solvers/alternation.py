"""The alternation as a function: inpaint, update the mask, repeat.

The baselines and the trained layers' first rounds hand it their two steps. `AOP` has the same loop
in `layers/aop.py`, over its two modules.
"""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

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
) -> Restoration:
    """Alternate the two steps, each of which is given the round's number, the state and Λ.

    Without `energy`, the result has no energies.
    """
    history = []
    for k in range(rounds):
        state = inpaint(k, state, trusted)
        trusted = mask(k, state, trusted)
        if energy is not None:
            history.append(energy(k, state, trusted))
    if energy is None:
        return Restoration.without_energy(state.image, trusted)
    return Restoration(state.image, trusted, torch.stack(history))
