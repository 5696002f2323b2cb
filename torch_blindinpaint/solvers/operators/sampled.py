"""Operators whose data lie on the image's own grid: the identity, and a convolution."""

from torch import Tensor

from torch_blindinpaint.ops.along_axes import fill, mirror, separable_median
from torch_blindinpaint.ops.blur import convolve, convolve_adjoint, reach
from torch_blindinpaint.ops.per_sample import against
from torch_blindinpaint.solvers.operators.base import Operator


class Sampled(Operator):
    """The data resemble the image, so filling and filtering them gives estimates of it."""

    def __init__(self, grid: tuple[int, ...]) -> None:
        self.grid, self.dims = grid, len(grid)

    def estimate(self, f: Tensor, weight: Tensor) -> Tensor:
        return fill(self._on_grid(f), self._on_grid(weight), self.dims)

    def median_filtered(self, f: Tensor, weight: Tensor) -> Tensor:
        """A scene from a median filter of the weighted data."""
        # Holes are filled from filtered values, or an outlier at the edge would spread into them.
        filtered = separable_median(self.estimate(f, weight), self.dims)
        return self.extend(fill(filtered, self._on_grid(weight), self.dims))

    def _on_grid(self, data: Tensor) -> Tensor:
        return data.reshape(*data.shape[:2], *self.grid)

    def _as_data(self, image: Tensor) -> Tensor:
        return image.unsqueeze(2).flatten(2, -2)


class Identity(Sampled):
    """H = I, for data like `f`."""

    inner_iterations = 15

    def __init__(self, f: Tensor, grid: tuple[int, ...]) -> None:
        super().__init__(grid)
        self.norm = self.gain = f.real.new_ones(f.shape[0])

    def forward(self, scene: Tensor) -> Tensor:
        return self._as_data(scene)

    def adjoint(self, data: Tensor) -> Tensor:
        return self._on_grid(data)

    def bounded(self, scene: Tensor, f: Tensor) -> Tensor:
        """Clipping to the data's range raises neither the misfit nor TV."""
        if f.is_complex():
            return scene
        values = f.flatten(1)
        return scene.clamp(against(values.amin(1), scene), against(values.amax(1), scene))

    def fit(self, image: Tensor, f: Tensor, trusted: Tensor) -> Tensor:
        return self._on_grid(trusted * f + (1 - trusted) * self._as_data(image))


class Convolution(Sampled):
    """The part of a convolution by `[B or 1, C or 1, *taps]` that sees only the scene.

    A large kernel goes through the FFT, unless it is `by_conv2d` (or `conv1d`, or `conv3d`).
    """

    def __init__(self, kernel: Tensor, grid: tuple[int, ...], by_conv2d: bool = False) -> None:
        super().__init__(grid)
        self.kernel, self.by_conv2d = kernel, by_conv2d

    @property
    def norm(self) -> Tensor:  # type: ignore[override]
        return self.kernel.flatten(2).abs().sum(2).amax(1)

    @property
    def gain(self) -> Tensor:  # type: ignore[override]
        return self.kernel.flatten(2).square().sum(2).mean(1).sqrt()

    def forward(self, scene: Tensor) -> Tensor:
        return self._as_data(convolve(scene, self.kernel, self.dims, self.by_conv2d))

    def adjoint(self, data: Tensor) -> Tensor:
        return convolve_adjoint(self._on_grid(data), self.kernel, self.dims, self.by_conv2d)

    def extend(self, image: Tensor) -> Tensor:
        return mirror(image, reach(self.kernel, self.dims))

    def crop(self, scene: Tensor) -> Tensor:
        margins = reach(self.kernel, self.dims)
        for k, (before, after) in enumerate(zip(margins[::2], margins[1::2], strict=True)):
            scene = scene.narrow(-1 - k, before, scene.shape[-1 - k] - before - after)
        return scene

    def estimate(self, f: Tensor, weight: Tensor) -> Tensor:
        sums = self.kernel.sum(tuple(range(-self.dims, 0)), keepdim=True)
        return super().estimate(f, weight) / sums
