"""Operators on `[..., C, H, W]` tensors, and the plumbing that their fused versions share."""
