"""Kernels for the U-Nets."""
