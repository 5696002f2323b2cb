"""Measure time, PSNR and memory against the peers. docs/performance.md explains each section.

python -m experiments.benchmark
python -m experiments.benchmark --sections "[headline, iteration]"
python -m experiments.benchmark --page docs/performance.md
python -m experiments.benchmark --device cuda
"""

import math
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
    "despike": trained.despike,
    "runtimes": trained.runtimes,
    "memory": trained.memory,
    "peers": peers.peers,
    "curves": peers.curves,
    "sizes": peers.sizes,
    "iteration": ratios.iteration,
    "bandwidth": ratios.bandwidth,
    "training": ratios.training,
    "deblurring": peers.deblurring,
    "convolution": peers.convolution,
    "compile": ratios.compilation,
    "startup": ratios.startup,
    "gpu": ratios.accelerator,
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
    if settings.device == "cpu":
        return settings.sections or [name for name in SECTIONS if name != "gpu"]
    gpus = ["cuda", *(f"cuda:{index}" for index in range(torch.cuda.device_count()))]
    if not torch.cuda.is_available() or settings.device not in gpus:
        raise ValueError(f"device must be cpu or a CUDA device that exists, got {settings.device}")
    if settings.device != "cuda":
        torch.cuda.set_device(settings.device)  # the one that timings wait for
    return settings.sections or ["gpu"]


def _rounded(row: Row) -> Row:
    """Timings are good for three digits at best."""

    def cell(key: str, value: Any) -> Any:
        if not isinstance(value, float) or "PSNR" in key or not math.isfinite(value):
            return value
        return f"{value:.{0 if value >= 100 else 1 if value >= 10 else 2}f}"

    return {key: cell(key, value) for key, value in row.items()}


def main(arguments: list[str] | None = None) -> None:
    """Run the benchmark that the command line describes."""
    settings = auto_cli(Settings, arguments, as_positional=False)
    try:
        run(settings)
    except (ValueError, OSError) as error:
        sys.exit(f"error: {error}")
    print(f"The tables are in {settings.output}")
