"""What the learning experiments share: runs from a config, fixed crops, and a grid search."""

import argparse
import logging
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
import torch.nn.functional as F
from lightning import Callback
from matplotlib.figure import Figure
from torch import Tensor, nn
from torch.utils.data import Dataset, default_collate

from experiments.common import Row, psnr, write_table
from torch_blindinpaint.training import Sample
from torch_blindinpaint.training.run import Run

CONFIGS = Path(__file__).parent.parent / "configs"
# An experiment scores its runs itself, and keeps only its table and its plot.
_BARE = (
    "--trainer.logger=false",
    "--trainer.callbacks=[]",
    "--trainer.enable_checkpointing=false",
    "--trainer.enable_progress_bar=false",
    "--trainer.limit_val_batches=0",
    "--trainer.accelerator=cpu",
)
_UNSEEN = 10**9  # an index that no run reaches


class Experiment:
    """The command line: a config, where to write, and any option of `blindinpaint fit`."""

    def __init__(self, description: str | None, config: str) -> None:
        parser = argparse.ArgumentParser(description=description, allow_abbrev=False)
        parser.add_argument("--config", type=Path, default=CONFIGS / config)
        parser.add_argument("--output", type=Path, default=Path("results"))
        logging.getLogger("lightning.pytorch.utilities.rank_zero").setLevel(logging.WARNING)
        arguments, self.options = parser.parse_known_args()
        self.config, self.stem = arguments.config, arguments.output / arguments.config.stem

    def run(self, *options: str) -> Run:
        """A run of the config with some of its keys changed, not yet trained."""
        return Run([f"--config={self.config}", *_BARE, *self.options, *options])

    def finish(self, rows: Sequence[Row], figure: Figure) -> None:
        """Write the table and the plot, and print the table."""
        print(write_table(self.stem, rows))
        figure.savefig(f"{self.stem}.png", dpi=110)
        print(f"wrote {self.stem}.md, .csv and .png")


class PathRecorder(Callback):
    """Keeps the learned settings from before the first step and after each one."""

    def __init__(self, run: Run) -> None:
        self.points: list[list[float]] = []
        self.on_train_batch_end(run.trainer, run.model)
        run.trainer.callbacks.append(self)

    def on_train_batch_end(self, trainer: Any, module: Any, *_: Any) -> None:
        self.points.append([value.item() for value in module.learned_settings().values()])


class Median(nn.Module):
    """A median filter."""

    def __init__(self, size: int) -> None:
        super().__init__()
        self.size = size

    def forward(self, f: Tensor) -> Tensor:
        windows = F.unfold(F.pad(f, [self.size // 2] * 4, "reflect"), self.size)
        return windows.unflatten(1, (f.shape[1], -1)).median(2).values.view_as(f)


def fixed_crops(crops: Dataset[Sample], count: int) -> Sample:
    """A batch of crops, and of damage, that no run has trained on."""
    return default_collate([crops[_UNSEEN + index] for index in range(count)])


@torch.no_grad()
def scores(restore: Callable[[Tensor], Tensor], batch: Sample) -> np.ndarray:
    """The PSNR of each restored crop."""
    restored = torch.cat([restore(part) for part in batch.noisy.split(16)])
    return np.array([psnr(u, clean) for u, clean in zip(restored, batch.clean, strict=True)])


def with_pair(layer: Any, lambda1: float, level: float) -> Callable[[Tensor], Tensor]:
    """The layer, with another λ1 and another L or λ2."""
    return lambda f: layer.solve(f, lambda1=lambda1, **{layer.level_name: level}).image


class Grid(NamedTuple):
    """The result of `grid_search`."""

    surface: np.ndarray  #: PSNR, `[lambda1, level, crop]`
    best: tuple[float, float]


def grid_search(layer: Any, batch: Sample, lambdas: np.ndarray, levels: np.ndarray) -> Grid:
    """Try every pair, and then a grid three times as fine around the best one."""

    def search(lambdas: np.ndarray, levels: np.ndarray) -> tuple[np.ndarray, tuple[Any, ...]]:
        layers = [[with_pair(layer, float(a), float(b)) for b in levels] for a in lambdas]
        surface = np.array([[scores(restore, batch) for restore in row] for row in layers])
        return surface, np.unravel_index(surface.mean(-1).argmax(), surface.shape[:2])

    def around(axis: np.ndarray, index: int) -> np.ndarray:
        return np.interp(index + np.arange(-2, 3) / 3, np.arange(len(axis)), axis)

    surface, (row, column) = search(lambdas, levels)
    lambdas, levels = around(lambdas, row), around(levels, column)
    _, (row, column) = search(lambdas, levels)
    return Grid(surface, (float(lambdas[row]), float(levels[column])))
