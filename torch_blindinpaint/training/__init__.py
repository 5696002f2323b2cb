"""Training with Lightning: it needs the `train` extra. See docs/training.md."""

from torch_blindinpaint.training.data import DamagedImages
from torch_blindinpaint.training.imagenet import ImageNetStart
from torch_blindinpaint.training.losses.blind import BlindLoss, DeblurLoss
from torch_blindinpaint.training.losses.defects import DefectLoss
from torch_blindinpaint.training.losses.general import (
    HiddenPixelLoss,
    Loss,
    StagedLoss,
    SupervisedLoss,
)
from torch_blindinpaint.training.losses.marks import MarkLoss
from torch_blindinpaint.training.module import RestorationModule
from torch_blindinpaint.training.simulators.base import Simulator
from torch_blindinpaint.training.simulators.measurements.compose import Measurements
from torch_blindinpaint.training.simulators.pictures.damage import Damage, Sample
from torch_blindinpaint.training.simulators.pictures.scenes import Variety
from torch_blindinpaint.training.simulators.scans.compose import Scans

__all__ = [
    "BlindLoss",
    "Damage",
    "DamagedImages",
    "DeblurLoss",
    "DefectLoss",
    "HiddenPixelLoss",
    "ImageNetStart",
    "Loss",
    "MarkLoss",
    "Measurements",
    "RestorationModule",
    "Sample",
    "Scans",
    "Simulator",
    "StagedLoss",
    "SupervisedLoss",
    "Variety",
]
