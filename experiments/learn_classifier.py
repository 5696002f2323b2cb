"""`AOP` in front of a torchvision classifier, trained through the cross-entropy alone.

The data are scikit-learn's copy of the UCI handwritten digits (E. Alpaydin and C. Kaynak),
enlarged. A classifier is first trained on clean digits. Each front end is then scored on damaged
held-out digits twice: with that classifier frozen, and with it trained further on the damage.
"""

from typing import Any

import numpy as np
import torch
import torch.nn.functional as F
from lightning import LightningDataModule, LightningModule
from matplotlib.figure import Figure
from sklearn.datasets import load_digits
from torch import Tensor, nn
from torch.utils.data import DataLoader, TensorDataset
from torchvision.models.regnet import BlockParams, RegNet

from experiments.learn_common import Experiment, Median
from torch_blindinpaint import noise
from torch_blindinpaint.noise import NoiseKind

MEDIAN_SIZES = (3, 5, 7)
DRAWS = 4  # of the noise, for each held-out digit


class Digits(LightningDataModule):
    """Grey digits on a grey ground, so that no true value is black or white.

    Args:
        size: The side to which the 8×8 digits are enlarged.
        kind: The kind of impulse noise.
        fraction: The share of the pixels that it hits.
        sigma: The level of the Gaussian noise.
        batch_size: Digits in a batch.
        held_out: How many of the 1,797 digits are kept for scoring.
    """

    def __init__(
        self,
        size: int,
        kind: NoiseKind,
        fraction: float,
        sigma: float,
        batch_size: int,
        held_out: int,
    ) -> None:
        super().__init__()
        digits = load_digits()
        images = torch.tensor(digits.images, dtype=torch.float32)[:, None] / 16
        images = 0.2 + 0.6 * F.interpolate(images, size, mode="bilinear")
        labels = torch.tensor(digits.target)
        self.training_set = TensorDataset(images[:-held_out], labels[:-held_out])
        self.held_out = images[-held_out:], labels[-held_out:]
        self.levels, self.batch_size = (kind, fraction, sigma), batch_size

    def train_dataloader(self) -> DataLoader[Any]:
        return DataLoader(self.training_set, self.batch_size, shuffle=True, drop_last=True)

    def on_after_batch_transfer(self, batch: Any, dataloader_idx: int) -> Any:
        return noise.corrupt(batch[0], *self.levels), batch[1]


class Classifier(LightningModule):
    """A small RegNet behind a front end.

    Args:
        front: Maps damaged digits to what the classifier sees.
        front_rate: Adam's learning rate for the front end.
        classifier_rate: The same for the classifier; 0 freezes it.
    """

    def __init__(self, front: nn.Module, front_rate: float, classifier_rate: float) -> None:
        super().__init__()
        blocks = BlockParams([1, 1], [24, 48], [24, 48], [1.0, 1.0], [2, 2])
        self.front, self.classifier = front, RegNet(blocks, num_classes=10, stem_width=16)
        self.rates = front_rate, classifier_rate
        self.classifier.requires_grad_(classifier_rate > 0)

    def forward(self, f: Tensor) -> Tensor:
        return self.classifier(self.front(f).expand(-1, 3, -1, -1))

    def on_train_start(self) -> None:
        self.classifier.train(self.rates[1] > 0)  # a frozen one keeps its batch statistics too

    def training_step(self, batch: Any) -> Tensor:
        return F.cross_entropy(self(batch[0]), batch[1])

    def configure_optimizers(self) -> Any:
        parts = zip((self.front, self.classifier), self.rates, strict=True)
        adam = torch.optim.Adam([{"params": part.parameters(), "lr": lr} for part, lr in parts])
        steps = int(self.trainer.estimated_stepping_batches)
        schedule = torch.optim.lr_scheduler.CosineAnnealingLR(adam, steps)
        return [adam], [{"scheduler": schedule, "interval": "step"}]


@torch.no_grad()
def accuracy(model: nn.Module, images: Tensor, labels: Tensor) -> float:
    """In per cent."""
    guesses = torch.cat([model.eval()(part).argmax(1) for part in images.split(128)])
    return 100 * (guesses == labels).float().mean().item()


def main() -> None:
    experiment = Experiment(__doc__, "learn_classifier.yaml")
    classes = {"model": Classifier, "data": Digits}
    clean, labels = (data := experiment.run(**classes).datamodule).held_out
    seeded = torch.Generator().manual_seed(1)
    noisy = noise.corrupt(clean.repeat(DRAWS, 1, 1, 1), *data.levels, generator=seeded)
    test = noisy, labels.repeat(DRAWS)

    first = experiment.run("--data.fraction=0", "--data.sigma=0", **classes)
    first.model.front = nn.Identity()
    first.train()
    ceiling = accuracy(first.model, clean, labels)

    def behind(front: nn.Module | None, *options: str) -> Any:
        run = experiment.run(*options, **classes)
        run.model.classifier.load_state_dict(first.model.classifier.state_dict())
        run.model.front = front or run.model.front
        return run

    fronts = {"no layer": nn.Identity(), **{f"median {n}×{n}": Median(n) for n in MEDIAN_SIZES}}
    start = behind(None).model.front
    fronts[f"AOP, fixed at its start {_pair(start)}"] = start.requires_grad_(False)
    rows, shown = [], {"clean": clean}
    for name, front in {**fronts, "AOP, learned": None}.items():
        frozen, joint = behind(front, "--model.classifier_rate=0"), behind(front)
        if front is None:
            frozen.train()
            name += f" {_pair(frozen.model.front)} and {{}}"
        joint.train()
        rows.append(
            {
                "front end": name if front else name.format(_pair(joint.model.front)),
                "frozen classifier": accuracy(frozen.model, *test),
                "classifier trained too": accuracy(joint.model, *test),
            }
        )
        shown[name.split(" (")[0]] = frozen.model.front(noisy[:8]).detach()
    rows.append({"front end": "clean digits, no layer", "frozen classifier": ceiling})
    experiment.finish(rows, _plot(rows[:-1], shown, ceiling), digits=1)


def _pair(layer: Any) -> str:
    return f"({layer.lambda1.item():.3f}, {layer.outlier_fraction.item():.2f})"


def _plot(rows: list[dict[str, Any]], shown: dict[str, Tensor], ceiling: float) -> Figure:
    figure = Figure((9, 3.6), layout="constrained")
    pictures, bars = figure.subplots(1, 2, sharey=True)
    sheet = torch.cat([torch.cat(tuple(images[:8, 0]), 1) for images in shown.values()])
    pictures.imshow(sheet, "gray", vmin=0, vmax=1, extent=(0, 8, len(shown) - 0.5, -0.5))
    pictures.set(xticks=[], yticks=range(len(shown)), yticklabels=list(shown))
    for offset, key in ((-0.2, "frozen classifier"), (0.2, "classifier trained too")):
        bars.barh(np.arange(len(rows)) + 1 + offset, [row[key] for row in rows], 0.4, label=key)
    bars.axvline(ceiling, color="grey", ls="--")
    bars.set(xlabel="held-out accuracy (%); dashed: on clean digits", xlim=(0, 100))
    bars.legend(loc="upper left", ncols=2, fontsize="small")
    return figure


if __name__ == "__main__":
    main()
