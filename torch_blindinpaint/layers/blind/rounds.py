"""What the default and the fast rounds of `BlindInpaint` share."""

import math
from typing import Any, ClassVar, NamedTuple

import torch
from torch import Tensor, nn

from torch_blindinpaint.layers.blind.spectral import SpectralStep
from torch_blindinpaint.layers.blind.unet import UNet
from torch_blindinpaint.layers.start import SOLVER_GRID
from torch_blindinpaint.ops.dtypes import as_number
from torch_blindinpaint.solvers.masks import tangent


class Round(NamedTuple):
    """What one round ends with."""

    image: Tensor
    trusted: Tensor  #: Λ, which is binary only in the last round
    logits: Tensor  #: the log-odds that a pixel is sound

    def misfit(self, f: Tensor) -> Tensor:
        """`½ Σ Λ (u − f)²`, as `[B]`."""
        return (self.trusted * (self.image - f).square()).sum((1, 2, 3)) / 2


class Rounds(nn.Module):
    """`rounds(f, bad, backend)` restores `[B, C, H, W]` in [0, 1], and returns every `Round`.

    The buffer `clean_odds` is the strongest evidence of damage that these weights find in all but
    2% of clean photographs. `python -m experiments.evidence` measures and stores it.
    """

    #: `clean_odds` until it is measured, and for weights that were stored without one.
    default_odds: ClassVar[float]
    clean_odds: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.register_buffer("clean_odds", torch.tensor(self.default_odds))

    @property
    def alignment(self) -> int:
        """The least shift that moves every network's and solver's grid onto itself."""
        parts = (each for each in self.modules() if isinstance(each, UNet | SpectralStep))
        return math.lcm(SOLVER_GRID, *(part.stride for part in parts))

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "clean_odds" not in self._buffers:
            self.register_buffer(
                "clean_odds", next(self.parameters()).new_tensor(self.default_odds)
            )

    def _load_from_state_dict(self, state: dict[str, Any], prefix: str, *rest: Any) -> None:
        weight = next((x for name, x in state.items() if name.startswith(prefix)), None)
        if weight is not None and prefix + "clean_odds" not in state:
            state[prefix + "clean_odds"] = torch.tensor(self.default_odds, device=weight.device)
        super()._load_from_state_dict(state, prefix, *rest)


def corrected(
    f: Tensor,
    u: Tensor,
    usable: Tensor,
    trusted: Tensor,
    change: Tensor,
    logit: Tensor,
    gate: Tensor,
) -> tuple[Tensor, Tensor]:
    """The image and the log-odds that a U-Net's first three outputs stand for."""
    logits = updated_logits(logit, trusted)
    # A pixel that is sound and free of noise can be copied exactly.
    return (u + change / 8).lerp(f, usable * logits.sigmoid() * (4 * gate).sigmoid()), logits


def updated_logits(logit: Tensor, trusted: Tensor) -> Tensor:
    """The log-odds that a pixel is sound, from a U-Net's output and the mask before it."""
    return 4 * (logit + trusted - 0.5)


def hardened(soft: Tensor) -> Tensor:
    """The binary mask, with the gradient of the soft one."""
    return as_number(soft >= 0.5, soft.dtype) + tangent(soft)


def squashed(difference: Tensor, gain: float) -> Tensor:
    """A difference as an input: small ones are magnified, and none exceeds 2."""
    return 2 * difference / (difference.abs() + 1 / gain)
