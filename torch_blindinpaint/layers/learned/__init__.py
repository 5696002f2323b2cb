"""`LearnedAOP`, the first trained layer. It is frozen: it keeps working, and gains nothing new."""

from torch_blindinpaint.layers.learned.layer import LearnedAOP

__all__ = ["LearnedAOP"]
