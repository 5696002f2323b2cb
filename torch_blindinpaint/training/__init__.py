"""Training with Lightning: it needs the `train` extra. See docs/training.md."""

from torch_blindinpaint.training.blind_losses import BlindLoss, DeblurLoss
from torch_blindinpaint.training.damage import Damage, Sample
from torch_blindinpaint.training.data import DamagedImages
from torch_blindinpaint.training.losses import HiddenPixelLoss, Loss, StagedLoss, SupervisedLoss
from torch_blindinpaint.training.module import RestorationModule
from torch_blindinpaint.training.scenes import Variety

__all__ = [
    "BlindLoss",
    "Damage",
    "DamagedImages",
    "DeblurLoss",
    "HiddenPixelLoss",
    "Loss",
    "RestorationModule",
    "Sample",
    "StagedLoss",
    "SupervisedLoss",
    "Variety",
]
