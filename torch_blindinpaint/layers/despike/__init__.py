"""`Despike`, the trained layer for measurements, with its network."""

from torch_blindinpaint.layers.despike.layer import Despike

__all__ = ["Despike"]
