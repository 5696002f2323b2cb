"""Fused CPU kernels. `fused` takes tensors and loads no compiler; the other modules take arrays."""
