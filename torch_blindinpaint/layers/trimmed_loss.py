"""The mask step as a robust loss for any model."""

from numbers import Integral

import torch
from torch import Tensor, nn

from torch_blindinpaint.layers.inputs import check_range
from torch_blindinpaint.solvers.masks import all_but_largest, count_of


class TrimmedLoss(nn.Module):
    """The mean squared error without the largest residuals: least trimmed squares.

    An untrained model's largest residuals are its own errors, and not the outliers. So the loss
    is the mean absolute error while it warms up. As `BatchNorm` does, it counts the calls that are
    made in training mode, in a buffer that is part of its `state_dict`.

    Args:
        outlier_fraction: The share of the values in a call that are left out, rounded down.
        warmup_steps: How many calls in training mode return the mean absolute error.

    Examples:
        >>> loss = TrimmedLoss(outlier_fraction=0.25, warmup_steps=1)
        >>> prediction, target = torch.zeros(4), torch.tensor([2.0, -2.0, 2.0, 94.0])
        >>> loss(prediction, target), loss(prediction, target)
        (tensor(25.), tensor(4.))
    """

    num_batches_tracked: Tensor

    def __init__(self, outlier_fraction: float = 0.25, warmup_steps: int = 100) -> None:
        super().__init__()
        if isinstance(outlier_fraction, Tensor) and outlier_fraction.requires_grad:
            raise TypeError(
                "outlier_fraction cannot be learned from this loss, which always falls as more is "
                "left out; pass a number"
            )
        check_range("outlier_fraction", outlier_fraction)
        if not isinstance(warmup_steps, Integral) or warmup_steps < 0:
            raise ValueError(f"warmup_steps must be an integer of at least 0, got {warmup_steps!r}")
        self.outlier_fraction: float = float(outlier_fraction)
        self.warmup_steps: int = int(warmup_steps)
        self.register_buffer("num_batches_tracked", torch.tensor(0))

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
        warming_up = self.num_batches_tracked < self.warmup_steps
        if self.training:
            self.num_batches_tracked.add_(1)
        return torch.where(warming_up.to(size.device), size.sum() / present, trimmed)
