"""The fused GPU kernels, which have no gradients. Each is compared with its reference on first use.

`gpu`, `filters` and `spectral` launch the kernels in `bregman_tile`, `window_tile` and
`spectral_tile`, and import Triton only when they do.
"""
