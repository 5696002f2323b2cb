"""Kernels for split Bregman."""
