"""A small network predicts λ1 and L for each image, against the best single pair.

The network never sees a noise level: its only teacher is the error of the restored image. The
single pair is searched for on the held-out crops themselves, so no fixed pair could do better.
"""

import numpy as np
import torch
from matplotlib.figure import Figure
from torch import Tensor, nn

import torch_blindinpaint as bi
from experiments.learn_common import Experiment, Median, fixed_crops, grid_search, scores, with_pair

LAMBDAS, FRACTIONS = np.geomspace(0.0005, 0.15, 10), np.linspace(0.04, 0.76, 10)


class PredictedAOP(nn.Module):
    """`AOP`, whose settings a network reads off what a median filter removes and what it leaves.

    Args:
        width: The size of the hidden layer.
        quantiles: How many quantiles of each the network is shown.
    """

    def __init__(self, width: int = 32, quantiles: int = 12) -> None:
        super().__init__()
        self.aop, self.median, self.quantiles = bi.AOP(), Median(5), quantiles
        self.network = nn.Sequential(
            nn.BatchNorm1d(3 * quantiles, affine=False, momentum=0.02),
            nn.Linear(3 * quantiles, width),
            nn.SiLU(),
            nn.Linear(width, 2),
        )

    def predict(self, f: Tensor) -> tuple[Tensor, Tensor]:
        """λ1 and the outlier fraction, each as `[B]`."""
        smooth = self.median(f)
        parts = f - smooth, f.diff(), smooth.diff()
        shares = torch.linspace(0.1, 0.97, self.quantiles, device=f.device)
        sizes = torch.cat([part.abs().flatten(1).quantile(shares, 1) for part in parts]).T
        a, b = self.network((sizes + 1 / 255).log()).unbind(1)
        return 0.02 * a.exp(), 0.8 * (b - 0.5).sigmoid()

    def forward(self, f: Tensor) -> Tensor:
        lambda1, fraction = self.predict(f)
        return self.aop.solve(f, lambda1=lambda1, outlier_fraction=fraction).image


def main() -> None:
    experiment = Experiment(__doc__, "learn_predictor.yaml")
    run = experiment.run()
    run.train()
    model, data = run.model.layer.eval(), run.datamodule
    crops = fixed_crops(data.validation_set, data.validation_size)
    grid = grid_search(model.aop, crops, LAMBDAS, FRACTIONS)
    single, predicted = scores(with_pair(model.aop, *grid.best), crops), scores(model, crops)
    results = {
        f"best single pair ({grid.best[0]:.4f}, {grid.best[1]:.2f})": single,
        "predicted pair": predicted,
        "each crop's best pair on the grid, given its clean image": grid.surface.max((0, 1)),
    }
    rows = [
        {
            "settings": name,
            "held-out PSNR": values.mean(),
            "gain": f"{(values - single).mean():+.2f}",
            "crops that gain": f"{(values > single).mean():.0%}",
        }
        for name, values in results.items()
    ]

    with torch.no_grad():
        lambda1, fraction = model.predict(crops.noisy)
    hit = crops.hit.float().mean((1, 2, 3))
    figure = Figure((10, 3.2), layout="constrained")
    panels = (
        (255 * crops.sigma, "true σ (of 255)", lambda1, "predicted λ1", grid.best[0]),
        (hit, "true share of impulses", fraction, "predicted outlier fraction", grid.best[1]),
        (hit, "true share of impulses", predicted - single, "gain in PSNR (dB)", 0),
    )
    for axes, (x, xlabel, y, ylabel, fixed) in zip(figure.subplots(1, 3), panels, strict=True):
        axes.scatter(x, y, s=10)
        axes.axhline(fixed, color="grey", ls="--", label="best single pair")
        axes.set(xlabel=xlabel, ylabel=ylabel)
    figure.axes[0].set_yscale("log")
    figure.axes[1].legend()
    experiment.finish(rows, figure)


if __name__ == "__main__":
    main()
