"""A small U-Net predicts maps of λ1 and λ2, against each crop's own best λ1 and L.

The network learns from the error of the restored image alone. The constants are searched for with
each held-out crop's clean image, which no real use would have.
"""

from itertools import product

import numpy as np
import torch
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from torch import Tensor

import torch_blindinpaint as bi
from experiments.common import Row
from experiments.learn_common import Experiment, fixed_crops, scores
from experiments.map_network import AOPWithMaps
from torch_blindinpaint.samples import sample_photograph
from torch_blindinpaint.training import DamagedImages, Sample

SEEDS = (0, 1, 2)
SCORED_CROP = 128
# The first grid of constants, and how often a grid of half the spacing is laid around the best.
LAMBDAS, FRACTIONS, REFINEMENTS = np.geomspace(0.001, 0.12, 6), np.linspace(0.06, 0.7, 7), 3


@torch.no_grad()
def best_constants(crops: Sample) -> tuple[np.ndarray, Tensor]:
    """For each crop, the highest PSNR that `AOP` reaches with one λ1 and one L, and that image."""
    layer, count = bi.AOP(0.02, 0.25), len(crops.noisy)
    errors, images = torch.full((count,), torch.inf), crops.noisy.clone()
    best = torch.zeros(count, 2)  # log λ1 and the outlier fraction

    def attempt(pairs: Tensor) -> None:
        lambda1, fraction = pairs[:, 0].exp(), pairs[:, 1].clamp(0, 0.95)
        u = layer(crops.noisy, lambda1=lambda1, outlier_fraction=fraction)
        error = (u - crops.clean).square().mean((1, 2, 3))
        better = error < errors
        errors[better], images[better], best[better] = error[better], u[better], pairs[better]

    for pair in product(np.log(LAMBDAS), FRACTIONS):
        attempt(best.new_tensor(pair).expand(count, 2))
    spacing = best.new_tensor([np.log(LAMBDAS[1] / LAMBDAS[0]), FRACTIONS[1] - FRACTIONS[0]])
    for _ in range(REFINEMENTS):
        spacing, centre = spacing / 2, best.clone()
        for direction in set(product((-1, 0, 1), repeat=2)) - {(0, 0)}:
            attempt(centre + spacing * best.new_tensor(direction))
    return -10 * errors.log10().numpy(), images


def held_out_crops(data: DamagedImages) -> Sample:
    """Crops of the run's held-out photographs, with its damage but with no other change."""
    larger = DamagedImages(
        data.folder,
        data.damage,
        crop=SCORED_CROP,
        validation_share=data.validation_share,
        seed=data.seed,
    )
    larger.setup()
    return fixed_crops(larger.validation_set, data.validation_size)


def compare(model: AOPWithMaps, crops: Sample) -> Row:
    """The model's PSNR beside that of each crop's best constants."""
    constants, maps = best_constants(crops)[0], scores(model, crops)
    return {
        "Each crop's best λ1 and L": float(constants.mean()),
        "Predicted maps": float(maps.mean()),
        "Gain": f"{(maps - constants).mean():+.2f}",
        "Crops that gain": f"{(maps > constants).mean():.0%}",
    }


@torch.no_grad()
def draw(model: AOPWithMaps) -> Figure:
    """Two of scikit-image's photographs, under light and heavy damage, with their maps."""
    figure = Figure((12.5, 5.6), layout="constrained")
    rows = figure.subplots(2, 5)
    cases = (("camera", 70, 170, 0.15, 5), ("astronaut", 40, 140, 0.4, 15))
    for row, (name, top, left, fraction, sigma) in zip(rows, cases, strict=True):
        clean = torch.tensor(sample_photograph(name)[None, :, top : top + 160, left : left + 160])
        generator = torch.Generator().manual_seed(0)
        f = bi.noise.corrupt(clean, "random", fraction, sigma / 255, generator=generator)
        crop = Sample(f, clean, f != clean, torch.tensor([sigma / 255]))
        (score,), by_constants = best_constants(crop)
        restored, lambda1, lambda2 = model.with_maps(f)
        pictures = {
            f"{fraction:.0%} impulses, σ = {sigma}/255": f,
            f"Best λ1 and L: {score:.1f} dB": by_constants,
            f"Predicted maps: {scores(model, crop)[0]:.1f} dB": restored,
        }
        for axes, (title, picture) in zip(row, pictures.items(), strict=False):
            axes.imshow(picture[0, 0], cmap="gray", vmin=0, vmax=1)
            axes.set_title(title)
        for axes, title, values in zip(row[3:], ("λ1", "λ2"), (lambda1, lambda2), strict=True):
            shown = axes.imshow(values[0, 0], norm=LogNorm(*np.quantile(values, [0.01, 0.99])))
            figure.colorbar(shown, ax=axes, shrink=0.8)
            axes.set_title(title)
    for axes in rows.flat:
        axes.set_axis_off()
    return figure


def main() -> None:
    experiment = Experiment(__doc__, "learn_maps.yaml")
    rows, models = [], []
    for seed in SEEDS:  # of the first weights, the held-out photographs, the crops and the damage
        run = experiment.run(f"--seed_everything={seed}", f"--data.seed={seed}")
        run.train()
        models.append(run.model.layer.eval())
        rows.append({"Seed": seed, **compare(models[-1], held_out_crops(run.datamodule))})
    experiment.finish(rows, draw(models[0]))


if __name__ == "__main__":
    main()
