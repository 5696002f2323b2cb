"""The spectral step of `BlindInpaint`, with its few learned numbers."""

import torch
from torch import Tensor, nn

from torch_blindinpaint.backends.choice import Backend
from torch_blindinpaint.solvers.spectral import Prior, spectral_correction

# Before training: the fields of `Prior`, then the slope and the odds that recalibrate the mask.
_START = (0.06, 1e-5, 0.45, 6e-5, 0.03, 2.0, 0.03)
_PACE = 30  # so that a learning rate that suits the networks moves these too


class SpectralStep(nn.Module):
    """`steps` conjugate-gradient steps on patches of `size`×`size` pixels."""

    def __init__(self, size: int, steps: int) -> None:
        super().__init__()
        self.size, self.steps = size, steps
        self.shifts = nn.Parameter(torch.zeros(len(_START)))

    @property
    def stride(self) -> int:
        """The distance between two patches."""
        return self.size // 2

    def forward(
        self, u: Tensor, f: Tensor, usable: Tensor, logits: Tensor, more: Tensor, backend: Backend
    ) -> Tensor:
        """Improve `u`, given the log-odds that each pixel of `f` is sound.

        A network says how much `more` of the correction to take than usual, pixel by pixel: it
        suits textures, but would ring in a drawing.
        """
        factors = (_PACE * self.shifts.to(u.dtype)).exp().unbind()
        *numbers, slope, odds = (x * start for x, start in zip(factors, _START, strict=True))
        trusted = usable * (slope * logits + odds.log()).sigmoid()
        prior = Prior(*numbers)
        with torch.autocast("cpu" if u.is_meta else u.device.type, enabled=False):
            change = spectral_correction(u, f, trusted, prior, self.size, self.steps, backend)
        return torch.addcmul(u, 0.9 + more, change)
