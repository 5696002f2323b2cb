"""What the compiler makes of the Triton kernels. It needs no GPU, and says nothing about speed.

python -m experiments.triton_report
"""

import re
import subprocess
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any
from unittest import mock

import torch
import triton
from triton.backends.compiler import GPUTarget

from experiments.common import Row, write_table
from torch_blindinpaint.backends.triton import bregman_tile, filters, gpu, spectral
from torch_blindinpaint.solvers.bregman.gauss_seidel import PENALTY

_WARP = 32


def _bregman(channels: int, dtype: torch.dtype = torch.float32, has_map: bool = False) -> None:
    f, v = (
        torch.empty(1, channels, 8, 8, dtype=dtype),
        torch.empty(1, 2, channels, 8, 8, dtype=dtype),
    )
    radius = torch.empty(1, 1, 1, 8, 8) if has_map else 1 / PENALTY
    gpu.launch(f, f, f, v, radius, bregman_tile.MAX_ITERATIONS)


def _median(size: int) -> None:
    filters.order_statistics(torch.empty(8, 8), size, [size * size // 2], 1)


def _spectral(channels: int, size: int) -> None:
    image, square = torch.empty(1, channels, 8, 8), torch.empty(size, size)
    spectral.correct([image, image, image, torch.empty(5), square, square], (1e-8, 1e-6), 3)


#: Each makes one launch, as the layers do.
LAUNCHES: dict[str, Callable[[], Any]] = {
    "split Bregman, grey": partial(_bregman, 1),
    "split Bregman, colour": partial(_bregman, 3),
    "split Bregman, colour, float64": partial(_bregman, 3, torch.float64),
    "split Bregman, grey, map of λ1": partial(_bregman, 1, has_map=True),
    "split Bregman, colour, map of λ1": partial(_bregman, 3, has_map=True),
    "ACWMF": lambda: filters.centre_weighted_median(torch.empty(8, 8), 0.1, (0.2, 0.1, 0.04, 0.02)),
    "5×5 median": partial(_median, 5),
    "7×7 median": partial(_median, 7),
    "spectral, grey, 16×16": partial(_spectral, 1, 16),
    "spectral, grey, 24×24": partial(_spectral, 1, 24),
    "spectral, colour, 16×16": partial(_spectral, 3, 16),
    "spectral, colour, 24×24": partial(_spectral, 3, 24),
}


def compiled(name: str, architecture: int) -> Any:
    """The kernel that this launch would run, on an architecture such as 90."""
    kernels, run = [], triton.JITFunction.run
    driver = SimpleNamespace(
        get_current_device=lambda: f"sm{architecture}",
        get_current_stream=lambda device: 0,
        get_current_target=lambda: GPUTarget("cuda", architecture, _WARP),
    )

    def compile_only(kernel: Any, *arguments: Any, **options: Any) -> None:
        kernels.append(run(kernel, *arguments, **options | {"warmup": True}))

    with (
        mock.patch.object(triton.runtime.driver, "_active", driver),
        mock.patch.object(triton.JITFunction, "run", compile_only),
    ):
        LAUNCHES[name]()
    return kernels[0]


def report(name: str, architecture: int = 90) -> Row:
    """From the compiler's metadata and `cuobjdump -res-usage`."""
    kernel = compiled(name, architecture)
    with tempfile.TemporaryDirectory() as folder:
        (cubin := Path(folder, "kernel.cubin")).write_bytes(kernel.asm["cubin"])
        command = [triton.knobs.nvidia.cuobjdump.path, "-res-usage", cubin]
        usage = subprocess.check_output(command, text=True)
    registers, spilled = map(int, re.findall(r"REG:(\d+) STACK:(\d+)", usage)[0])
    return {
        "Kernel": name,
        "Threads": kernel.metadata.num_warps * _WARP,
        "Shared memory (kB)": kernel.metadata.shared // 1024,
        "Registers a thread": registers,
        "Spilled (bytes)": spilled,
    }


if __name__ == "__main__":
    print(write_table(Path("results") / "triton_report", [report(name) for name in LAUNCHES]))
