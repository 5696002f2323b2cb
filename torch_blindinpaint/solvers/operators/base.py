"""What the solver asks of an operator, and answers that hold for any."""

import torch
from torch import Tensor

from torch_blindinpaint.backends.choice import Backend
from torch_blindinpaint.noise import NoiseKind
from torch_blindinpaint.ops.per_sample import against, rms
from torch_blindinpaint.solvers import linearised, robust_start
from torch_blindinpaint.solvers.alternation import State
from torch_blindinpaint.solvers.objective import Objective, Segments
from torch_blindinpaint.solvers.robust_start import Estimate, Schedule


class Operator:
    """A linear map H from scenes `[B, C, *grid]` to data, which always have four axes.

    The scene is the image with whatever margin H reaches into. A subclass supplies the two maps and
    the two gains. It may override any other method with one that is faster for its kind of map.
    """

    dims: int  #: the number of axes in the grid
    norm: Tensor  #: `[B]`: at least the largest gain ‖Hu‖/‖u‖
    gain: Tensor  #: `[B]`: the gain for white noise
    inner_iterations = 50  #: the default for a round
    schedule = Schedule(15, 0.3, alpha=(2.0, 0.2), knee=(1.0, 3.0))  #: of the first guess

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

    def observe(self, scene: Tensor, carry: tuple[Tensor, ...] = ()) -> State:
        """The state that holds this scene."""
        return State(self.crop(scene), self.forward(scene), scene, carry)

    def span(self, fitted: Tensor) -> float | Tensor:
        """What stands for a range of 1 in these data."""
        return against(2 * rms(fitted.detach()).clamp(min=1e-15), fitted)

    def estimate(self, f: Tensor, weight: Tensor) -> Tensor:
        """A cheap, differentiable image that explains the weighted data roughly."""
        level, detail = linearised.rough_fit(self, f, weight)
        return self.crop(level + detail)

    def fit(self, image: Tensor, f: Tensor, trusted: Tensor) -> Tensor:
        """The image, moved towards agreement with the trusted data."""
        return self.crop(linearised.least_squares(self, self.extend(image), f, trusted))

    def robust_estimate(self, f: Tensor, weight: Tensor) -> Estimate:
        """A rough scene that huge outliers do not dominate."""
        return robust_start.clipped_fit(self, f, weight)

    def first_guess(
        self, f: Tensor, bad: Tensor | None, noise: NoiseKind, backend: Backend
    ) -> tuple[State, Tensor]:
        """The first state, and what `f` is compared with for the first mask."""
        if f.numel() == 0:
            return linearised.start(self, self.adjoint(f)), f
        with torch.no_grad():
            state = robust_start.first_guess(self, f.detach(), bad, noise)
        return state, state.fitted

    def start(self, image: Tensor) -> State:
        """The state from which `iterate` goes on."""
        return linearised.start(self, self.extend(image))

    def iterate(
        self, state: State, objective: Objective, count: int, backend: Backend, run: Segments
    ) -> State:
        """Run `count` split Bregman iterations."""
        return linearised.minimise(self, state, objective, count, run)
