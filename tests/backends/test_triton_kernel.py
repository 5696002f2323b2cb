"""The Triton kernel without a GPU: interpreted, and compiled ahead of time for named ones."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
import torch

import torch_blindinpaint as bi

triton = pytest.importorskip("triton")


def test_the_kernel_matches_the_reference(device):
    """Under the interpreter, unless `--device` names a GPU."""
    where = str(device) if device.type == "cuda" else "cpu"
    cases = Path(__file__).with_name("triton_cases.py")
    run = subprocess.run(
        [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", cases, "--device", where],
        env={**os.environ, "TRITON_INTERPRET": str(int(where == "cpu"))},
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stdout + run.stderr


@pytest.mark.parametrize(
    ("architecture", "channels", "dtype"),
    [
        (80, 1, torch.float32),
        (80, 3, torch.float32),
        (90, 1, torch.float32),
        (90, 3, torch.float64),
    ],
)
def test_the_kernel_compiles(architecture, channels, dtype, tmp_path, monkeypatch):
    from experiments import triton_report

    monkeypatch.setenv("TRITON_CACHE_DIR", str(tmp_path))
    compiled = triton_report.compiled(architecture, channels, dtype)
    assert f".target sm_{architecture}" in compiled.asm["ptx"]
    assert compiled.asm["cubin"].startswith(b"\x7fELF")
    assert compiled.metadata.shared <= 64 * 1024  # what every GPU from sm70 on has
    assert compiled.asm["ptx"].count("bar.sync") <= 20  # transposing the tile would take over 40


def test_a_multiprocessor_holds_two_blocks_of_the_grey_kernel(tmp_path, monkeypatch):
    from experiments import triton_report

    monkeypatch.setenv("TRITON_CACHE_DIR", str(tmp_path))
    assert triton_report.report(1)["Blocks a multiprocessor"] >= 2


def test_a_cpu_tensor_is_refused(monkeypatch):
    monkeypatch.delenv("TRITON_INTERPRET", raising=False)
    with pytest.raises(ValueError, match="backend='triton' runs on CUDA devices, not on cpu"):
        bi.AOP(backend="triton")(torch.rand(1, 8, 8))
