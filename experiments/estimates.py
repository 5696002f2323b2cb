"""Score `AOP()`, which is told nothing, beside methods that are tuned against the clean image.

python -m experiments.estimates pictures
python -m experiments.estimates operators
"""

from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

import cv2
import numpy as np
import torch
from jsonargparse import auto_cli
from torch import Tensor
from torchvision.transforms.v2.functional import center_crop

import torch_blindinpaint as bi
from experiments.common import Row, write_table
from experiments.inverse_problems import draw_problem
from experiments.learn_common import Median
from torch_blindinpaint.noise import NoiseKind
from torch_blindinpaint.samples import sample_photograph

#: scikit-image's photographs. The estimator was fitted on none of them.
PHOTOGRAPHS = ("astronaut", "camera", "chelsea", "coffee", "coins", "rocket")
#: The kind of impulse, its share, and σ in 8-bit units.
DAMAGE: dict[str, tuple[NoiseKind, float, float]] = {
    "None": ("random", 0, 0),
    "1% random values": ("random", 0.01, 0),
    "10% random values, σ = 5": ("random", 0.1, 5),
    "25% random values, σ = 10": ("random", 0.25, 10),
    "50% random values": ("random", 0.5, 0),
    "5% salt and pepper": ("salt_pepper", 0.05, 0),
    "50% salt and pepper, σ = 5": ("salt_pepper", 0.5, 5),
}
_LAMBDA1 = [5e-4 * 2.3**k for k in range(7)]
_SHARE_FACTORS = (0.5, 0.7, 0.85, 1.0, 1.1)
_OPENCV_WEIGHTS = (0.7, 1.0, 1.4, 2.0, 2.8)


def best_psnr(candidates: Iterable[Tensor], clean: Tensor) -> float:
    """The mean over the samples of each one's best PSNR among the candidates, at most 100 dB."""
    errors = torch.stack([(x - clean).abs().square().flatten(1).mean(1) for x in candidates])
    return -10 * errors.amin(0).clamp(min=1e-10).log10().mean().item()


def opencv(f: Tensor, weight: float) -> Tensor:
    """OpenCV's TV-L1 of grey pictures, with 100 iterations."""
    planes = (255 * f[:, 0]).round().byte().numpy()
    results = np.empty_like(planes)
    for plane, result in zip(planes, results, strict=True):
        cv2.denoise_TVL1([plane], result, weight, 100)
    return torch.from_numpy(results)[:, None] / 255


@torch.no_grad()
def pictures(side: int = 192, output: Path = Path("results")) -> None:
    """Grey photographs with simulated damage. A tuned method has each picture's best setting.

    Args:
        side: The side of the square that is cut from the middle of each photograph.
        output: The folder for the table.
    """
    whole = (torch.from_numpy(sample_photograph(name)) for name in PHOTOGRAPHS)
    clean, rows = torch.stack([center_crop(x, [side, side]) for x in whole]), list[Row]()
    for name, (noise, share, sigma) in DAMAGE.items():
        seeded = torch.Generator().manual_seed(0)
        f = bi.noise.corrupt(clean, noise, share, sigma / 255, generator=seeded)
        f = (255 * f.clamp(0, 1)).round() / 255
        shares = {share * factor for factor in _SHARE_FACTORS}
        methods = {
            "Input": [f],
            "Median, tuned": (Median(size)(f) for size in (3, 5, 7)),
            "OpenCV TV-L1, tuned": (opencv(f, weight) for weight in _OPENCV_WEIGHTS),
            "`AOP()`": [bi.AOP()(f)],
            "`AOP`, tuned": (bi.AOP(x, p, noise)(f) for x in _LAMBDA1 for p in shares),
        }
        rows.append({"Damage": name} | {k: best_psnr(x, clean) for k, x in methods.items()})
    print(write_table(output / "estimates_pictures", rows, digits=1))


@torch.no_grad()
def operators(count: int = 24, first_seed: int = 1000, output: Path = Path("results")) -> None:
    """Simulated inverse problems. The tuned layer has the best of five λ1 and three L for each.

    Args:
        count: The number of problems.
        first_seed: The seed of the first problem.
        output: The folder for the table.
    """
    photographs = [sample_photograph(name, 3) for name in PHOTOGRAPHS]
    scores = defaultdict(list)
    for seed in range(first_seed, first_seed + count):
        problem = draw_problem(photographs, seed)
        layer = bi.AOP(operator=problem.operator, dims=problem.dims)
        result = layer.solve(problem.f)
        weights = result.settings["lambda1"] * 3 ** torch.arange(-2.0, 3.0)
        f = problem.f.expand(len(weights), *problem.f.shape[1:])
        shares = {problem.share * factor for factor in (0.9, 1.0, 1.1)}
        grid = torch.cat([layer(f, lambda1=weights, outlier_fraction=p) for p in shares])
        both = [best_psnr(images.split(1), problem.truth) for images in (result.image, grid)]
        scores[problem.kind].append(both)
    rows: list[Row] = []
    for kind, pairs in scores.items():
        ours, tuned = np.array(pairs).T
        figures = {"`AOP()`": ours.mean(), "`AOP`, tuned": tuned.mean()}
        rows.append({"Operator": kind, **figures, "Largest gap": (tuned - ours).max()})
    print(write_table(output / "estimates_operators", rows, digits=1))


if __name__ == "__main__":
    auto_cli([pictures, operators])
