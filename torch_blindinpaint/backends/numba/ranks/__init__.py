"""Kernels for medians, other order statistics and selection."""
