"""Impulse detectors on `[..., C, H, W]` tensors in [0, 1]. They give the loop its first mask."""
