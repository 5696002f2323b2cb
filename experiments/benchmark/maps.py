"""What maps of λ1 and λ2 add to the cost of a training step."""

from functools import partial

import torch
from torch import Tensor

import torch_blindinpaint as bi
from experiments.benchmark.contenders import images
from experiments.benchmark.meter import seconds, threads, with_peak_memory
from experiments.benchmark.settings import Settings
from experiments.common import Row


def maps(settings: Settings) -> list[Row]:
    """Forward plus backward through `PenalizedAOP` on one thread, to λ1 and λ2."""
    batch, side = settings.training_input
    clean, f = images(side, batch)
    generator = torch.Generator().manual_seed(0)
    per_sample, per_pixel = (batch,), f.shape
    shapes = {
        "One value for each sample": (per_sample, per_sample),
        "A map of λ1": (per_pixel, per_sample),
        "Maps of λ1 and λ2": (per_pixel, per_pixel),
    }
    cases = [[0.5 + torch.rand(x, generator=generator) for x in pair] for pair in shapes.values()]

    def gradient(
        factors: list[Tensor], backend: str = "numba", dtype: torch.dtype = torch.float32
    ) -> Tensor:
        """Of the loss, in the factors by which λ1 and λ2 differ from their usual values."""
        first, second = factors = [x.to(dtype, copy=True).requires_grad_() for x in factors]
        layer = bi.PenalizedAOP(0.02, 0.005, backend=backend, estimator="straight_through")
        restored = layer(f.to(dtype), lambda1=0.02 * first, lambda2=0.005 * second)
        loss = (restored - clean).square().sum()
        return torch.cat([grad.flatten() for grad in torch.autograd.grad(loss, factors)])

    def error(factors: list[Tensor]) -> float:
        fused, reference = (gradient(factors, name, torch.float64) for name in ("numba", "torch"))
        return (fused - reference).abs().max().item()

    jobs = [partial(gradient, factors) for factors in cases]
    with threads(1):
        errors = [error(factors) for factors in cases]
        jobs[-1]()
        times = seconds(*jobs, budget=4 * settings.budget)
        peaks = [with_peak_memory(job)[2] for job in jobs]
    return [
        {
            "Settings": name,
            "Time (ms)": 1e3 * time,
            "Time ratio": time / times[0],
            "Peak memory (MB)": peak,
            "Memory ratio": peak / peaks[0] if peaks[0] else torch.nan,
            "Largest gradient error": f"{largest:.0e}",
        }
        for name, time, peak, largest in zip(shapes, times, peaks, errors, strict=True)
    ]
