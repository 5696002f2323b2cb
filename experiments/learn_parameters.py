"""Learn λ1 and L (or λ2) from two bad starts, with each estimator, against a grid search.

The grid search and the runs see the same training images. Each pair of settings is then scored on
fresh crops of those, and on crops of the held-out images. With `--model.layer.estimator`, only
that estimator is run.
"""

import numpy as np
from matplotlib.figure import Figure

from experiments.learn_common import (
    Experiment,
    Grid,
    PathRecorder,
    fixed_crops,
    grid_search,
    scores,
    with_pair,
)

LAMBDAS = np.geomspace(0.001, 0.15, 12)
LEVELS = {"outlier_fraction": np.linspace(0.08, 0.58, 11), "lambda2": np.geomspace(1e-4, 0.1, 11)}
# One start smooths too little and trusts too much; the other does the opposite.
STARTS = {"outlier_fraction": [(0.003, 0.10), (0.1, 0.55)], "lambda2": [(0.003, 0.05), (0.1, 3e-4)]}
COLOURS = {"secant": "crimson", "straight_through": "black"}

Paths = dict[tuple[str, tuple[float, float]], np.ndarray]


def main() -> None:
    experiment = Experiment(__doc__, "learn_parameters.yaml")
    run = experiment.run()
    layer, data = run.model.layer, run.datamodule
    level = layer.level_name
    data.setup()
    seen = fixed_crops(data.training_set, data.validation_size)
    held_out = fixed_crops(data.validation_set, data.validation_size)
    grid = grid_search(layer, seen, LAMBDAS, LEVELS[level])

    paths: Paths = {}
    chosen = any("estimator" in option for option in experiment.options)
    for estimator in [layer.estimator] if chosen else COLOURS:
        for start in STARTS[level]:
            keys = {"estimator": estimator, "lambda1": start[0], level: start[1]}
            run = experiment.run(*(f"--model.layer.{key}={value}" for key, value in keys.items()))
            recorder = PathRecorder(run)
            run.train()
            paths[estimator, start] = np.array(recorder.points)

    def psnrs(pair: tuple[float, float]) -> list[float]:
        return [scores(with_pair(layer, *pair), crops).mean() for crops in (seen, held_out)]

    best, rows = psnrs(grid.best), []
    ends = {key: tuple(path[-1].tolist()) for key, path in paths.items()}
    for (method, start), end in {("grid search", ""): grid.best, **ends}.items():
        training, test = psnrs(end)
        rows.append(
            {
                "method": method,
                "start": str(start),
                "end": f"({end[0]:.4f}, {end[1]:.3g})",
                "training PSNR": training,
                "against grid": f"{training - best[0]:+.2f}",
                "held-out PSNR": test,
                "held-out against grid": f"{test - best[1]:+.2f}",
            }
        )
    experiment.finish(rows, _plot(grid, paths, level))


def _plot(grid: Grid, paths: Paths, level: str) -> Figure:
    estimators = list(dict.fromkeys(estimator for estimator, _ in paths))
    figure = Figure((1 + 4 * len(estimators), 3.8), layout="constrained")
    surface = grid.surface.mean(-1).T
    steps = surface.max() - np.array([8, 6, 4, 3, 2, 1.5, 1, 0.5, 0.25, 0])
    panels = figure.subplot_mosaic([estimators], sharex=True, sharey=True)
    for estimator, axes in panels.items():
        filled = axes.contourf(LAMBDAS, LEVELS[level], surface, steps, extend="min", alpha=0.6)
        axes.plot(*grid.best, "*", color="white", mec="black", ms=16, label="grid search")
        axes.set(xscale="log", xlabel="λ1", title=f'estimator="{estimator}"')
    for (estimator, _), path in paths.items():
        axes, colour = panels[estimator], COLOURS[estimator]
        axes.plot(*path.T, color=colour, lw=1)
        axes.plot(*path[0], "o", color=colour, mfc="none", label="start")
        axes.plot(*path[-1], "o", color=colour, mec="white", label="end")
    first = panels[estimators[0]]
    first.set(ylabel=level, yscale="log" if level == "lambda2" else "linear")
    first.legend(handles=first.get_legend_handles_labels()[0][:3], loc="upper left")
    figure.colorbar(filled, ax=list(panels.values()), label="PSNR (dB)", format="%.1f")
    return figure


if __name__ == "__main__":
    main()
