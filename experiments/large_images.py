"""Time and peak memory of `blindinpaint restore` on 16-bit TIFF files of 1 to 100 megapixels."""

import argparse
import math
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import tifffile

from experiments.common import psnr, write_table
from torch_blindinpaint.samples import sample_photograph


def clean_strips(side: int):
    """A photograph, mirrored again and again until it fills a square."""
    photograph = np.round(sample_photograph("camera")[0] * 65535).astype(np.uint16)
    strip = np.pad(photograph, ((0, 512), (0, side)), "symmetric")[:, :side]
    for top in range(0, side, len(strip)):
        yield slice(top, top + len(strip)), strip[: side - top]


def run_restore(source: Path, result: Path, *flags: str) -> tuple[float, int]:
    """The seconds and the peak bytes of one run of the command."""
    command = [sys.executable, "-m", "torch_blindinpaint", "restore", source, "-o", result]
    start = time.perf_counter()
    process = subprocess.Popen([*command, *flags, "--overwrite", "--quiet"])
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"restoring {source} failed")
    return time.perf_counter() - start, usage.ru_maxrss * 1024


def measure(megapixels: float, method: str, folder: Path) -> dict[str, float]:
    side, rng = round(math.sqrt(megapixels * 1e6)), np.random.default_rng(0)
    source, result = folder / "noisy.tif", folder / "restored.tif"
    shape = (side, side, 3) if method == "retouch" else (side, side)  # a colour scan
    noisy = tifffile.memmap(source, shape=shape, dtype=np.uint16)
    for rows, clean in clean_strips(side):
        grainy = (clean + rng.normal(0, 1300, clean.shape)).clip(0, 65535)
        impulses = rng.integers(0, 65536, clean.shape)
        share = 0.002 if method in ("despike", "retouch") else 0.2
        strip = np.where(rng.random(clean.shape) < share, impulses, grainy)
        np.atleast_3d(noisy)[rows] = strip[..., None]
    del noisy
    seconds, peak = run_restore(source, result, "--method", method)
    rows, clean = next(clean_strips(side))
    top = np.atleast_3d(tifffile.imread(result))[rows, :, 0]
    return {
        "megapixels": megapixels,
        "seconds": seconds,
        "peak GB": peak / 1e9,
        "PSNR of the top strip": psnr(top, clean, 65535),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--method", default="tv")
    parser.add_argument("--megapixels", type=float, nargs="+", default=[1, 10, 100])
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        rows = [measure(size, args.method, Path(folder)) for size in args.megapixels]
    print(write_table(Path("results") / f"large_images_{args.method}", rows))


if __name__ == "__main__":
    main()
