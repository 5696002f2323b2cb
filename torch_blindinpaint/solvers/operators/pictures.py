"""Real pictures, as they are or blurred.

These two operators have u-steps and fused kernels of their own, and the paper's filters give their
first guess.
"""

from torch import Tensor

from torch_blindinpaint.ops.fill import fill_holes
from torch_blindinpaint.solvers.operators.base import Operator
from torch_blindinpaint.solvers.operators.sampled import Convolution


def picture_operator(kernel: Tensor | None, by_conv2d: bool = False) -> Operator:
    """The blur by a `[B or 1, C or 1, kh, kw]` kernel; without one, the identity."""
    return PictureIdentity() if kernel is None else PictureBlur(kernel, by_conv2d)


class Picture(Operator):
    """What the two share. Images and data are both `[B, C, H, W]`."""

    dims = 2
    #: `[B, 1, 1, 1]`: what stands for 1 in each picture. The filters' thresholds and the penalties
    #: of split Bregman suit [0, 1], so they see the picture divided by it. `None` is 1.
    unit: Tensor | None = None

    def span(self, fitted: Tensor) -> float | Tensor:
        return 1.0 if self.unit is None else self.unit.detach()

    def estimate(self, f: Tensor, weight: Tensor) -> Tensor:
        return fill_holes(f, weight)

    def _on_grid(self, data: Tensor) -> Tensor:
        return data

    def _as_data(self, image: Tensor) -> Tensor:
        return image


class PictureIdentity(Picture):
    """H = I."""

    inner_iterations = 10

    def forward(self, scene: Tensor) -> Tensor:
        return scene

    def adjoint(self, data: Tensor) -> Tensor:
        return data

    def fit(self, image: Tensor, f: Tensor, trusted: Tensor) -> Tensor:
        return trusted * f + (1 - trusted) * image


class PictureBlur(Picture, Convolution):
    """A blur, which the solver inverts in the Fourier domain unless it is `by_conv2d`."""

    def __init__(self, kernel: Tensor, by_conv2d: bool = False) -> None:
        self.kernel, self.by_conv2d = kernel, by_conv2d
        # Deblurring takes a smaller λ1, at which the solver needs more iterations.
        self.inner_iterations = 50 if by_conv2d else 20
