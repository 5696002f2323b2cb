"""The implementations behind `backend=`: the reference in pure torch, Numba and Triton.

`choice` decides which one runs. Neither library is imported before one of its kernels is called.
"""
