"""The benchmark's sections that set this library against something else, as one ratio each."""

import subprocess
import sys
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import torch
from PIL import Image

import torch_blindinpaint as bi
from experiments.benchmark.contenders import METHODS, default, images, solver_inputs
from experiments.benchmark.meter import on_threads, seconds, threads, with_peak_memory
from experiments.benchmark.settings import Settings
from experiments.common import Row, psnr
from torch_blindinpaint.backends.numba import fused
from torch_blindinpaint.samples import as_8_bit_frame
from torch_blindinpaint.solvers.bregman import gauss_seidel


def headline(settings: Settings) -> list[Row]:
    """The default layer, detector included, against OpenCV on one thread."""
    return _against_opencv(settings, {"AOP()": bi.AOP()}, 1)


def fast(settings: Settings) -> list[Row]:
    """The fast route of `restore`, told nothing, against OpenCV on one thread."""

    def on_8_bits(f: torch.Tensor) -> torch.Tensor:  # as OpenCV gets it
        return bi.restore((255 * f).round().byte(), method="fast") / 255

    restorers = {
        'restore(method="fast"), uint8': on_8_bits,
        'restore(method="fast"), float32': partial(bi.restore, method="fast"),
    }
    return _against_opencv(settings, restorers, 1)


def learned(settings: Settings) -> list[Row]:
    """The other routes of `restore` for pictures, against OpenCV on two threads."""
    restorers = {f'restore(method="{x}")': partial(bi.restore, method=x) for x in ("learned", "tv")}
    return _against_opencv(settings, restorers, 2)


def _against_opencv(settings: Settings, restorers: dict[str, Any], count: int) -> list[Row]:
    clean, f = images(settings.side)
    restorers = {METHODS["opencv"].name: default("opencv"), **restorers}
    with threads(count), torch.no_grad():
        scores = [psnr(restore(f), clean) for restore in restorers.values()]
        jobs = [partial(restore, f) for restore in restorers.values()]
        times = seconds(*jobs, budget=3 * settings.budget)
    return [
        {"Method": name, "Time (ms)": 1e3 * time, "Speed-up": times[0] / time, "PSNR (dB)": score}
        for name, time, score in zip(restorers, times, scores, strict=True)
    ]


@torch.no_grad()
def blur(settings: Settings) -> list[Row]:
    """The two ways to apply a kernel, each with its default iterations, on one thread."""
    clean, rows = images(settings.side // 2)[0], []
    kernels = {
        "disk, radius 1": bi.kernels.disk(1),
        "disk, radius 3": bi.kernels.disk(3),
        "motion, 13 pixels": bi.kernels.motion(13, 30),
    }
    for name, kernel in kernels.items():
        seeded = torch.Generator().manual_seed(0)
        f = bi.noise.corrupt(bi.blur(clean, kernel), "random", 0.2, generator=seeded)
        jobs = [partial(bi.AOP(0.002, 0.2, kernel=kernel, blur=x), f) for x in ("fft", "conv2d")]
        with threads(1):
            scores = [psnr(job(), clean) for job in jobs]
            times = seconds(*jobs, budget=settings.budget)
        rows.append(
            {
                "Kernel": name,
                "PSNR by the FFT (dB)": scores[0],
                "PSNR by conv2d (dB)": scores[1],
                "Time of conv2d, over the FFT's": times[1] / times[0],
            }
        )
    return rows


def iteration(settings: Settings) -> list[Row]:
    """One split Bregman iteration against scikit-image's, on more threads, and on a large image."""
    count, small, large = 2 * fused.SEGMENT, settings.side, settings.large_side
    inputs = {side: solver_inputs(images(side)[1]) for side in (small, large)}
    ours = {side: partial(fused.iterate, *inputs[side], count) for side in inputs}
    cases = [
        ("scikit-image", small, 1, partial(METHODS["bregman"].make(count), inputs[small][0])),
        ("torch", small, 1, partial(gauss_seidel.iterate, *inputs[small], count)),
        *(("numba", small, n, ours[small]) for n in (1, 2)),
        # Whichever large case comes first pays for the memory that the later ones reuse.
        ("warm-up", large, 1, ours[large]),
        *(("numba", large, n, ours[large]) for n in (1, 2)),
    ]
    fused.iterate(*inputs[small], 1)
    # A short job is repeated within its turn, so that each turn lasts about as long.
    repeats = [max(1, min(16, large**2 // side**2)) if x == "numba" else 1 for x, side, *_ in cases]
    jobs = [
        on_threads(n, partial(_repeat, job, times))
        for (_, _, n, job), times in zip(cases, repeats, strict=True)
    ]
    times = seconds(*jobs, budget=40 * settings.budget)
    pace = {
        (name, side, n): 1e9 * time / (times_run * count * side**2)
        for (name, side, n, _), time, times_run in zip(cases, times, repeats, strict=True)
    }
    return [
        {
            "Solver": name,
            "Image": f"{side}²",
            "Threads": n,
            "ns per pixel and iteration": value,
            "Speed-up": pace["scikit-image", small, 1] / value,
            "Gain from 2 threads": pace[name, side, 1] / value if n == 2 else "",
            f"Cost against {small}²": value / pace["numba", small, n] if side != small else "",
        }
        for (name, side, n), value in pace.items()
        if name != "warm-up"
    ]


def _repeat(job: Any, times: int) -> None:
    for _ in range(times):
        job()


def training(settings: Settings) -> list[Row]:
    """Forward plus backward through the default layer on one thread, fused against reference."""
    batch, side = settings.training_input
    clean, f = images(side, batch)

    def gradient(options: dict[str, Any], dtype: torch.dtype = torch.float32) -> torch.Tensor:
        x = f.to(dtype, copy=True).requires_grad_()
        # A secant would take λ1's gradient from more forward solves, not from the backward pass.
        layer = bi.AOP(learn=("lambda1",), estimator="straight_through", **options)
        loss = (layer.to(dtype)(x) - clean).square().sum()
        return torch.cat([g.flatten() for g in torch.autograd.grad(loss, [x, *layer.parameters()])])

    paths: dict[str, dict[str, Any]] = {
        "torch": {"backend": "torch"},
        "torch, checkpoint=True": {"backend": "torch", "checkpoint": True},
        "numba": {"backend": "numba"},
    }
    jobs = [partial(gradient, options) for options in paths.values()]
    with threads(1):
        exact = [job(torch.float64) for job in jobs]
        jobs[-1]()
        times = seconds(*jobs, budget=4 * settings.budget)
        peaks = [with_peak_memory(job)[2] for job in jobs]
    return [
        {
            "Back end": name,
            "Time (ms)": 1e3 * time,
            "Speed-up": times[0] / time,
            "Peak memory (MB)": peak,
            "Share of memory": peak / peaks[0] if peaks[0] else torch.nan,
            "Largest gradient error": f"{(grad - exact[0]).abs().max():.0e}",
        }
        for name, time, peak, grad in zip(paths, times, peaks, exact, strict=True)
    ]


def startup(settings: Settings) -> list[Row]:
    """A whole run of the command line with a warm kernel cache, against importing torch."""
    program = "-c", "from torch_blindinpaint.cli import run; run()"
    with TemporaryDirectory() as folder:
        noisy, restored = Path(folder, "noisy.png"), Path(folder, "restored.png")
        Image.fromarray(as_8_bit_frame(images(settings.side)[1][0])[..., 0]).save(noisy)
        restore = *program, "restore", str(noisy), "-o", str(restored), "--overwrite"
        commands = {
            'python -c "import torch"': ("-c", "import torch"),
            "blindinpaint restore --method tv": (*restore, "--method", "tv"),
            "blindinpaint --help": (*program, "--help"),
        }
        logs = [_python("-X", "importtime", *words).stderr for words in commands.values()]
        jobs = [partial(_python, *words) for words in commands.values()]
        times = seconds(*jobs, budget=10 * settings.budget)
    return [
        {
            "Command": f"`{name}`",
            "Time (s)": time,
            "Ratio": time / times[0],
            "Imports torch": "yes" if " torch._C" in log else "no",
        }
        for name, time, log in zip(commands, times, logs, strict=True)
    ]


def _python(*words: str) -> subprocess.CompletedProcess[str]:
    run = subprocess.run([sys.executable, *words], capture_output=True, text=True)
    if run.returncode:
        raise OSError(f"a measured program failed:\n{run.stderr[-2000:]}")
    return run
