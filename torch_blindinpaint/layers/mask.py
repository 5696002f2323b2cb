"""Step 2 of the method on its own: the Λ layer."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn

from torch_blindinpaint.backends.choice import Backend, check_backend
from torch_blindinpaint.layers.inputs import Batch, as_tensor, check_range
from torch_blindinpaint.layers.parameters import check_learn, number_setting
from torch_blindinpaint.noise import NoiseKind, check_kind
from torch_blindinpaint.ops.along_axes import check_dims
from torch_blindinpaint.ops.tracing import is_readable
from torch_blindinpaint.solvers.masks import MaskRule, count_of, tie_breaker


class OutlierMask(nn.Module):
    """Λ: 0 at the outliers among the residuals `f − Hu`, and 1 elsewhere.

    The value is exactly binary. The gradient is straight-through: that of a sigmoid around the
    threshold. Give one of `outlier_fraction` and `lambda2`.

    To train a model on data with outliers, use `TrimmedLoss`. Multiplying squared residuals by this
    mask ruins training, since its gradient then pushes the distrusted residuals further out.

    Args:
        outlier_fraction: Distrust this share of each sample, the largest residuals (Algorithm 2).
        lambda2: Distrust the pixels where `residual²/2 > lambda2` (Algorithm 1).
        noise: `"bright"` flags only positive residuals, and `"dark"` only negative ones.
        learn: `True`, or the name of the given setting, to make it a parameter.
        tie_break: τ: add τ times a fixed uniform number to each pixel's `residual²/2`.
        seed: The seed of those numbers.
        backend: As for `TVInpaint`.
        dims: The number of axes after the channels.

    Examples:
        >>> OutlierMask(outlier_fraction=0.25)(torch.tensor([[[0.1, -0.9, 0.0, 0.3]]]))
        tensor([[[1., 0., 1., 1.]]])
    """

    dims = 2

    def __init__(
        self,
        outlier_fraction: float | None = None,
        *,
        lambda2: float | None = None,
        noise: NoiseKind = "random",
        learn: Sequence[str] | bool = (),
        tie_break: float = 0.0,
        seed: int = 0,
        backend: Backend = "auto",
        dims: int = 2,
    ) -> None:
        super().__init__()
        if (outlier_fraction is None) == (lambda2 is None):
            raise ValueError("give exactly one of outlier_fraction and lambda2")
        check_kind(noise)
        check_backend(backend)
        check_tie_break(tie_break)
        check_dims(dims)
        self.form = "outlier_fraction" if lambda2 is None else "lambda2"
        value = outlier_fraction if lambda2 is None else lambda2
        self.level = number_setting(self.form, value, check_learn(learn, (self.form,)))
        self.noise, self.tie_break, self.seed, self.backend = noise, tie_break, seed, backend
        self.dims = dims

    def __setattr__(self, name: str, value: Any) -> None:
        if name not in ("outlier_fraction", "lambda2"):
            return super().__setattr__(name, value)
        if name != self.form:
            raise AttributeError(f"this layer's setting is {self.form}; pass {name} with the call")
        learn = () if self.level.shift is None else (name,)
        self.level = self.level.replaced_by(number_setting(name, value, learn))

    @property
    def outlier_fraction(self) -> Tensor | None:
        """The current L as a share of a sample's values, if that is this layer's setting."""
        return self.level() if self.form == "outlier_fraction" else None

    @property
    def lambda2(self) -> Tensor | None:
        """The current price of an outlier, if that is this layer's setting."""
        return self.level() if self.form == "lambda2" else None

    def extra_repr(self) -> str:
        return f"{self.form}, noise={self.noise!r}"

    def forward(
        self,
        residual: Tensor,
        *,
        outlier_fraction: float | Tensor | None = None,
        outlier_count: int | Tensor | None = None,
        lambda2: float | Tensor | None = None,
        known_bad: Tensor | None = None,
    ) -> Tensor:
        """Λ for `residual`, a real or complex `[..., C, H, W]` tensor, in its shape and precision.

        One of the three levels, as a number or one per sample or channel, replaces the layer's own
        for this call. `known_bad`, NaN and infinite pixels are always outliers, on top of L.
        """
        if sum(level is not None for level in (outlier_fraction, outlier_count, lambda2)) > 1:
            raise ValueError("give at most one of outlier_fraction, outlier_count and lambda2")
        batch = Batch.along(self.dims, residual, known_bad)
        jitter = tie_breaker(batch.f, self.tie_break, self.seed)
        rule = MaskRule(self.noise, batch.bad, jitter, self.backend)
        if outlier_count is not None:
            return batch.like_input(rule.keep_all_but(batch.f, checked_count(batch, outlier_count)))
        form, value = self.form, self.level()
        if lambda2 is not None:
            form, value = "lambda2", lambda2
        elif outlier_fraction is not None:
            form, value = "outlier_fraction", outlier_fraction
        level = checked_level(batch, form, value)
        if form == "lambda2":
            return batch.like_input(rule.keep_below(batch.f, level))
        count = count_of(level, batch.values_for(level))
        return batch.like_input(rule.keep_all_but(batch.f, count))


def checked_level(batch: Batch, name: str, value: Any) -> Tensor:
    """`Batch.level` with a range check."""
    check_range(name, value if isinstance(value, int | float) else as_tensor(name, value))
    return batch.level(name, value)


def checked_count(batch: Batch, outlier_count: int | Tensor) -> Tensor:
    """L as `[B, 1 or C, 1, 1]`; raises unless it leaves a pixel to trust."""
    count = batch.level("outlier_count", outlier_count)
    most, part = batch.pixels // count.shape[1], "channel" if count.shape[1] > 1 else "sample"
    if is_readable(count) and not ((count >= 0) & (count < most)).all():
        raise ValueError(
            f"outlier_count must be at least 0 and below the {most} values of one {part}, "
            f"got {outlier_count}"
        )
    if is_readable(count) and ((count > 0) & (count < 1)).any():
        raise ValueError("outlier_count is a number of pixels; for a share use outlier_fraction")
    return count


def check_tie_break(tie_break: float) -> None:
    """Raise unless τ is valid."""
    if not 0 <= tie_break < torch.inf:
        raise ValueError(f"tie_break must be 0 or a small positive number, got {tie_break}")
