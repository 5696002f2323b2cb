"""The two cheap rounds of `BlindInpaint(fast=True)`.

A small U-Net finds the damage, split Bregman fills it, and a second U-Net improves the image and
the mask. A spectral step ends it. In the same time, two networks with solvers do better than one
larger network.
"""

import torch
from torch import Tensor, nn

from torch_blindinpaint.backends.choice import Backend
from torch_blindinpaint.backends.pooling import fill_holes
from torch_blindinpaint.detectors.extremes import extremes
from torch_blindinpaint.detectors.median import median_filter
from torch_blindinpaint.layers.blind_spectral import SpectralStep
from torch_blindinpaint.layers.blind_stages import Estimate, hardened, misfit_to, squashed
from torch_blindinpaint.layers.unet import UNet, other_channels
from torch_blindinpaint.ops.dtypes import as_number
from torch_blindinpaint.ops.padding import box_mean
from torch_blindinpaint.solvers.alternation import Restoration, State, alternate
from torch_blindinpaint.solvers.bregman import SplitBregman

_ITERATIONS, _LAMBDA1 = 4, 0.015


class FastRounds(nn.Module):
    """It is called like `Stages`."""

    def __init__(self) -> None:
        super().__init__()
        self.finder = UNet(4, (16, 32), light=True)
        self.refiner = UNet(4, (32, 32, 48), light=True)
        self.spectral = SpectralStep(16, 3)

    def forward(self, f: Tensor, bad: Tensor, backend: Backend, log: list[Estimate]) -> Restoration:
        usable, memory = as_number(~bad, f.dtype), None

        def inpaint(k: int, state: State, trusted: Tensor) -> State:
            if k == 0:
                u = median_filter(f.detach(), 3, backend=backend)
                return State(u, u, u)
            u = _tv_filled(f, trusted, backend)
            detail, noise = squashed(u - box_mean(u, 3), 8), squashed(trusted * (f - u), 6)
            planes = [detail, noise, trusted - 1, other_channels(trusted * detail + noise)]
            x = self.refiner.encode(planes, memory, backend)
            change, logit, gate, more = self.refiner.decode(x, f, backend)[0].unbind(0)
            logits = 4 * (logit + trusted - 0.5)
            u = torch.lerp(u + change / 8, f, usable * logits.sigmoid() * (4 * gate).sigmoid())
            u = self.spectral(u, f, usable, logits, more, backend)
            log.append(Estimate(u, logits))
            return State(u, u, u)

        def mask(k: int, state: State, trusted: Tensor) -> Tensor:
            nonlocal memory
            if k > 0:
                return hardened(usable * log[-1].logits.sigmoid())
            spike, kind = squashed(f - state.image, 8), extremes(f)
            planes = [f - 0.5, spike, usable * (kind / 2 + 1) - 1, other_channels(spike)]
            x = self.finder.encode(planes, None, backend)
            outputs, memory = self.finder.decode(x, f, backend)
            # Before any training, spikes and pure black or white are doubted.
            logits = 4 * outputs[0] + 3 - 3 * spike.abs() - 6 * kind.abs()
            log.append(Estimate(state.image, logits))
            return usable * logits.sigmoid()

        return alternate(State(f, f, f), usable, inpaint, mask, 2, energy=misfit_to(f))


def _tv_filled(f: Tensor, trusted: Tensor, backend: Backend) -> Tensor:
    data, weight = (x.flatten(0, 1).unsqueeze(1) for x in (f, trusted * trusted))
    solver, lambda1 = SplitBregman(backend=backend), f.new_full((1, 1, 1, 1), _LAMBDA1)
    start = solver.start(fill_holes(data.detach(), weight.detach(), backend))
    return solver.advance(start, data, weight, lambda1, _ITERATIONS).image.reshape(f.shape)
