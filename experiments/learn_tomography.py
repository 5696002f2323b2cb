"""Learn λ1 and L through deepinv's `Tomography`, for several seeds, against a grid search.

Each seed draws its own damage. The grid search and the learning see the same scans, and both pairs
of settings are then scored on scans of other photographs too.
"""

from itertools import product
from pathlib import Path

import torch
from jsonargparse import auto_cli

import torch_blindinpaint as bi
from experiments.common import Row, write_table
from experiments.tomography import Scanner, Scans

LAMBDAS, FRACTIONS = (0.1, 0.3, 1.0), (0.08, 0.11, 0.14, 0.2, 0.3)

Pair = tuple[float, float]


def main(
    scanner: Scanner,
    training: list[str],
    held_out: list[str],
    starts: list[Pair],
    outer_iterations: int,
    inner_iterations: int,
    steps: int,
    learning_rate: float,
    output: Path = Path("results"),
) -> None:
    """Run the study, and write its table.

    Args:
        scanner: The geometry and the damage.
        training: The sample photographs to learn from.
        held_out: Those to score on.
        starts: λ1 and the fraction at the start, for each seed.
        outer_iterations: As for `AOP`.
        inner_iterations: As for `AOP`.
        steps: Adam's steps, each on all the training scans.
        learning_rate: Adam's first rate, which falls to zero.
        output: The folder for the table.
    """
    rows: list[Row] = []
    counts = {"outer_iterations": outer_iterations, "inner_iterations": inner_iterations}
    for seed, start in enumerate(starts):
        seen, unseen = scanner.scan(training, seed), scanner.scan(held_out, 1000 + seed)
        layer = bi.AOP(*start, operator=scanner.physics, learn=True, **counts)
        best, end = grid_search(layer, seen), learn(layer, seen, steps, learning_rate)
        row: dict[str, object] = {"Seed": seed}
        for name, pair in {"Start": start, "End": end, "Grid's best": best}.items():
            row[name] = f"({pair[0]:.2f}, {pair[1]:.2f})"
        for name, scans in {"Training": seen, "Held out": unseen}.items():
            first, last, searched = (score(layer, scans, pair) for pair in (start, end, best))
            row[name] = f"{first:.2f} → {last:.2f} ({last - searched:+.2f})"
        rows.append(row)
    print(write_table(output / "learn_tomography", rows))


def learn(layer: bi.AOP, scans: Scans, steps: int, learning_rate: float) -> Pair:
    """Raise the PSNR by Adam, and return the settings at the end."""
    optimiser = torch.optim.Adam(layer.parameters(), learning_rate, betas=(0.5, 0.8))
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, steps)
    for _ in range(steps):
        optimiser.zero_grad()
        (-scans.psnr(layer(scans.data))).backward()
        optimiser.step()
        schedule.step()
    return layer.lambda1.item(), layer.outlier_fraction.item()


def grid_search(layer: bi.AOP, scans: Scans) -> Pair:
    """Try every pair, and then the eight that lie closer around the best one."""
    scores = {pair: score(layer, scans, pair) for pair in product(LAMBDAS, FRACTIONS)}
    lambda1, fraction = max(scores, key=scores.get)
    around = product(
        (lambda1 / 1.5, lambda1, lambda1 * 1.5), (fraction / 1.12, fraction, fraction * 1.12)
    )
    scores |= {pair: score(layer, scans, pair) for pair in around if pair not in scores}
    return max(scores, key=scores.get)


@torch.inference_mode()
def score(layer: bi.AOP, scans: Scans, pair: Pair) -> float:
    """The PSNR with these settings."""
    result = layer.solve(scans.data, lambda1=pair[0], outlier_fraction=pair[1])
    return scans.psnr(result.image).item()


if __name__ == "__main__":
    auto_cli(main, as_positional=False)
