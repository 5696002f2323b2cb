"""What the solver asks of an operator, and answers that hold for any."""

import torch
from torch import Tensor

from torch_blindinpaint.ops.per_sample import against, mean, rms, squared, total
from torch_blindinpaint.solvers.alternation import State

_LEAST_SQUARES_STEPS = 12
_UNSEEN = 1e-5  # H passes next to nothing of a scene that keeps less than this share of its power


class Operator:
    """A linear map H from scenes `[B, C, *grid]` to data, which always have four axes.

    The scene is the image with whatever margin H reaches into. A subclass supplies the two maps and
    the two gains. It may override any other method with one that is faster for its kind of map.
    """

    dims: int  #: the number of axes in the grid
    norm: Tensor  #: `[B]`: at least the largest gain ‖Hu‖/‖u‖
    gain: Tensor  #: `[B]`: the gain for white noise
    inner_iterations = 50  #: the default for a round

    def forward(self, scene: Tensor) -> Tensor:
        """H."""
        raise NotImplementedError

    def adjoint(self, data: Tensor) -> Tensor:
        """Hᵀ, conjugated if it is complex."""
        raise NotImplementedError

    def extend(self, image: Tensor) -> Tensor:
        """A scene around the image."""
        return image

    def crop(self, scene: Tensor) -> Tensor:
        """The image within the scene."""
        return scene

    def bounded(self, scene: Tensor, f: Tensor) -> Tensor:
        """The scene, within any bounds that the minimiser for `f` is known to keep."""
        return scene

    def observe(self, scene: Tensor, carry: tuple[Tensor, ...] = ()) -> State:
        """The state that holds this scene."""
        return State(self.crop(scene), self.forward(scene), scene, carry)

    def span(self, fitted: Tensor) -> float | Tensor:
        """The size of these data, comparable to the range of 1 that a picture has."""
        return against(2 * rms(fitted.detach()).clamp(min=1e-15), fitted)

    def estimate(self, f: Tensor, weight: Tensor) -> Tensor:
        """A cheap, differentiable image that explains the weighted data roughly."""
        level, detail = self.rough_fit(f, weight)
        return self.crop(level + detail)

    def fit(self, image: Tensor, f: Tensor, trusted: Tensor) -> Tensor:
        """The image, moved towards agreement with the trusted data."""
        return self.crop(self.least_squares(self.extend(image), f, trusted))

    def rough_fit(self, f: Tensor, weight: Tensor) -> tuple[Tensor, Tensor]:
        """The constant scene that fits the weighted data best, and one gradient step from it."""
        forward, adjoint = self._unit_forward, self._unit_adjoint
        f = f / against(self.norm, f)
        ones = torch.ones_like(adjoint(f.detach()))
        flat = forward(ones)
        overlap = mean(weight * (flat.conj() if flat.is_complex() else flat) * f)
        power = mean(weight * squared(flat)).clamp(min=_UNSEEN)
        level = (overlap.real if f.is_complex() and not ones.is_complex() else overlap) / power
        direction = adjoint(weight * (f - against(level, f) * flat))
        unit, floor = direction / against(rms(direction), ones), _UNSEEN * total(squared(ones))
        length = (total(squared(unit)) + floor) / (total(weight * squared(forward(unit))) + floor)
        return against(level, ones) * ones, against(length, ones) * direction

    def least_squares(self, scene: Tensor, f: Tensor, weight: Tensor) -> Tensor:
        """A few accelerated gradient steps on `Σ weight·|Hu − f|²`: too few to amplify noise."""
        f, ahead = f / against(self.norm, f), scene
        for k in range(_LEAST_SQUARES_STEPS):
            descent = self._unit_adjoint(weight * (f - self._unit_forward(ahead)))
            last, scene = scene, ahead + descent
            ahead = scene.lerp(last, -k / (k + 3))
        return scene

    def _unit_forward(self, scene: Tensor) -> Tensor:
        """H scaled to a norm of at most 1, so that its powers neither overflow nor vanish."""
        return self.forward(scene / against(self.norm, scene))

    def _unit_adjoint(self, data: Tensor) -> Tensor:
        return self.adjoint(data / against(self.norm, data))
