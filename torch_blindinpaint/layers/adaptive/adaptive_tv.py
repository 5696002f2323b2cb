"""TV outlier pursuit whose settings follow from the noise."""

from collections.abc import Sequence
from functools import partial
from typing import cast

import torch
from torch import Tensor, nn

from torch_blindinpaint.detectors.noise_levels.estimate import BatchLevels, Levels
from torch_blindinpaint.layers.adaptive.blurred_rounds import deblur
from torch_blindinpaint.layers.adaptive.rounds import pursue
from torch_blindinpaint.layers.adaptive.rules import fitted_deblurring, fitted_rounds
from torch_blindinpaint.layers.inputs import Batch
from torch_blindinpaint.layers.tiling import Tiling, WholeFrames
from torch_blindinpaint.noise import NoiseKind
from torch_blindinpaint.solvers.alternation import Restoration


class AdaptiveTV(nn.Module):
    """The paper's alternation, with each residual judged against those around it.

    λ1 and the odds of an outlier follow from each sample's noise levels, by fitted formulas. No
    trained prior is used, so no detail is drawn in.
    """

    def forward(self, f: Tensor, levels: Sequence[Levels]) -> Tensor:
        """The restored image."""
        return self.solve(f, levels=levels).image

    def solve(
        self, f: Tensor, *, levels: Sequence[Levels], kernel: Tensor | None = None
    ) -> Restoration:
        """Restore `[B, C, H, W]` in [0, 1], given `estimate_levels` of each sample."""
        batch = Batch.of(f)
        bad = torch.zeros_like(f, dtype=torch.bool) if batch.bad is None else batch.bad
        image, outliers = batch.f.clone(), bad.clone()
        for noise in dict.fromkeys(each.noise for each in levels):
            chosen = [k for k, each in enumerate(levels) if each.noise == noise]
            if batch.bad is None and kernel is None and not any(any(levels[k][1:]) for k in chosen):
                continue
            alike = BatchLevels.of([levels[k] for k in chosen], batch.f)
            kind = cast(NoiseKind, "random" if noise == "none" else noise)
            rows = slice(None) if len(chosen) == len(f) else chosen
            image[rows], outliers[rows] = _restore(batch.f[rows], bad[rows], alike, kind, kernel)
        return batch.restoration(Restoration(image, ~outliers, image.new_empty(0, len(f))))

    def in_tiles(self, frames: WholeFrames) -> Tiling:
        """For `restore`: every tile is given the whole frame's noise levels."""
        solve = partial(self.solve, levels=frames.levels(), kernel=frames.kernel)
        return Tiling(lambda f, *_: solve(f), clamped=True)


def _restore(
    f: Tensor, bad: Tensor, levels: BatchLevels, noise: NoiseKind, kernel: Tensor | None
) -> tuple[Tensor, Tensor]:
    image, trusted = pursue(f, bad, levels, fitted_rounds(noise), noise)
    outliers = trusted < 0.5
    if kernel is not None:
        return deblur(f, image, outliers, bad, kernel, levels, noise, fitted_deblurring())
    # Without Gaussian noise, a pixel that is certainly sound is already exact.
    exact = (levels.sigma == 0) & (levels.scattered == 0) & ~outliers
    return torch.where(exact, f, image), outliers
