"""The mask step as a robust loss for any model."""

from numbers import Integral
from typing import Any

import torch
from torch import Tensor, nn

from torch_blindinpaint.layers.inputs import check_range
from torch_blindinpaint.solvers.masks import all_but_largest, count_of

# The fit is averaged over windows of calls, which end at this count and at each doubling of it.
_FIRST_WINDOW = 25
_LEVEL = 0.05  # a smaller fall between windows, relative to the trimmed error, ends the warm-up


class TrimmedLoss(nn.Module):
    """The mean squared error without the largest residuals: least trimmed squares.

    An untrained model's largest residuals are its own errors, and not the outliers. So the loss
    is the mean absolute error while it warms up. As `BatchNorm` does, it follows the calls that are
    made in training mode, in buffers that are part of its `state_dict`. Move it to the model's
    device, so that it need not wait for that device.

    Args:
        outlier_fraction: The share of the values in a call that are left out, rounded down.
        warmup_steps: How many calls in training mode return the mean absolute error. By default,
            the warm-up lasts until the fit levels off. That is when twice as many calls no longer
            lower the mean absolute error, or the trimmed RMS error, by 5% of the trimmed RMS error.

    Examples:
        >>> loss = TrimmedLoss(outlier_fraction=0.25, warmup_steps=1)
        >>> prediction, target = torch.zeros(4), torch.tensor([2.0, -2.0, 2.0, 94.0])
        >>> loss(prediction, target), loss(prediction, target)
        (tensor(25.), tensor(4.))
    """

    num_batches_tracked: Tensor
    #: The call at which the current window ends, or 0 after the warm-up.
    window_end: Tensor
    #: The mean absolute error and the trimmed RMS error, in the last window and the current one.
    window_means: Tensor

    def __init__(self, outlier_fraction: float = 0.25, warmup_steps: int | None = None) -> None:
        super().__init__()
        if isinstance(outlier_fraction, Tensor) and outlier_fraction.requires_grad:
            raise TypeError(
                "outlier_fraction cannot be learned from this loss, which always falls as more is "
                "left out; pass a number"
            )
        check_range("outlier_fraction", outlier_fraction)
        if warmup_steps is not None and (
            not isinstance(warmup_steps, Integral) or warmup_steps < 0
        ):
            raise ValueError(
                f"warmup_steps must be None or an integer of at least 0, got {warmup_steps!r}"
            )
        self.outlier_fraction: float = float(outlier_fraction)
        self.warmup_steps = None if warmup_steps is None else int(warmup_steps)
        self.register_buffer("num_batches_tracked", torch.tensor(0))
        if warmup_steps is None:
            self.register_buffer("window_end", torch.tensor(_FIRST_WINDOW))
            self.register_buffer("window_means", torch.zeros(2, 2))

    def extra_repr(self) -> str:
        return f"outlier_fraction={self.outlier_fraction}, warmup_steps={self.warmup_steps}"

    def forward(self, prediction: Tensor, target: Tensor) -> Tensor:
        """The loss, in at least float32, for two real or complex tensors of any one shape.

        NaN and infinite targets are left out, and the fraction is a share of the others.
        """
        if prediction.shape != target.shape:
            raise ValueError(
                f"prediction and target must have the same shape, got {tuple(prediction.shape)} "
                f"and {tuple(target.shape)}"
            )
        dtype = torch.promote_types(torch.result_type(prediction, target), torch.float32)
        missing = ~target.isfinite()
        size = (prediction.to(dtype) - target.to(dtype)).masked_fill(missing, 0).abs().flatten()
        if size.numel() == 0:
            return size.sum()
        present = (~missing).sum().clamp(min=1)
        count = count_of(present.to(size.dtype) * self.outlier_fraction, 1).long()
        count = count.minimum(present - 1)
        # The mask has no gradient: a straight-through one would push the outliers further out.
        trusted = all_but_largest(size[None], count[None])[0][0]
        trimmed = (trusted * size).square().sum() / (present - count)
        absolute = size.sum() / present
        if self.warmup_steps is None:
            warming_up = self.window_end > 0
        else:
            warming_up = self.num_batches_tracked < self.warmup_steps
        if self.training:
            self.num_batches_tracked.add_(1)
        if self.training and self.warmup_steps is None:
            # The absolute error shows a small region being learned, but huge outliers can swamp it.
            self._follow(torch.stack((absolute, trimmed.sqrt())).detach())
        return torch.where(warming_up.to(size.device), absolute, trimmed)

    def _follow(self, errors: Tensor) -> None:
        """Add to this window's means. At its end, double the window or end the warm-up."""
        calls, end, (last, means) = self.num_batches_tracked, self.window_end, self.window_means
        done = torch.where(end == _FIRST_WINDOW, calls, calls - end // 2)
        errors = errors.to(means)
        errors = errors.where(errors.isfinite(), means)  # one overflow must not stay for good
        means = means + (errors - means) / done.clamp(min=1)
        is_level = (last - means <= _LEVEL * means[1]).all() & (end > 2 * _FIRST_WINDOW)
        is_end = calls == end
        self.window_means.copy_(torch.stack((torch.where(is_end, means, last), means)))
        self.window_end.copy_(torch.where(is_end, 2 * end * ~is_level, end))

    def _load_from_state_dict(self, state: dict[str, Any], prefix: str, *rest: Any) -> None:  # type: ignore[override]
        """Load the state of a warm-up of fixed length too. From 100 calls on, it had ended."""
        calls = state.get(prefix + "num_batches_tracked")
        if self.warmup_steps is None and calls is not None and prefix + "window_end" not in state:
            state[prefix + "window_end"] = 100 * (calls < 100)
            state[prefix + "window_means"] = torch.zeros(2, 2)
        super()._load_from_state_dict(state, prefix, *rest)
