"""Any Gaussian denoiser as the loop's inpainting step."""

from collections.abc import Callable

from torch import Tensor, nn

from torch_blindinpaint.layers.inputs import check_count, check_range


class DenoiserStep(nn.Module):
    """Inpaint by putting the trusted pixels back and denoising, a few times over.

    Args:
        denoiser: Called as `denoiser(image, sigma)` on `[B, C, H, W]`, as deepinv's are.
        sigma: The noise level that it is told.
        iterations: How often it is called in each round.

    Examples:
        >>> import torch
        >>> from torch_blindinpaint import AOP
        >>> smooth = lambda image, sigma: nn.functional.avg_pool2d(image, 3, 1, 1, False, False)
        >>> AOP(inpaint=DenoiserStep(smooth, sigma=0.05))(torch.rand(1, 8, 8)).shape
        torch.Size([1, 8, 8])
    """

    def __init__(
        self, denoiser: Callable[[Tensor, float], Tensor], sigma: float, iterations: int = 3
    ) -> None:
        super().__init__()
        check_range("sigma", sigma)
        check_count("iterations", iterations)
        self.denoiser, self.sigma, self.iterations = denoiser, sigma, iterations

    def forward(self, f: Tensor, trusted: Tensor, u: Tensor) -> Tensor:
        """The next `u`."""
        for _ in range(self.iterations):
            u = self.denoiser(trusted * f + (1 - trusted) * u, self.sigma)
        return u
