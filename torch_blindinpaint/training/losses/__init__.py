"""Training losses. Each runs the layer itself, since each asks something different of it."""

from torch_blindinpaint.training.losses.general import (
    HiddenPixelLoss,
    Loss,
    StagedLoss,
    SupervisedLoss,
)

__all__ = ["HiddenPixelLoss", "Loss", "StagedLoss", "SupervisedLoss"]
