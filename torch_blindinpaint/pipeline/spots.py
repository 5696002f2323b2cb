"""`method="tv"` for detector frames: spots of any height, judged against the local noise.

No constant here is in the image's units, since noise that grows with the signal may be a thousandth
of the range in one place and a tenth in another.
"""

import torch
from torch import Tensor

from torch_blindinpaint.detectors.median import median_filter
from torch_blindinpaint.noise import NoiseKind
from torch_blindinpaint.ops.fill import fill_holes
from torch_blindinpaint.ops.padding import box_mean, pad_symmetric
from torch_blindinpaint.solvers.alternation import State, alternate
from torch_blindinpaint.solvers.bregman import SplitBregman
from torch_blindinpaint.solvers.masks import one_sided

# In local standard deviations: a spot, a pixel on a spot's rim, and a spot that is 4 to 6 wide.
_SPOT, _RIM, _WIDE = 5.5, 3.0, 12.0
_ROUNDS, _ITERATIONS = 2, 12


def find_spots(f: Tensor, bad: Tensor, noise: NoiseKind, step: Tensor) -> tuple[Tensor, ...]:
    """The spots in `[B, C, H, W]`, the background under them, and the local noise level."""
    f = fill_holes(f, (~bad).to(f.dtype)) if bad.any() else f
    near = median_filter(f, 5)
    far = median_filter(near, 5, dilation=3)
    level = _local_level(f - near, step)
    wide = (one_sided(f - far, noise) > _WIDE * level) & _is_island(near, far, noise)
    background = torch.where(_beside(wide), far, near)
    height = one_sided(f - background, noise) / level
    spots = wide | (height > _SPOT)
    return spots | (_beside(spots) & (height > _RIM)), background, level


def remove_spots(
    f: Tensor, bad: Tensor, noise: NoiseKind, sigma: Tensor, step: Tensor
) -> tuple[Tensor, Tensor]:
    """The restored frames, and Λ."""
    spots, background, level = find_spots(f, bad, noise, step)
    # The solver's penalty suits noise of a few hundredths, so that is what it is given.
    unit = 25 * torch.maximum(sigma, step)
    data, solver = f / unit, SplitBregman()
    lambda1 = (0.5 * sigma / unit).clamp(min=1e-4)

    def inpaint(k: int, state: State, trusted: Tensor) -> State:
        return solver.advance(state, data, trusted, lambda1, _ITERATIONS)

    def mask(k: int, state: State, trusted: Tensor) -> Tensor:
        """Trust again what the inpainting, which follows edges, has come close to."""
        close = one_sided(f - state.image * unit, noise) <= _RIM * level
        return ((close | ~spots) & ~bad).to(f.dtype) if k == 0 else trusted

    start = solver.start(torch.where(spots | bad, background, f) / unit)
    result = alternate(start, (~(spots | bad)).to(f.dtype), inpaint, mask, _ROUNDS)
    return result.image * unit, result.trusted


def _local_level(residual: Tensor, step: Tensor) -> Tensor:
    """The standard deviation around each pixel, from medians, so that spots do not count."""
    return torch.maximum(1.55 * box_mean(median_filter(residual.abs(), 5), 9), step / 2)


def _is_island(near: Tensor, far: Tensor, noise: NoiseKind) -> Tensor:
    """Whether all that lies six pixels away is at the background's level, as around a spot."""
    height, width = near.shape[-2:]
    padded = pad_symmetric(near, (6,) * 4)
    ring = [(y, x) for y in range(0, 13, 3) for x in range(0, 13, 3) if {y, x} & {0, 12}]
    highest = torch.zeros_like(near)
    for y, x in ring:
        around = padded[..., y : y + height, x : x + width]
        highest = torch.maximum(highest, one_sided(around - far, noise))
    return highest < 0.25 * one_sided(near - far, noise)


def _beside(flags: Tensor) -> Tensor:
    return box_mean(flags.float(), 3) > 0
