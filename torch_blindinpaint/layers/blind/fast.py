"""The two cheap rounds of `BlindInpaint(fast=True)`.

A small U-Net finds the damage, split Bregman fills it, and a second U-Net improves the image and
the mask. A spectral step ends it. In the same time, two networks with solvers do better than one
larger network.
"""

from torch import Tensor

from torch_blindinpaint.backends.choice import Backend
from torch_blindinpaint.backends.network.pooling import fill_holes
from torch_blindinpaint.backends.pointwise import pointwise
from torch_blindinpaint.detectors.extremes import extremes
from torch_blindinpaint.detectors.median import median_filter
from torch_blindinpaint.layers.blind.rounds import Round, Rounds, corrected, hardened, squashed
from torch_blindinpaint.layers.blind.spectral import SpectralStep
from torch_blindinpaint.layers.blind.unet import UNet, other_channels
from torch_blindinpaint.ops.dtypes import as_number
from torch_blindinpaint.ops.padding import box_mean
from torch_blindinpaint.solvers.bregman import SplitBregman

_ITERATIONS, _LAMBDA1 = 4, 0.015


class FastRounds(Rounds):
    """The first round's image is a median, and only its mask is learned."""

    default_odds = -0.1

    def __init__(self) -> None:
        super().__init__()
        self.finder = UNet(4, (16, 32), light=True)
        self.refiner = UNet(4, (32, 32, 48), light=True)
        self.spectral = SpectralStep(16, 3)

    def forward(self, f: Tensor, bad: Tensor, backend: Backend) -> list[Round]:
        usable = as_number(~bad, f.dtype)
        first, memory = self._find(f, usable, backend)
        return [first, self._refine(f, usable, first.trusted, memory, backend)]

    def _find(self, f: Tensor, usable: Tensor, backend: Backend) -> tuple[Round, Tensor]:
        median = median_filter(f.detach(), 3, backend=backend)
        *planes, prior = pointwise(_finder_planes, backend, f, median, usable, extremes(f))
        x = self.finder.encode([*planes, other_channels(planes[1])], None, backend)
        outputs, memory = self.finder.decode(x, f, backend)
        logits = prior.add(outputs[0], alpha=4)
        return Round(median, usable * logits.sigmoid(), logits), memory

    def _refine(
        self, f: Tensor, usable: Tensor, trusted: Tensor, memory: Tensor, backend: Backend
    ) -> Round:
        u = _tv_filled(f, trusted, backend)
        *planes, shared = pointwise(_refiner_planes, backend, f, u, box_mean(u, 3), trusted)
        x = self.refiner.encode([*planes, other_channels(shared)], memory, backend)
        *outputs, more = self.refiner.decode(x, f, backend)[0].unbind(0)
        u, logits = pointwise(corrected, backend, f, u, usable, trusted, *outputs)
        u = self.spectral(u, f, usable, logits, more, backend)
        return Round(u, hardened(usable * logits.sigmoid()), logits)


def _finder_planes(f: Tensor, median: Tensor, usable: Tensor, kind: Tensor) -> tuple[Tensor, ...]:
    """Three inputs, and the log-odds before any training: spikes, black and white are doubted."""
    spike = squashed(f - median, 8)
    return f - 0.5, spike, usable * (kind / 2 + 1) - 1, 3 - 3 * spike.abs() - 6 * kind.abs()


def _refiner_planes(f: Tensor, u: Tensor, mean: Tensor, trusted: Tensor) -> tuple[Tensor, ...]:
    """Three inputs, and what each channel shows to the others."""
    detail, noise = squashed(u - mean, 8), squashed(trusted * (f - u), 6)
    return detail, noise, trusted - 1, trusted * detail + noise


def _tv_filled(f: Tensor, trusted: Tensor, backend: Backend) -> Tensor:
    data, weight = (x.flatten(0, 1).unsqueeze(1) for x in (f, trusted * trusted))
    solver, lambda1 = SplitBregman(backend=backend), f.new_full((1, 1, 1, 1), _LAMBDA1)
    start = solver.start(fill_holes(data.detach(), weight.detach(), backend))
    return solver.advance(start, data, weight, lambda1, _ITERATIONS).image.reshape(f.shape)
