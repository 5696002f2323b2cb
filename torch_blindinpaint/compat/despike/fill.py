"""How `Despike` filled the flagged pixels up to release 0.3.0: by total variation.

Frames are `[planes, H, W]` tensors within `limits`, and masks are boolean.
"""

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from torch_blindinpaint.backends.choice import Backend
from torch_blindinpaint.compat.despike import rays
from torch_blindinpaint.layers.despike.surroundings import Surroundings, limits, mean_of_known
from torch_blindinpaint.ops.fill import fill_holes
from torch_blindinpaint.ops.padding import pad_reflect
from torch_blindinpaint.ops.sliding import sum_of_nine, window_max, window_min
from torch_blindinpaint.ops.tracing import is_readable
from torch_blindinpaint.solvers.bregman import SplitBregman

_DILATIONS = (1, 1, 3, 6)
_ITERATIONS = 6
_LAMBDA1 = 1e-4  # so small that the known pixels hold still
_CONTRAST = 0.05  # the local contrast that the solver is shown, at which it converges quickly


class TotalVariationFill(nn.Module):
    """The earlier inpainting step. With `structure`, as in 0.3.0, it continues steps and lines."""

    def __init__(self, structure: bool) -> None:
        super().__init__()
        self.structure = structure

    def guess(self, frame: Tensor, known: Tensor) -> Tensor:
        """A rough fill, for the statistics of the pixels beside a hole."""
        return spread_inwards(frame, known)

    def forward(
        self, frame: Tensor, known: Tensor, around: Surroundings, backend: Backend
    ) -> Tensor:
        """The frame, with new values wherever it is not `known`."""
        return inpaint(frame, known, around.constant, backend, self.structure)


def spread_inwards(frame: Tensor, known: Tensor) -> Tensor:
    """Replace the pixels that are not `known` by means of the nearest that are."""
    for dilation in _DILATIONS:
        if is_readable(known) and known.all():
            return frame
        mean, count = mean_of_known(frame, known, dilation)
        frame, known = torch.where(known, frame, mean), known | (count > 0)
    if is_readable(known) and known.all():
        return frame
    return torch.where(known, frame, fill_holes(frame[:, None], known[:, None].to(frame))[:, 0])


def inpaint(
    frame: Tensor, known: Tensor, constant: Tensor, backend: Backend, structure: bool
) -> Tensor:
    """Minimise the total variation over the pixels that are not `known`, in local units.

    The solver works on the frame less its local mean, over its local contrast. A `constant` area
    may be a stand-in for no data, so a pixel next to it is filled from its other neighbours. With
    `structure`, steps and thin lines are then continued through the holes.
    """
    if is_readable(known) and known.all():
        return frame
    if not is_readable(constant) or constant.any():
        shore = window_max(F.pad(constant.to(frame), (2,) * 4), 5) > 0
        for _ in range(2):
            mean, count = mean_of_known(frame, known & ~constant, 1)
            done = shore & ~known & (count >= 2)
            frame, known = torch.where(done, mean, frame), known | done
    guess = spread_inwards(frame, known)
    level = _level(guess)
    detail = guess - level
    contrast = _smooth(detail.abs()) / _CONTRAST
    contrast = contrast.masked_fill(contrast < limits(frame)[0], 1)
    data = (detail / contrast)[:, None]
    solver = SplitBregman(backend=backend)
    weight = data.new_full((1, 1, 1, 1), _LAMBDA1)
    state = solver.advance(solver.start(data), data, known[:, None].to(data), weight, _ITERATIONS)
    # Total variation makes no new extremes, and the change of units must not either.
    wide = pad_reflect(guess, 1)
    filled = level + contrast * state.image[:, 0]
    filled = filled.maximum(window_min(wide, 3)).minimum(window_max(wide, 3))
    filled = torch.where(known, frame, filled)
    return rays.follow_structure(filled, known) if structure else filled


def _level(frame: Tensor) -> Tensor:
    """The local mean: over 7×7 pixels in noise and at edges, and over 3×3 on a smooth peak.

    Total variation fills flat, so the level must carry the curve of a star that a track crosses.
    """
    wide, close = _smooth(frame), sum_of_nine(pad_reflect(frame, 1)) / 9
    unit = (frame - wide).detach().abs().amax((1, 2), keepdim=True).clamp(min=limits(frame)[0])
    fine, coarse = (_smooth(((frame - x) / unit).square()) for x in (close, wide))
    # Their ratio is about 1 in noise, and under 0.1 where the frame is a parabola.
    curved = (1.4 * coarse - 4 * fine) / coarse.clamp(min=1e-18)
    return torch.lerp(wide, close, curved.clamp(0, 1))


def _smooth(frame: Tensor) -> Tensor:
    return sum_of_nine(sum_of_nine(pad_reflect(frame, 3)), 2) / 81
