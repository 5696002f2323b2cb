"""Training with Lightning: it needs the `train` extra. See docs/training.md."""

from torch_blindinpaint.training.blind_losses import BlindLoss, DeblurLoss
from torch_blindinpaint.training.damage import Damage, Sample
from torch_blindinpaint.training.data import DamagedImages
from torch_blindinpaint.training.losses import HiddenPixelLoss, Loss, StagedLoss, SupervisedLoss
from torch_blindinpaint.training.measurements import DefectLoss, Measurements
from torch_blindinpaint.training.module import RestorationModule
from torch_blindinpaint.training.scenes import Variety
from torch_blindinpaint.training.simulator import Simulator

__all__ = [
    "BlindLoss",
    "Damage",
    "DamagedImages",
    "DeblurLoss",
    "DefectLoss",
    "HiddenPixelLoss",
    "Loss",
    "Measurements",
    "RestorationModule",
    "Sample",
    "Simulator",
    "StagedLoss",
    "SupervisedLoss",
    "Variety",
]
