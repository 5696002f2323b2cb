"""`LearnedAOP`, the first trained layer. It is kept so that stored ones open."""

from torch_blindinpaint.compat.learned_aop.layer import LearnedAOP

__all__ = ["LearnedAOP"]
