"""What the compiler makes of the Triton kernel. It needs no GPU, and says nothing about speed."""

import re
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import torch
import triton
from triton.backends.compiler import GPUTarget

from experiments.common import Row, write_table
from torch_blindinpaint.backends.reference import PENALTY, RELAXATION
from torch_blindinpaint.backends.triton import bregman_tile

_WARP = 32
_REGISTERS, _WARPS, _SHARED = 65536, 64, 164 * 1024  # what a multiprocessor of sm80 holds


def compiled(architecture: int, channels: int, dtype: torch.dtype) -> Any:
    """The kernel of a full launch, for an architecture such as 80."""
    sizes = bregman_tile.tiling(channels, bregman_tile.MAX_ITERATIONS)
    constants = {"RADIUS": 1 / PENALTY, "RELAXATION": RELAXATION, **sizes}
    kinds = {"height": "i32", "width": "i32", **dict.fromkeys(constants, "constexpr")}
    kernel = bregman_tile.split_bregman
    signature = {name: kinds.get(name, f"*fp{8 * dtype.itemsize}") for name in kernel.arg_names}
    return triton.compile(
        triton.compiler.ASTSource(kernel, signature, constants),
        target=GPUTarget("cuda", architecture, _WARP),
        options=bregman_tile.launch_options(channels, dtype),
    )


def report(channels: int) -> Row:
    """From the PTX and `cuobjdump -res-usage`, for float32 on sm80."""
    kernel = compiled(80, channels, torch.float32)
    with tempfile.TemporaryDirectory() as folder:
        (cubin := Path(folder, "kernel.cubin")).write_bytes(kernel.asm["cubin"])
        command = [triton.knobs.nvidia.cuobjdump.path, "-res-usage", cubin]
        usage = subprocess.check_output(command, text=True)
    registers, spilled = map(int, re.findall(r"REG:(\d+) STACK:(\d+)", usage)[0])
    ptx, warps, shared = kernel.asm["ptx"], kernel.metadata.num_warps, kernel.metadata.shared
    blocks = min(_REGISTERS // (registers * warps * _WARP), _WARPS // warps, _SHARED // shared)
    return {
        "Channels": channels,
        "Threads": warps * _WARP,
        "Barriers": ptx.count("bar.sync"),
        "Shared stores a thread": ptx.count("st.shared"),
        "Shared loads a thread": ptx.count("ld.shared"),
        "Shared memory (kB)": shared // 1024,
        "Registers a thread": registers,
        "Spilled (bytes)": spilled,
        "Blocks a multiprocessor": blocks,
    }


if __name__ == "__main__":
    print(write_table(Path("results") / "triton_report", [report(n) for n in (1, 3)]))
