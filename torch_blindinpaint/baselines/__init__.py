"""The methods with which the paper compares AOP, as modules on float `[..., C, H, W]` tensors."""

from torch_blindinpaint.baselines.convex import TVL1, L1Outliers
from torch_blindinpaint.baselines.filters import ACWMF, AMF, ROLD
from torch_blindinpaint.baselines.penalty import PenaltyDecomposition
from torch_blindinpaint.baselines.two_stage import TwoStage

__all__ = ["ACWMF", "AMF", "ROLD", "TVL1", "L1Outliers", "PenaltyDecomposition", "TwoStage"]
