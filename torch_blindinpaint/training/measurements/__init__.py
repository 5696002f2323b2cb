"""Training data and the loss for `Despike`. See docs/model-card-despike.md."""

from torch_blindinpaint.training.measurements.compose import Measurements
from torch_blindinpaint.training.measurements.loss import DefectLoss

__all__ = ["DefectLoss", "Measurements"]
