"""Check every layer on a GPU against the CPU, and then measure it there. See docs/gpu.md.

python -m experiments.gpu --page docs/gpu.md
python -m experiments.gpu --device meta --page docs/gpu.md
python -m experiments.gpu --device cpu
"""

import argparse
import os
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import torch

from experiments.common import Row, paste, write_table
from experiments.gpu import counts, speeds
from experiments.gpu.checks import LIMITS, check, first_line
from experiments.gpu.subjects import LAYERS, TIMED, damaged_photographs
from experiments.gpu.turns import READY, Job, take_turns

_CHECKED_SIDE = 72  # several tiles and patches, and little work for the CPU
_CHECKS_IN_A_JOB = 5
_PREPARING, _TIMING = 0.65, 0.25  # shares of `--seconds`; the rest is for starting and ending
_BUDGET = 0.4  # seconds for one figure
_MISSING = "unfinished"
#: A CPU only rehearses, so it gets small images, more time, and no compilation unless asked.
_REHEARSAL = {
    "side": 48,
    "batches": [1, 2],
    "seconds": 3600,
    "modes": ["Reference", "Eager", "Autocast"],
}


def main(arguments: Sequence[str] | None = None) -> int:
    """Write the tables. The status is 1 if a check or a measurement has failed."""
    options = _parse(arguments)
    timed = [name for name in options.layers if name in TIMED]
    if options.device == "meta":
        shape = max(options.batches), 3, options.side, options.side
        _publish({"counts": [counts.count(name, shape) for name in timed]}, options)
        return 0
    os.environ.setdefault("CUBLAS_WORKSPACE_CONFIG", ":4096:8")  # for the deterministic mode
    os.environ.setdefault("TORCHINDUCTOR_COMPILE_THREADS", "4")  # many compile at once
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    phases = _PREPARING * options.seconds, _TIMING * options.seconds
    found = dict(take_turns(_jobs(options, timed), *phases))
    tables = _tables(found, options, timed)
    _publish(tables, options)
    differs = any(row["Verdict"] != "ok" for row in tables["checks"])
    cells = [(mode, cell) for row in tables["speed"] for mode, cell in row.items()]
    # Only a compilation may outlast the limit.
    lost = any(cell == _MISSING and mode != "Compiled" for mode, cell in cells)
    return int(differs or lost or any(str(cell).startswith("failed") for _, cell in cells))


def _parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        "python -m experiments.gpu",
        description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("--device", default="cuda", choices=("cuda", "cpu", "meta"), help="meta only counts")
    add("--layers", nargs="+", default=list(LAYERS), choices=LAYERS, metavar="NAME")
    add("--modes", nargs="+", default=list(speeds.MODES), choices=speeds.MODES, metavar="NAME")
    add("--batches", nargs="+", type=int, default=[1, 16])
    add("--side", type=int, default=512, help="of the colour images that are timed")
    add("--seconds", type=float, default=300, help="the limit on the whole run")
    add("--output", type=Path, default=Path("results/gpu"), help="the folder for the tables")
    add("--page", type=Path, help="a Markdown page whose tables are replaced too")
    if parser.parse_args(arguments).device == "cpu":
        parser.set_defaults(**_REHEARSAL)
    options = parser.parse_args(arguments)
    if options.device == "cuda" and not torch.cuda.is_available():
        parser.error("torch finds no CUDA device; --device cpu rehearses, and --device meta counts")
    if min(options.side, options.seconds, *options.batches) <= 0:
        parser.error("--side, --seconds and --batches must be positive")
    if options.page is not None and not options.page.is_file():
        parser.error(f"the page {options.page} does not exist")
    if options.device != "cuda":
        options.modes = [mode for mode in options.modes if mode != "CUDA graph"]
    return options


def _jobs(options: argparse.Namespace, timed: list[str]) -> list[Job]:
    """Each compilation has a job of its own, and the last turn."""
    count = -(-len(options.layers) // _CHECKS_IN_A_JOB)
    jobs: list[Job] = [partial(_checking, options, options.layers[k::count]) for k in range(count)]
    jobs += [partial(_copying, options), *(partial(_timing, options, name) for name in timed)]
    if "Compiled" in options.modes:
        jobs += [partial(_compiling, options, x, size) for x in timed for size in options.batches]
    return jobs


def _checking(options: argparse.Namespace, names: list[str]) -> Iterator[Any]:
    for name in names:
        yield name, check(name, options.device, min(options.side, _CHECKED_SIDE))


def _copying(options: argparse.Namespace) -> Iterator[Any]:
    name = torch.cuda.get_device_name() if options.device == "cuda" else "CPU"
    yield READY
    bandwidth = round(speeds.copy_bandwidth(options.device, _BUDGET))
    yield "device", {"Device": name, "torch": str(torch.__version__), "Copy (GB/s)": bandwidth}


def _timing(options: argparse.Namespace, name: str) -> Iterator[Any]:
    """Triton compiles its kernels before the turn. Batches wait for it, as they take memory."""
    speeds.prepared(name, "Eager", _input(options, 1))
    yield READY
    for mode in options.modes:
        for size in options.batches if mode != "Compiled" else ():
            yield from (x for x in _measuring(options, name, size, mode) if x != READY)


def _compiling(options: argparse.Namespace, name: str, size: int) -> Iterator[Any]:
    return _measuring(options, name, size, "Compiled")


def _measuring(options: argparse.Namespace, name: str, size: int, mode: str) -> Iterator[Any]:
    """Yield the cells of the speed and of the memory."""
    try:
        call, peak = speeds.prepared(name, mode, _input(options, size))
        yield READY
        cells = f"{size * speeds.calls_a_second(call, _BUDGET):.1f}", f"{peak:.2f}"
    except Exception as error:
        cells = f"failed: {first_line(error)}", "failed"
    yield (name, size, mode), cells


def _input(options: argparse.Namespace, size: int) -> torch.Tensor:
    return damaged_photographs(size, 3, options.side).to(options.device)


def _tables(found: dict, options: argparse.Namespace, timed: list[str]) -> dict[str, list[Row]]:
    def figures(which: int) -> list[Row]:
        return [
            {"Layer": name, "Batch": size}
            | {x: found.get((name, size, x), [_MISSING] * 2)[which] for x in options.modes}
            for name in timed
            for size in options.batches
        ]

    blank = dict.fromkeys(LIMITS, "") | {"Verdict": _MISSING}
    return {
        "device": [found["device"]] if "device" in found else [],
        "checks": [{"Layer": name} | blank | found.get(name, {}) for name in options.layers],
        "speed": figures(0),
        "memory": figures(1) if options.device == "cuda" else [],
    }


def _publish(tables: dict[str, list[Row]], options: argparse.Namespace) -> None:
    for name, rows in tables.items():
        if rows:
            table = write_table(options.output / name, rows)
            print(f"## {name}\n\n{table}")
            if options.page is not None:
                paste(options.page, name, table)
