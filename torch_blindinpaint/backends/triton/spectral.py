"""How the kernel of `spectral_tile` is launched, unchecked."""

from typing import Any

import torch
from torch import Tensor

from torch_blindinpaint.backends.triton.checks import on_device_of

#: What a program's registers hold: the spectra of three channels and their mean, of this side.
MAX_CHANNELS, MAX_SIZE = 3, 32


def correct(tensors: list[Tensor], least: tuple[float, float], steps: int) -> Tensor:
    """`spectral_correction` for `u`, `f`, `trusted`, the stacked prior, basis and window."""
    from torch_blindinpaint.backends.triton import spectral_tile

    u, size = tensors[0], len(tensors[-1])
    samples, channels, height, width = u.shape
    down, across = (-(-length // (size // 2)) + 1 for length in (height, width))
    changes, sizes = u.new_empty(4, *u.shape), constants(channels, size)
    with on_device_of(u):
        spectral_tile.correct[(samples * down * across,)](
            *(x.contiguous() for x in tensors), changes, samples, height, width, *least, steps,
            **sizes, **launch_options(sizes),
        )  # fmt: skip
    return changes.sum(0)


def constants(channels: int, size: int) -> dict[str, Any]:
    """The kernel's compile-time sizes."""
    spectra = channels + (channels > 1)
    return {
        "CHANNELS": channels,
        "SPECTRA": spectra,
        "PLANES": 1 if channels == 1 else 4,
        "SIZE": size,
        "SIDE": 16 if size <= 16 else 32,
        # Three TF32 products on the tensor cores are as exact as one in float32, and one is not.
        "PRECISION": "ieee" if torch.version.hip else "tf32x3",
    }


def launch_options(sizes: dict[str, Any]) -> dict[str, int]:
    """A warp for every 16 rows of the stacked planes, which is what one tensor core takes."""
    return {"num_warps": sizes["PLANES"] * sizes["SIDE"] // 16, "num_stages": 1}
