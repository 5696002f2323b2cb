"""Training data and the loss for `Despike`. See docs/model-card-despike.md."""

from torch_blindinpaint.training.measurements.loss import DefectLoss
from torch_blindinpaint.training.measurements.simulator import Measurements

__all__ = ["DefectLoss", "Measurements"]
