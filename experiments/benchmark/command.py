"""Measure time, PSNR and memory against the peers. docs/performance.md explains each section.

python -m experiments.benchmark
python -m experiments.benchmark --sections "[headline, training]"
python -m experiments.benchmark --page docs/performance.md
"""

import math
import sys
from collections.abc import Callable
from time import perf_counter
from typing import Any

from jsonargparse import auto_cli

from experiments.benchmark import estimates, film, maps, peers, ratios, trained
from experiments.benchmark.meter import stolen_seconds
from experiments.benchmark.settings import Settings
from experiments.common import Row, paste, write_table

SECTIONS: dict[str, Callable[[Settings], list[Row]]] = {
    "headline": peers.headline,
    "curves": peers.curves,
    "sizes": peers.sizes,
    "estimates": estimates.estimates,
    "blur": ratios.blur,
    "retouch": trained.retouch,
    "film": film.film,
    "despike": trained.despike,
    "training": ratios.training,
    "maps": maps.maps,
    "runtimes": trained.runtimes,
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


def main(arguments: list[str] | None = None) -> None:
    """Run the benchmark that the command line describes."""
    settings = auto_cli(Settings, arguments, as_positional=False)
    try:
        run(settings)
    except (ValueError, OSError) as error:
        sys.exit(f"error: {error}")
    print(f"The tables are in {settings.output}")
