"""Operators on `[..., C, H, W]` tensors, and the plumbing that their fused versions share."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach(__name__, submodules=["kernels"])
