"""How `BlindInpaint` undoes a blur, once it has found the plain damage.

Rounds of outlier pursuit under the blur find the faint impulses, which deblurring would amplify. TV
then gives a start. In each learned round, Wiener filters of three strengths turn the misfit at the
trusted pixels into corrections, and a U-Net decides how much of each to take, pixel by pixel. It
never sees the kernel, and so serves any.
"""

import math

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from torch_blindinpaint.backends.choice import Backend
from torch_blindinpaint.layers.adaptive.rules import Deblurring
from torch_blindinpaint.layers.blind.rounds import squashed
from torch_blindinpaint.layers.blind.unet import UNet, other_channels
from torch_blindinpaint.ops.blur import convolve_direct, fast_length, margins
from torch_blindinpaint.ops.padding import box_mean, pad_reflect
from torch_blindinpaint.solvers.bregman import SplitBregman

_TV_ITERATIONS, _ROUNDS, _SWEEPS = 20, 3, 3
_ERRORS = (0.01, 0.03, 0.1)  # how far off each Wiener filter takes the image to be
_PURSUIT = (20, 10)  # each round's iterations
_RULE = Deblurring()  # not the fitted one: the network was trained with this


class Deblurrer(nn.Module):
    """Images are `[B, C, H, W]` in [0, 1], and kernels `[B or 1, C or 1, kh, kw]` of sum 1."""

    def __init__(self) -> None:
        super().__init__()
        self.network = UNet(8, (32, 48, 64))

    def forward(
        self, f: Tensor, trusted: Tensor, kernel: Tensor, sigma: Tensor, backend: Backend
    ) -> Tensor:
        """The sharp image. `f` holds a guess at the distrusted pixels, and `sigma` is its noise."""
        sigma = sigma.clamp(min=_RULE.floor)
        solver = SplitBregman(kernel, backend)
        lambda1 = _RULE.lambda1(sigma, f.shape[1])
        u = solver.advance(solver.start(f), f, trusted, lambda1, _TV_ITERATIONS, blend=True).scene

        # As in the TV solver, the scene lies in the top left corner of a periodic canvas.
        height, width = u.shape[-2:]
        size = fast_length(height), fast_length(width)
        placement = kernel.shape[-1] - 1, size[1] - width, kernel.shape[-2] - 1, size[0] - height
        data, weight = F.pad(f, placement), F.pad(trusted, placement)
        transfer = torch.fft.rfft2(kernel, size)
        power = transfer.real**2 + transfer.imag**2
        inverse = torch.stack([1 / (power + (sigma / error) ** 2) for error in _ERRORS])

        def filtered(image: Tensor, response: Tensor) -> Tensor:
            return torch.fft.irfft2(torch.fft.rfft2(image, size) * response, size)

        memory = None
        for _ in range(_ROUNDS):
            residual = misfit = weight * (data - filtered(u, transfer))
            for _ in range(_SWEEPS):  # where there are no data, assume what the correction explains
                misfit = residual + (1 - weight) * filtered(misfit, power * inverse)
            steps = filtered(misfit, transfer.conj() * inverse)[..., :height, :width]
            detail = squashed(u - box_mean(u, 3), 8)
            planes = [0.6 * (u - 0.5), detail, other_channels(detail)]
            planes += [2 * step / error for step, error in zip(steps, _ERRORS, strict=True)]
            planes += [other_channels(planes[4]), ((100 * sigma).log() / 3).expand_as(u)]
            memory = self.network.encode(planes, memory, backend)
            outputs, memory = self.network.decode(memory, u, backend)
            # Where there is little noise, little is left to the prior.
            u = u + outputs[0] * sigma.sqrt() / 2 + ((outputs[1:] + 0.1) * steps).sum(0)
        left, _, top, _ = margins(kernel)
        return u[..., top : top + f.shape[-2], left : left + f.shape[-1]]


@torch.no_grad()
def faint_outliers(
    f: Tensor, trusted: Tensor, kernel: Tensor, backend: Backend
) -> tuple[Tensor, Tensor, Tensor]:
    """The pixels that no blurred image explains, a guess at them, and the σ of the others."""
    solver = SplitBregman(kernel, backend)
    state, kept, filled, sigma = solver.start(f), trusted, f, _noise_under_blur(f, trusted)
    for k, iterations in enumerate(_PURSUIT):
        lambda1 = _RULE.lambda1(sigma, f.shape[1])
        state = solver.advance(state, filled, kept, lambda1, iterations, blend=k == 0)
        kept = trusted * ((f - state.fitted).abs() < _RULE.noise * sigma)
        filled = torch.lerp(state.fitted, f, kept)
        sigma = _noise_under_blur(filled, kept)
    return kept < 0.5, filled, sigma


def _noise_under_blur(f: Tensor, trusted: Tensor) -> Tensor:
    """`[B, 1, 1, 1]`: σ from the finest detail of `f`, where a blur leaves nothing but noise."""
    taps = 1 - 3.0 * (torch.arange(3, device=f.device) == 1).to(f.dtype)
    taps = (taps[:, None] * taps)[None, None]
    detail = convolve_direct(pad_reflect(f, 1), taps).abs()
    gain = convolve_direct(pad_reflect(trusted, 1), taps * taps).clamp(min=1e-6).sqrt()
    total, count = (x.sum((1, 2, 3), keepdim=True) for x in (trusted * detail, trusted * gain))
    return (math.sqrt(math.pi / 2) * total / count.clamp(min=1)).clamp(min=_RULE.floor)
