"""What it costs that `AOP()` estimates its settings."""

from functools import partial

import torch

import torch_blindinpaint as bi
from experiments.benchmark.contenders import images
from experiments.benchmark.meter import seconds, threads
from experiments.benchmark.settings import Settings
from experiments.common import Row


@torch.no_grad()
def estimates(settings: Settings) -> list[Row]:
    """`AOP()` on one thread, against the same layer when it is given what it would estimate."""
    from experiments.tomography import Scanner  # needs deepinv

    batch, side = settings.training_input
    size = min(settings.side, 48)
    scanner = Scanner(size=size, views=5 * size // 8, sigma=0.005)
    cases = {
        f"A picture, {settings.side}²": (images(settings.side)[1], None),
        f"{batch} pictures, {side}²": (images(side, batch)[1], None),
        f"Tomography, {size}²": (scanner.scan(["camera"], 0).data, scanner.physics),
    }
    rows: list[Row] = []
    for name, (f, operator) in cases.items():
        layer = bi.AOP(operator=operator)
        with threads(1):
            jobs = partial(layer, f, **layer.solve(f).settings), partial(layer, f)
            given, estimated = seconds(*jobs, budget=2 * settings.budget)
        rows.append(
            {
                "Input": name,
                "λ1 and L given (ms)": 1e3 * given,
                "Estimated (ms)": 1e3 * estimated,
                "Time ratio": estimated / given,
            }
        )
    return rows
