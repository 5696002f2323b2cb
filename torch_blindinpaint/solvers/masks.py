"""The mask step: a hard threshold on the residuals, with a straight-through gradient.

Residuals are real or complex `[B, C, H, W]`. Settings are `[B, 1, 1, 1]`, or `[B, C, 1, 1]` with
one for each channel. λ2 may also be a map, which broadcasts against the residuals.
"""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from torch_blindinpaint.backends.choice import Backend, use_numba
from torch_blindinpaint.backends.numba import fused
from torch_blindinpaint.detectors.first_guess import side_of
from torch_blindinpaint.noise import NoiseKind
from torch_blindinpaint.ops.per_sample import hypot
from torch_blindinpaint.ops.selection import all_but_largest_by_sorting
from torch_blindinpaint.ops.tracing import needs_grad

# The gradient is that of a sigmoid this wide, as a share of the threshold: the spread of the
# residuals around a threshold grows with it. A small λ1 shrinks the threshold, but not how far a
# pixel moves once it is distrusted, and a sigmoid narrower than that amplifies gradients.
_RELATIVE_WIDTH = 0.25
_MIN_WIDTH = 0.02


@dataclass(frozen=True)
class MaskRule:
    """How residuals are scored. The `bad` pixels are always outliers, on top of L."""

    noise: NoiseKind | Tensor = "random"  #: see `first_guess`
    bad: Tensor | None = None
    jitter: Tensor | None = None  #: τ·r of the paper's section 4, added to each pixel's cost
    backend: Backend = "auto"
    span: float | Tensor = 1.0  #: the range of the data, which scales the least width above

    def keep_all_but(self, residual: Tensor, count: Tensor) -> Tensor:
        """Λ of Algorithm 2: distrust the `count` largest of the residuals `f − Hu`.

        `count` is a float, which is rounded down and receives a gradient.
        """
        score = self._score(residual)
        per_channel = count.ndim == 4 and count.shape[1] > 1
        scores = score.flatten(0, 1).flatten(1) if per_channel else score.flatten(1)
        whole = count.detach().flatten().long().clamp(0, scores.shape[1] - 1)
        trusted, threshold = all_but_largest(scores, whole, self.backend)
        trusted = trusted.view(score.shape)
        if needs_grad(score, count):
            slope = self._slope(
                score, threshold.view(count.shape if per_channel else (-1, 1, 1, 1))
            )
            # The threshold moves just so far that the surrogate loses one pixel for each count.
            per_count = 1 / slope.sum((2, 3) if per_channel else (1, 2, 3), True).clamp(min=1)
            trusted = trusted - slope * (tangent(score) + per_count * tangent(count).to(score))
        return self._without_bad(trusted)

    def keep_below(self, residual: Tensor, lambda2: Tensor) -> Tensor:
        """Λ of Algorithm 1: distrust the pixels where `residual²/2 > lambda2`."""
        # A network may predict a λ2 of zero, where the root has no finite slope.
        lambda2 = lambda2.clamp(min=torch.finfo(lambda2.dtype).tiny)
        score, threshold = self._score(residual), (2 * lambda2).sqrt()
        trusted = (score <= threshold).to(score.dtype)
        if needs_grad(score, threshold):
            slope = self._slope(score, threshold)
            trusted = trusted + slope * (tangent(threshold) - tangent(score))
        return self._without_bad(trusted)

    def _score(self, residual: Tensor) -> Tensor:
        score = one_sided(residual, self.noise)
        if self.jitter is not None:
            jittered = hypot(score, (2 * self.jitter).sqrt())
            if isinstance(self.noise, Tensor):
                score = jittered.masked_fill((score == 0) & (side_of(self.noise) != 0), 0)
            else:
                score = jittered.masked_fill((score == 0) & (self.noise in ("bright", "dark")), 0)
        return self._without_bad(score)

    def _slope(self, score: Tensor, threshold: Tensor) -> Tensor:
        """The derivative of `soft_mask` in the threshold."""
        width = (_RELATIVE_WIDTH * threshold.detach()).clamp(min=_MIN_WIDTH * self.span)
        soft = soft_mask(score.detach(), threshold.detach(), width)
        return soft * (1 - soft) / width

    def _without_bad(self, values: Tensor) -> Tensor:
        return values if self.bad is None else values.masked_fill(self.bad, 0)


def all_but_largest(
    score: Tensor, count: Tensor, backend: Backend = "auto"
) -> tuple[Tensor, Tensor]:
    """`all_but_largest_by_sorting`, on the back end that suits. No gradient."""
    fusable = use_numba(score, backend) and score.dtype in (torch.float32, torch.float64)
    return (fused.select if fusable else all_but_largest_by_sorting)(score.detach(), count)


def one_sided(residual: Tensor, noise: NoiseKind | Tensor) -> Tensor:
    """The size of `f − Hu`, or zero where this kind of noise cannot have caused it."""
    if isinstance(noise, Tensor):
        return residual.abs().masked_fill(side_of(noise) * residual < 0, 0)
    if residual.is_complex() and noise != "random":
        raise ValueError(f"noise={noise!r} needs real data; for complex data leave it out")
    if noise == "bright":
        return residual.clamp(min=0)
    return (-residual).clamp(min=0) if noise == "dark" else residual.abs()


def count_of(fraction: Tensor, pixels: int | Tensor) -> Tensor:
    """L for a fraction, nudged up so that float32 cannot turn 35% of 100 into 34."""
    count = fraction * pixels
    return count + (count.detach() * 2**-23).clamp(max=0.2)


def tie_breaker(like: Tensor, size: float, seed: int) -> Tensor | None:
    """`size` times a uniform number in (0, 1) for each pixel of a sample, or `None` for size 0.

    The numbers are a hash of the seed and the position. So they are the same on every device and
    in any batch, and no generator is advanced.
    """
    if size == 0:
        return None
    bits = torch.arange(math.prod(like.shape[1:]), device=like.device)
    for salt in (0, seed % 2**31, 0x2545F491):
        bits = (bits + salt) & 0xFFFFFFFF
        bits = ((bits ^ (bits >> 15)) * 0x2C1B3C6D) & 0xFFFFFFFF
    numbers = (bits.to(like.real.dtype) + 0.5) * (size / 2**32)
    return numbers.clamp(min=torch.finfo(numbers.dtype).tiny).view(like.shape[1:])


def soft_mask(score: Tensor, threshold: Tensor, width: Tensor) -> Tensor:
    """The smooth surrogate of `score ≤ threshold`, whose gradient the hard mask borrows."""
    return torch.sigmoid((threshold - score) / width)


def tangent(value: Tensor) -> Tensor:
    """Zero, with the gradient of `value`."""
    return value - value.detach()
