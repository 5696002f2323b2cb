"""The learned rounds of `BlindInpaint`: what each U-Net sees, and what its outputs do."""

from typing import NamedTuple, cast

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from torch_blindinpaint.backends.choice import Backend
from torch_blindinpaint.backends.pointwise import pointwise
from torch_blindinpaint.detectors.extremes import extremes
from torch_blindinpaint.detectors.median import median_filter
from torch_blindinpaint.layers.blind.spectral import SpectralStep
from torch_blindinpaint.layers.blind.unet import UNet, other_channels
from torch_blindinpaint.layers.start import tv_rounds
from torch_blindinpaint.ops.dtypes import as_number
from torch_blindinpaint.ops.padding import box_mean
from torch_blindinpaint.solvers.alternation import Energy, Restoration, State, alternate
from torch_blindinpaint.solvers.masks import tangent

_WIDTHS = ((32, 48, 64), (48, 64, 96), (48, 64, 96))
_PLANES = 12


class Estimate(NamedTuple):
    """What one stage ends with, for a loss."""

    image: Tensor
    logits: Tensor  #: the log-odds that a pixel is sound


class Stages(nn.Module):
    """The alternation. A U-Net takes both steps of a round, and a spectral step may follow it."""

    def __init__(self) -> None:
        super().__init__()
        self.networks = nn.ModuleList(UNet(_PLANES, widths) for widths in _WIDTHS)
        self.spectral = nn.ModuleList((SpectralStep(16, 3), SpectralStep(24, 6)))

    def forward(self, f: Tensor, bad: Tensor, backend: Backend, log: list[Estimate]) -> Restoration:
        """Restore `[B, C, H, W]` in [0, 1], and note each round in `log`."""
        planes, holes = (x.flatten(0, 1).unsqueeze(1) for x in (f, bad))
        start = tv_rounds(planes, holes, torch.zeros_like(holes), backend)
        u, trusted = start.image.reshape(f.shape), start.trusted.reshape(f.shape)
        usable, networks = as_number(~bad, f.dtype), cast(list[UNet], list(self.networks))
        memory = None

        def inpaint(k: int, state: State, trusted: Tensor) -> State:
            nonlocal memory
            u = state.image
            # TV keeps blobs and lines. The first stage can swap them for a median.
            median = None if k else median_filter(u.detach(), 5, backend=backend)
            planes = _planes(f, usable, u, trusted, median, backend)
            memory = networks[k].encode(planes, memory, backend)
            del planes
            outputs, memory = networks[k].decode(memory, f, backend)
            change, logit, gate, extra = outputs.unbind(0)
            if median is not None:
                (u,) = pointwise(_swapped, backend, u, median, trusted, logit, extra)
            u, logits = pointwise(corrected, backend, f, u, usable, trusted, change, logit, gate)
            if k > 0:
                u = self.spectral[k - 1](u, f, usable, logits, extra, backend)
            log.append(Estimate(u, logits))
            return State(u, u, u)

        def mask(k: int, state: State, trusted: Tensor) -> Tensor:
            soft = usable * log[-1].logits.sigmoid()
            return hardened(soft) if k == len(networks) - 1 else soft

        return alternate(State(u, u, u), trusted, inpaint, mask, len(networks), energy=misfit_to(f))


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
    logits = _logits(logit, trusted)
    # A pixel that is sound and free of noise can be copied exactly.
    return (u + change / 8).lerp(f, usable * logits.sigmoid() * (4 * gate).sigmoid()), logits


def _logits(logit: Tensor, trusted: Tensor) -> Tensor:
    return 4 * (logit + trusted - 0.5)


def _swapped(
    u: Tensor, median: Tensor, trusted: Tensor, logit: Tensor, extra: Tensor
) -> tuple[Tensor]:
    return (u.lerp(median, (4 * extra - _logits(logit, trusted)).sigmoid()),)


def hardened(soft: Tensor) -> Tensor:
    """The binary mask, with the gradient of the soft one."""
    return as_number(soft >= 0.5, soft.dtype) + tangent(soft)


def misfit_to(f: Tensor) -> Energy:
    """`½ Σ Λ (u − f)²`."""
    return lambda k, state, trusted: (trusted * (state.image - f).square()).sum((1, 2, 3)) / 2


def squashed(difference: Tensor, gain: float) -> Tensor:
    """A difference as an input: small ones are magnified, and none exceeds 2."""
    return 2 * difference / (difference.abs() + 1 / gain)


def _planes(
    f: Tensor, usable: Tensor, u: Tensor, trusted: Tensor, median: Tensor | None, backend: Backend
) -> list[Tensor]:
    """What a stage sees. Small differences are taken here, before any autocast can round them.

    Planes that are mostly zero train faster than those with a large mean.
    """
    *planes, shared, faint = pointwise(_own_planes, backend, f, usable, u, box_mean(u, 3), trusted)
    _, detail, doubt, _, residual, _ = planes
    planes += [other_channels(shared), other_channels(doubt)]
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
