"""Any denoiser as the loop's inpainting step."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from torch import Tensor, nn

from torch_blindinpaint.layers.inputs import check_count, check_range, checked_image


class DenoiserStep(nn.Module):
    """Inpaint by putting the trusted pixels back and denoising, a few times over.

    Under a kernel or an operator, a few gradient steps on `Σ Λ |Hu − f|²` take the place of putting
    pixels back. A denoiser that is a module trains with the layer.

    Args:
        denoiser: Called as `denoiser(u, sigma)`, as deepinv's are, or without a `sigma` as
            `denoiser(u)`. `u` is `[B, C, H, W]`, or whatever else the layer restores.
        sigma: The noise level that it is told, or one for each outer iteration.
        iterations: How often it is called in each round.

    Examples:
        >>> import torch
        >>> from torch_blindinpaint import AOP, blur, kernels
        >>> step = DenoiserStep(lambda image: blur(image, kernels.gaussian(0.7)))
        >>> AOP(inpaint=step)(torch.rand(1, 8, 8)).shape
        torch.Size([1, 8, 8])
    """

    def __init__(
        self,
        denoiser: Callable[..., Tensor],
        sigma: float | Sequence[float] | None = None,
        iterations: int = 3,
    ) -> None:
        super().__init__()
        if not callable(denoiser):
            raise TypeError(f"denoiser must be a module or a function, got {denoiser!r:.60}")
        if isinstance(sigma, np.ndarray):
            sigma = sigma.tolist()
        check_count("iterations", iterations)
        self.denoiser, self.sigma, self.iterations = denoiser, sigma, iterations
        for level in self._levels():
            if level is not None:
                check_range("sigma", level)

    def check_rounds(self, rounds: int) -> None:
        """Raise unless there is a `sigma` for each of the `rounds`."""
        if len(self._levels()) not in (1, rounds):
            raise ValueError(
                f"sigma must be a number or {rounds} of them, one per outer iteration; "
                f"got {len(self._levels())}"
            )

    def forward(
        self,
        f: Tensor,
        trusted: Tensor,
        u: Tensor,
        *,
        iteration: int = 0,
        fit: Callable[[Tensor], Tensor] | None = None,
    ) -> Tensor:
        """The next `u`. The loop passes its outer `iteration`, and a step to `fit` the data."""
        levels = self._levels()
        sigma = levels[min(iteration, len(levels) - 1)]
        for _ in range(self.iterations):
            noisy = trusted * f + (1 - trusted) * u if fit is None else fit(u)
            u = self.denoiser(noisy) if sigma is None else self.denoiser(noisy, sigma)
            u = checked_image("the denoiser", u, noisy)
        return u

    def _levels(self) -> list[Any]:
        sigma = self.sigma
        is_list = isinstance(sigma, Sequence) or (isinstance(sigma, Tensor) and sigma.ndim == 1)
        return list(sigma) if is_list else [sigma]  # type: ignore[arg-type]
