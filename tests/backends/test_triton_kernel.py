"""The Triton kernels without a GPU: interpreted, and compiled ahead of time for named ones."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
import torch

import torch_blindinpaint as bi

triton = pytest.importorskip("triton")


def test_the_kernels_match_the_reference(device):
    """Under the interpreter, unless `--device` names a GPU."""
    where = str(device) if device.type == "cuda" else "cpu"
    cases = Path(__file__).with_name("triton_cases.py")
    run = subprocess.run(
        [
            sys.executable,
            "-m",
            "pytest",
            "-q",
            "-n0",
            "-p",
            "no:cacheprovider",
            cases,
            "--device",
            where,
        ],
        env={**os.environ, "TRITON_INTERPRET": str(int(where == "cpu"))},
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stdout + run.stderr


@pytest.mark.parametrize(
    ("name", "architecture"),
    [
        ("split Bregman, grey", 80),
        ("split Bregman, colour", 80),
        ("split Bregman, colour, float64", 90),
        ("split Bregman, colour, map of λ1", 90),
        ("ACWMF", 80),
        ("5×5 median", 90),
        ("spectral, colour, 24×24", 90),
    ],
)
def test_the_kernel_compiles_to_what_a_gpu_can_launch(name, architecture, tmp_path, monkeypatch):
    from experiments import triton_report

    monkeypatch.setenv("TRITON_CACHE_DIR", str(tmp_path))
    usage = triton_report.report(name, architecture)
    assert usage["Shared memory (kB)"] <= 64  # what every GPU from sm70 on has
    assert 0 < usage["Threads"] * usage["Registers a thread"] <= 2**16


def test_a_cpu_tensor_is_refused(monkeypatch):
    monkeypatch.delenv("TRITON_INTERPRET", raising=False)
    with pytest.raises(ValueError, match="backend='triton' runs on CUDA devices, not on cpu"):
        bi.AOP(backend="triton")(torch.rand(1, 8, 8))
