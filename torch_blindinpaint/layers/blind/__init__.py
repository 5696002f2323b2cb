"""`BlindInpaint`, the trained layer for pictures, with its networks."""

from torch_blindinpaint.layers.blind.layer import BlindInpaint

__all__ = ["BlindInpaint"]
