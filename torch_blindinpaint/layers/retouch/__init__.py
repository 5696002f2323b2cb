"""`Retouch`, the trained layer for dust, hairs, scratches and hot pixels."""

from torch_blindinpaint.layers.retouch.layer import Retouch

__all__ = ["Retouch"]
