"""The method's second step: the Λ layer."""

from collections.abc import Sequence
from typing import Any, Self

import torch
from torch import Tensor

from torch_blindinpaint.backends.choice import Backend, check_backend
from torch_blindinpaint.layers.context import Context
from torch_blindinpaint.layers.inputs import Batch
from torch_blindinpaint.layers.parameters import TunableLayer, check_learn, number_setting
from torch_blindinpaint.noise import NoiseKind, check_kind
from torch_blindinpaint.ops.along_axes import check_dims
from torch_blindinpaint.solvers.masks import MaskRule, count_of, tie_breaker


class OutlierMask(TunableLayer):
    """Λ: 0 at the outliers among the residuals `f − Hu`, and 1 elsewhere.

    The value is exactly binary. The gradient is straight-through: that of a sigmoid around the
    threshold. Give one of `outlier_fraction` and `lambda2`. As a step of `AOP`, each takes the
    forms that `AOP` does.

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

    settings_serve_aop = True

    def __init__(
        self,
        outlier_fraction: float | Sequence[float] | None = None,
        *,
        lambda2: float | Sequence[float] | None = None,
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
        is_learned = bool(check_learn(learn, (self.form,)))
        self.settings[self.form] = number_setting(self.form, value, is_learned, for_aop=True)
        self.noise, self.tie_break, self.seed, self.backend = noise, tie_break, seed, backend
        self.dims = dims

    @classmethod
    def with_setting(cls, name: str, value: Any, **options: Any) -> Self:
        """The mask whose setting is `name`. A value of `None` is left for `AOP` to estimate."""
        number: dict[str, Any] = {name: 0.5 if value is None else value}
        mask = cls(**number, **options)
        if value is None:
            setattr(mask, name, None)
        return mask

    @property
    def outlier_fraction(self) -> Tensor | None:
        """The current L as a share of a sample's values, if that is this layer's setting."""
        return self._value_of("outlier_fraction")

    @property
    def lambda2(self) -> Tensor | None:
        """The current price of an outlier, if that is this layer's setting."""
        return self._value_of("lambda2")

    def extra_repr(self) -> str:
        return f"noise={self.noise!r}"

    def forward(
        self,
        residual: Tensor,
        *,
        outlier_fraction: float | Tensor | None = None,
        outlier_count: int | Tensor | None = None,
        lambda2: float | Tensor | None = None,
        known_bad: Tensor | None = None,
        context: Context | None = None,
    ) -> Tensor:
        """Λ for `residual`, a real or complex `[..., C, H, W]` tensor, in its shape and precision.

        One of the three settings replaces the layer's own for this call. It is a number, or has a
        value for each sample or channel; `lambda2` may also be a map like `residual`. `known_bad`,
        NaN and infinite pixels are always outliers, on top of L. `AOP` passes its `context`, which
        holds those pixels and this round's setting.
        """
        given = {
            "outlier_fraction": outlier_fraction, "outlier_count": outlier_count, "lambda2": lambda2
        }  # fmt: skip
        names = [name for name, value in given.items() if value is not None]
        if len(names) > 1:
            raise ValueError("give at most one of outlier_fraction, outlier_count and lambda2")
        if context is None:
            batch = Batch.along(self.dims, residual, known_bad)
            jitter = tie_breaker(batch.f, self.tie_break, self.seed)
            residual, rule = batch.f, MaskRule(self.noise, batch.bad, jitter, self.backend)
        else:
            batch, rule = context.problem.batch, context.setup.rule
            residual = context.problem.as_data(residual)

        if context is not None and context.level is not None and not names:
            name, level = context.setup.schedule.level_name, context.level
        else:
            name = names[0] if names else self.form
            level = batch.checked_level(name, self._for_call(name, given[name]))
            if name == "outlier_fraction":
                level = count_of(level, batch.values_for(level))

        keep = rule.keep_below if name == "lambda2" else rule.keep_all_but
        trusted = keep(residual, level)
        return batch.like_input(trusted) if context is None else context.store_mask(trusted)


def check_tie_break(tie_break: float) -> None:
    """Raise unless τ is valid."""
    if not 0 <= tie_break < torch.inf:
        raise ValueError(f"tie_break must be 0 or a small positive number, got {tie_break}")
