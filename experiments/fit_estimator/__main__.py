"""Fit the estimator from which `AOP()` takes its settings, and write its weights.

python -m experiments.fit_estimator PHOTOGRAPHS
"""

from pathlib import Path

import numpy as np
import torch
from jsonargparse import auto_cli
from tqdm import tqdm

import torch_blindinpaint as bi
from experiments.fit_estimator.cases import draw_case
from experiments.fit_estimator.fit import fit_noise, fit_settings, row_of, stacked, with_found_noise
from experiments.fit_estimator.search import search
from torch_blindinpaint.training.folder import read_folder

WEIGHTS = Path(bi.__file__).parent / "weights" / "estimator.npz"
#: How many cases of each family have their best settings searched for,
SEARCHED = {
    "pictures": 1200,
    "blurred": 140,
    "signals": 2000,
    "volumes": 50,
    "complex": 30,
    "drawings": 400,
}
#: and how many more teach the noise levels alone.
PLAIN = {
    "pictures": 9000,
    "blurred": 1200,
    "signals": 5000,
    "volumes": 600,
    "complex": 400,
    "large": 4000,
    "drawings": 4000,
}


def main(folder: Path, steps: int = 16000, share: float = 1.0, output: Path = WEIGHTS) -> None:
    """Simulate damage, search each case's best settings, and fit. This takes about 6 minutes.

    Args:
        folder: Clean photographs, with sides of at least 290 pixels.
        steps: Steps of the optimiser.
        share: The share of the cases to use.
        output: The file for the weights.
    """
    photographs = read_folder(folder, channels=3)

    def seeds(counts: dict[str, int]) -> tqdm:
        return tqdm([(name, k) for name, n in counts.items() for k in range(round(share * n))])

    searched = []
    for family, seed in seeds(SEARCHED):
        case, penalized = draw_case(photographs, family, seed), seed % 4 == 3
        searched.append(row_of(case, search(case, penalized), penalized))
    plain = [row_of(draw_case(photographs, family, 10**6 + seed)) for family, seed in seeds(PLAIN)]
    weights = fit_noise(stacked(plain), steps)
    weights |= fit_settings(with_found_noise(weights, stacked(searched)), steps // 2)
    np.savez(output, **{name: value.half().numpy() for name, value in weights.items()})


if __name__ == "__main__":
    torch.set_flush_denormal(True)
    auto_cli(main, as_positional=True)
