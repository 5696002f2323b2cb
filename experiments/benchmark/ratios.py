"""The benchmark's sections that compare two ways to run the same solver."""

from functools import partial
from typing import Any

import torch

import torch_blindinpaint as bi
from experiments.benchmark.contenders import images
from experiments.benchmark.meter import seconds, threads, with_peak_memory
from experiments.benchmark.settings import Settings
from experiments.common import Row, psnr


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


def training(settings: Settings) -> list[Row]:
    """Forward plus backward through `AOP` on one thread, fused against reference."""
    batch, side = settings.training_input
    clean, f = images(side, batch)

    def gradient(options: dict[str, Any], dtype: torch.dtype = torch.float32) -> torch.Tensor:
        x = f.to(dtype, copy=True).requires_grad_()
        # A secant would take λ1's gradient from more forward solves, not from the backward pass.
        layer = bi.AOP(0.02, 0.25, learn=("lambda1",), estimator="straight_through", **options)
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
