"""`AOP` against deepinv's ℓ1 and TV reconstruction, on CT with zingers and dead detectors.

python -m experiments.benchmark.tomography

Each method has the best of its settings, picked against the clean slices. `AOP` runs its default
iterations and is told the share of outliers. deepinv gets at least as much time.
"""

import math
from collections.abc import Callable
from itertools import product
from pathlib import Path
from time import process_time
from typing import Any

import torch
from deepinv import optim
from jsonargparse import auto_cli
from torch import Tensor

import torch_blindinpaint as bi
from experiments.benchmark.meter import threads
from experiments.common import Row, write_table
from experiments.tomography import Scanner

LAMBDAS = (0.1, 0.3, 1.0)
# For deepinv: the weight of TV, and its primal step times the operator's norm.
WEIGHTS, BALANCES = (2.0, 3.0, 5.0, 8.0, 13.0), (0.1, 0.3, 1.0, 3.0)
SCANNER = Scanner(size=48, views=30, sigma=0.005, zingers=0.08, dead=2)


class L1OfData(optim.L1):
    """ℓ1 as a function of Hu. The inherited prox is in `u`, and runs a solver of its own."""

    def prox(self, x: Tensor, y: Tensor, physics: Any, *, gamma: float, **hints: Any) -> Tensor:
        return self.d.prox(x, y, gamma=gamma)


def l1_and_tv(physics: Any, y: Tensor, weight: float, balance: float, iterations: int) -> Tensor:
    """deepinv's primal-dual solver, set up for speed: few warm-started TV steps, and no cost."""
    zeros = torch.zeros_like(physics.A_adjoint(y))
    norm = 1.05 * physics.compute_sqnorm(zeros + 1, max_iter=20, verbose=False).sqrt().item()
    solver = optim.PDCP(
        physics.A, physics.A_adjoint, L1OfData(), optim.TVPrior(n_it_max=3), weight,
        stepsize=balance / norm, stepsize_dual=1 / (balance * norm), max_iter=iterations,
        custom_init=lambda y, physics: {"est": (zeros, zeros, torch.zeros_like(y))},
    )  # fmt: skip
    solver.has_cost = solver.fixed_point.iterator.has_cost = False
    return solver(y, physics)


@torch.no_grad()
def main(scanner: Scanner = SCANNER, seed: int = 0, output: Path = Path("results")) -> None:
    """Measure on one thread, and write the table.

    Args:
        scanner: The geometry and the damage.
        seed: The seed of the damage.
        output: The folder for the table.
    """
    scans, physics = scanner.scan(["camera"], seed), scanner.physics
    share = scans.bad.float().mean().item()

    def measure(solve: Callable[..., Tensor], *settings: float) -> tuple[float, float, Any]:
        start = process_time()
        return scans.psnr(solve(*settings)).item(), process_time() - start, settings

    def pursuit(lambda1: float) -> Tensor:
        return bi.AOP(lambda1, share, operator=physics)(scans.data)

    def told(lambda1: float) -> Tensor:
        return bi.TVInpaint(lambda1, 200, operator=physics)(scans.data, ~scans.bad)

    def peer(weight: float, balance: float, iterations: Any) -> Tensor:
        return l1_and_tv(physics, scans.data, weight, balance, iterations)

    with threads(1):
        ours = max(measure(pursuit, lambda1) for lambda1 in LAMBDAS)
        ours = measure(pursuit, *ours[2])  # again, since the best run may have been the cold one
        count = math.ceil(1.1 * 200 * ours[1] / measure(peer, 1.0, 0.1, 200)[1])
        equal = max(measure(peer, *pair, count) for pair in product(WEIGHTS, BALANCES))
        results = {
            "`AOP`": ours,
            "deepinv, ℓ1 and TV": equal,
            "`TVInpaint`, given the true mask": measure(told, *ours[2]),
        }
    rows: list[Row] = [
        {"Method": name, "PSNR (dB)": psnr, "Time, over `AOP`'s": seconds / ours[1]}
        for name, (psnr, seconds, _) in results.items()
    ]
    print(write_table(output / "tomography", rows))
    print(f"AOP took {ours[1]:.2f} s. Best settings: AOP {ours[2]}, deepinv {equal[2]}")


if __name__ == "__main__":
    auto_cli(main)
