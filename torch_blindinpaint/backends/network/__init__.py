"""The operators of the U-Nets, each in pure torch and with its fused kernel."""
