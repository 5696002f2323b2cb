"""Measure time, PSNR and memory against the peers. docs/performance.md explains each section.

python -m experiments.benchmark
python -m experiments.benchmark --sections "[headline, iteration]"
python -m experiments.benchmark --page docs/performance.md
python -m experiments.benchmark --device cuda
"""

import math
import os
import subprocess
import sys
from collections.abc import Callable
from time import perf_counter
from typing import Any

import torch
from jsonargparse import auto_cli

from experiments.benchmark import peers, ratios, trained
from experiments.benchmark.contenders import METHODS
from experiments.benchmark.meter import stolen_seconds
from experiments.benchmark.settings import Settings
from experiments.common import Row, paste, write_table

SECTIONS: dict[str, Callable[[Settings], list[Row]]] = {
    "headline": ratios.headline,
    "fast": ratios.fast,
    "learned": ratios.learned,
    "pictures": trained.pictures,
    "retouch": trained.retouch,
    "despike": trained.despike,
    "runtimes": trained.runtimes,
    "peers": peers.peers,
    "curves": peers.curves,
    "sizes": peers.sizes,
    "iteration": ratios.iteration,
    "blur": ratios.blur,
    "training": ratios.training,
    "startup": ratios.startup,
}
_PLOT = "psnr_against_time.png"


def run(settings: Settings) -> None:
    """Run the sections, writing each one's table as soon as it is done."""
    for name in _chosen_sections(settings):
        start, stolen = perf_counter(), stolen_seconds()
        rows = SECTIONS[name](settings)
        spent, stolen = perf_counter() - start, stolen_seconds() - stolen
        table = write_table(settings.output / name, [_rounded(row) for row in rows])
        print(f"## {name} ({spent:.0f} s)\n\n{table}", flush=True)
        if stolen > 0.02 * spent:
            print(f"The host took the cores away for {stolen:.1f} s: measure this again.\n")
        if name == "curves":
            peers.draw(rows, settings.side, settings.output / _PLOT)
        if settings.page is not None:
            paste(settings.page, name, table)
            if name == "curves":
                peers.draw(rows, settings.side, settings.page.parent / "images" / _PLOT)


def _chosen_sections(settings: Settings) -> list[str]:
    for kind, names, known in (
        ("sections", settings.sections, SECTIONS),
        ("layers", settings.layers, trained.LAYERS),
        ("max_pixels", settings.max_pixels, METHODS),
    ):
        if unknown := [name for name in names if name not in known]:
            raise ValueError(f"{kind} may name {', '.join(known)}; got {unknown[0]!r}")
    if settings.page is not None and not settings.page.is_file():
        raise ValueError(f"the page {settings.page} does not exist")
    return settings.sections or list(SECTIONS)


def _rounded(row: Row) -> Row:
    """Timings are good for three digits at best."""

    def cell(key: str, value: Any) -> Any:
        if not isinstance(value, float) or "PSNR" in key or not math.isfinite(value):
            return value
        return f"{value:.{0 if value >= 100 else 1 if value >= 10 else 2}f}"

    return {key: cell(key, value) for key, value in row.items()}


def _on_a_gpu(settings: Settings) -> int | str:
    """A GPU has a command of its own."""
    gpus = ["cuda", *(f"cuda:{index}" for index in range(torch.cuda.device_count()))]
    if not torch.cuda.is_available() or settings.device not in gpus:
        return f"error: device must be cpu or a CUDA device that exists, got {settings.device}"
    variables = dict(os.environ)
    if index := torch.device(settings.device).index:
        visible = variables.get("CUDA_VISIBLE_DEVICES")
        variables["CUDA_VISIBLE_DEVICES"] = visible.split(",")[index] if visible else str(index)
    command = [sys.executable, "-m", "experiments.gpu", "--output", str(settings.output)]
    return subprocess.run(command, env=variables).returncode


def main(arguments: list[str] | None = None) -> None:
    """Run the benchmark that the command line describes."""
    settings = auto_cli(Settings, arguments, as_positional=False)
    if settings.device != "cpu":
        sys.exit(_on_a_gpu(settings))
    try:
        run(settings)
    except (ValueError, OSError) as error:
        sys.exit(f"error: {error}")
    print(f"The tables are in {settings.output}")
