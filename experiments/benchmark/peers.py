"""The benchmark's sections that put every method side by side."""

from collections.abc import Sequence
from functools import partial
from itertools import groupby
from pathlib import Path

import torch
from matplotlib.figure import Figure

from experiments.benchmark.contenders import METHODS, Restorer, default, images
from experiments.benchmark.meter import on_threads, seconds, threads, with_peak_memory
from experiments.benchmark.settings import Settings
from experiments.common import Row, psnr

_SCALED = ("aop", "fast", "opencv")  # the methods that are also timed on large inputs


def headline(settings: Settings) -> list[Row]:
    """Every method on one image."""
    return _compare(list(METHODS), 1, settings.side, 15 * settings.budget)


def sizes(settings: Settings) -> list[Row]:
    """The fast methods on a large image, and on a batch."""
    return [
        {"Input": f"{batch} × {side}²", **row}
        for batch, side in settings.inputs
        for row in _compare(_SCALED, batch, side, 8 * settings.budget)
    ]


@torch.no_grad()
def _compare(keys: Sequence[str], batch: int, side: int, budget: float) -> list[Row]:
    """All the methods take turns, so that their times can be compared."""
    (clean, f), small = images(side, batch), images(32)[1]
    jobs, found = {}, {}
    for key in keys:
        restore = default(key)
        restore(small)  # loads its code
        for count in (1, 2) if METHODS[key].threaded else (1,):
            jobs[key, count] = on_threads(count, partial(restore, f))
        result, _, peak = with_peak_memory(jobs[key, 1])
        found[key] = {"PSNR (dB)": psnr(result, clean), "Peak memory (MB)": peak}
    times = dict(zip(jobs, seconds(*jobs.values(), budget=budget), strict=True))
    return [
        {
            "Method": METHODS[key].name,
            "1 thread (ms)": 1e3 * times[key, 1],
            "Speed-up over OpenCV": times["opencv", 1] / times[key, 1],
            "2 threads (ms)": 1e3 * times[key, 2] if (key, 2) in times else "",
            **found[key],
        }
        for key in keys
    ]


@torch.no_grad()
def curves(settings: Settings) -> list[Row]:
    """PSNR against time on one thread, as each method gets more iterations or a wider window."""
    (clean, f), small, rows = images(settings.side), images(32)[1], []
    with threads(1):
        for method in METHODS.values():
            method.make(method.effort)(small)
            for effort in method.efforts:
                figures = _time_and_psnr(method.make(effort), f, clean, settings.budget / 4)
                rows.append({"Method": method.name, "Effort": effort, **figures})
    return rows


def _time_and_psnr(restore: Restorer, f: torch.Tensor, clean: torch.Tensor, budget: float) -> Row:
    results = []
    time = seconds(lambda: results.append(restore(f)), budget=budget)[0]
    return {"Time (ms)": 1e3 * time, "PSNR (dB)": psnr(results[0], clean)}


def draw(rows: Sequence[Row], side: int, path: Path) -> None:
    """Plot the rows of `curves`."""
    figure = Figure(figsize=(7.5, 4.2), layout="constrained")
    axes = figure.subplots()
    methods = groupby(rows, lambda row: row["Method"])
    for (name, group), marker in zip(methods, "o*shpD^vPX", strict=True):
        times, scores = zip(*((row["Time (ms)"], row["PSNR (dB)"]) for row in group), strict=True)
        axes.plot(times, scores, marker=marker, label=name)
    axes.set(xscale="log", xlabel=f"Time for {side}² on one thread (ms)", ylabel="PSNR (dB)")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.grid(alpha=0.3)
    figure.legend(loc="outside right upper", frameon=False)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=120)
