"""The learned rounds of `BlindInpaint`: what each U-Net sees, and what its outputs do."""

from typing import cast

import torch.nn.functional as F
from torch import Tensor, nn

from torch_blindinpaint.backends.choice import Backend
from torch_blindinpaint.backends.pointwise import pointwise
from torch_blindinpaint.detectors.extremes import extremes
from torch_blindinpaint.detectors.median import median_filter
from torch_blindinpaint.layers.blind.rounds import (
    Round,
    Rounds,
    corrected,
    hardened,
    squashed,
    updated_logits,
)
from torch_blindinpaint.layers.blind.spectral import SpectralStep
from torch_blindinpaint.layers.blind.unet import UNet, other_channels
from torch_blindinpaint.layers.start import tv_rounds
from torch_blindinpaint.ops.dtypes import as_number
from torch_blindinpaint.ops.padding import box_mean

_WIDTHS = ((32, 48, 64), (48, 64, 96), (48, 64, 96))
_PLANES = 12


class Stages(Rounds):
    """The default rounds. A U-Net takes both steps of each, and a spectral step may follow it."""

    default_odds = 4.18

    def __init__(self) -> None:
        super().__init__()
        self.networks = nn.ModuleList(UNet(_PLANES, widths) for widths in _WIDTHS)
        self.spectral = nn.ModuleList((SpectralStep(16, 3), SpectralStep(24, 6)))

    def forward(self, f: Tensor, bad: Tensor, backend: Backend) -> list[Round]:
        data, holes = (x.flatten(0, 1).unsqueeze(1) for x in (f, bad))
        start = tv_rounds(data, holes, holes.new_zeros(holes.shape), backend)
        u, trusted = start.image.reshape(f.shape), start.trusted.reshape(f.shape)
        usable, memory, rounds = as_number(~bad, f.dtype), None, []
        for k, network in enumerate(cast(list[UNet], list(self.networks))):
            # TV keeps blobs and lines. The first stage can swap them for a median.
            median = None if k else median_filter(u.detach(), 5, backend=backend)
            memory = network.encode(
                _planes(f, usable, u, trusted, median, backend), memory, backend
            )
            outputs, memory = network.decode(memory, f, backend)
            change, logit, gate, extra = outputs.unbind(0)
            if median is not None:
                (u,) = pointwise(_swapped, backend, u, median, trusted, logit, extra)
            u, logits = pointwise(corrected, backend, f, u, usable, trusted, change, logit, gate)
            if k > 0:
                u = self.spectral[k - 1](u, f, usable, logits, extra, backend)
            del outputs, change, logit, gate, extra  # before the next stage's peak
            trusted = usable * logits.sigmoid()
            is_last = k == len(self.networks) - 1
            rounds.append(Round(u, hardened(trusted) if is_last else trusted, logits))
        return rounds


def _swapped(
    u: Tensor, median: Tensor, trusted: Tensor, logit: Tensor, extra: Tensor
) -> tuple[Tensor]:
    return (u.lerp(median, (4 * extra - updated_logits(logit, trusted)).sigmoid()),)


def _planes(
    f: Tensor, usable: Tensor, u: Tensor, trusted: Tensor, median: Tensor | None, backend: Backend
) -> list[Tensor]:
    """What a stage sees. Small differences are taken here, before any autocast can round them.

    Planes that are mostly zero train faster than those with a large mean.
    """
    *planes, shared, faint = pointwise(_own_planes, backend, f, usable, u, box_mean(u, 3), trusted)
    _, detail, doubt, _, residual, _ = planes
    planes = [*planes, other_channels(shared), other_channels(doubt)]  # torch 2.11 traces no `+=`
    if median is None:
        return [*planes, usable - 1, faint, other_channels(detail), other_channels(residual)]
    kind = usable * (extremes(f) / 2 + 1) - 1  # salt, pepper, known to be bad, or ordinary
    return [*planes, kind, _repeats(f, -1), _repeats(f, -2), 4 * (u - median)]


def _own_planes(
    f: Tensor, usable: Tensor, u: Tensor, mean: Tensor, trusted: Tensor
) -> tuple[Tensor, ...]:
    """Six inputs of every stage, what each channel shows to the others, and the faint noise."""
    residual = (usable * (f - u)).clamp(-1, 1)
    detail, misfit = squashed(u - mean, 8), squashed(trusted * residual, 6)
    size, faint = squashed(residual, 10).abs() / 2, trusted * squashed(residual, 100) / 2
    shared = trusted * detail + misfit
    return 0.6 * (u - 0.5), detail, trusted - 1, misfit, 3 * residual, size, shared, faint


def _repeats(f: Tensor, dim: int) -> Tensor:
    """How many of a pixel's two neighbours along `dim` have its very value, as stuck ones do."""
    margins = (1, 1) if dim == -1 else (0, 0, 1, 1)
    wide, length = F.pad(f.detach(), margins, value=-1.0), f.shape[dim]
    steps = wide.narrow(dim, 1, length + 1) - wide.narrow(dim, 0, length + 1)
    equal = (0.25 - 50 * steps.abs()).clamp(min=0)
    return equal.narrow(dim, 0, length) + equal.narrow(dim, 1, length)
