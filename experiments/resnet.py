"""Restoring layers in front of a frozen ImageNet classifier, scored by its top-1 accuracy.

python -m experiments.resnet --config configs/resnet.yaml --folder PHOTOGRAPHS --labels FILE.csv
"""

import csv
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import timm
import torch
import torch.nn.functional as F
from jsonargparse import auto_cli
from PIL import Image
from torch import Tensor, nn
from torchvision.transforms import v2
from tqdm import trange

import torch_blindinpaint as bi
from experiments.common import Row, write_table
from experiments.learn_common import Median
from torch_blindinpaint.training.data import held_out_first


@dataclass
class Settings:
    """Score each front end on held-out photographs with random-valued impulses.

    Args:
        folder: The photographs.
        labels: A CSV file with the columns `file` and `imagenet_class`, counted from 0.
        output: The table's path, without a suffix.
        model: The classifier's name in timm.
        pretrained: Download its weights.
        side: The side to which the photographs are resized before they are damaged.
        fractions: The shares of the values that are damaged.
        draws: How often each held-out photograph is damaged anew.
        held_out: The share of the photographs that is only scored. With `seed`, it picks the same
            ones as `blindinpaint fit` does.
        seed: Fixes the split and the noise.
        batch_size: Photographs in a training step.
        aop_steps: Training steps for λ1 and L, at each of the fractions.
    """

    folder: Path
    labels: Path
    output: Path = Path("results/resnet")
    model: str = "resnet18.a1_in1k"
    pretrained: bool = True
    side: int = 224
    fractions: list[float] = field(default_factory=lambda: [0.1, 0.5])
    draws: int = 2
    held_out: float = 0.125
    seed: int = 0
    batch_size: int = 4
    aop_steps: int = 60


def read_photographs(settings: Settings) -> tuple[Tensor, Tensor]:
    """The photographs in [0, 1] and their classes, shuffled."""
    with settings.labels.open(newline="", encoding="utf-8-sig") as file:
        rows = sorted((row["file"], int(row["imagenet_class"])) for row in csv.DictReader(file))
    rows = held_out_first(rows, settings.seed)
    convert = v2.Compose([v2.RGB(), v2.Resize(settings.side), v2.CenterCrop(settings.side)])
    pictures = [v2.functional.to_image(convert(Image.open(settings.folder / n))) for n, _ in rows]
    return torch.stack(pictures) / 255, torch.tensor([label for _, label in rows])


def damage(images: Tensor, fraction: float) -> Tensor:
    return (255 * bi.noise.random_valued(images, fraction)).round() / 255


def train(
    front: nn.Module,
    classifier: nn.Module,
    batches: Iterable[tuple[Tensor, Tensor]],
    rates: list[float],
) -> nn.Module:
    """Teach `front` to make the classifier say of a damaged image what it says of the clean one."""
    adam = torch.optim.Adam([weight for weight in front.parameters() if weight.requires_grad])
    for (damaged, clean), rate in zip(batches, rates, strict=True):
        adam.zero_grad()
        F.cross_entropy(classifier(front(damaged)), classifier(clean).softmax(1)).backward()
        adam.param_groups[0]["lr"] = rate
        adam.step()
    return front


def run(settings: Settings) -> list[Row]:
    """One row for each front end."""
    torch.manual_seed(settings.seed)
    network = timm.create_model(settings.model, pretrained=settings.pretrained)
    normalise = v2.Normalize(network.pretrained_cfg["mean"], network.pretrained_cfg["std"])
    classifier = nn.Sequential(normalise, network).eval().requires_grad_(False)
    images, labels = read_photographs(settings)
    held = max(1, round(settings.held_out * len(images)))

    @torch.no_grad()
    def guesses(front: nn.Module, inputs: Tensor) -> Tensor:
        parts = [classifier(front(part)).argmax(1) for part in inputs.split(2)]
        return torch.cat(parts).view(-1, held)

    undamaged = guesses(nn.Identity(), images[:held])

    def scores(found: Tensor) -> list[float]:
        """The percentages of guesses that are right, and that the damage has left as they were."""
        return [100 * (found == x).float().mean().item() for x in (labels[:held], undamaged)]

    def trained(front: nn.Module, fraction: float) -> nn.Module:
        size, steps = (settings.batch_size,), settings.aop_steps
        cleans = (images[torch.randint(held, len(images), size)] for _ in trange(steps))
        batches = ((damage(x, fraction), x) for x in cleans)
        return train(front, classifier, batches, np.linspace(0.15, 0, steps, False).tolist())

    clean, _ = scores(undamaged)
    if clean < 10:
        raise ValueError(
            f"only {clean:.0f}% of the undamaged photographs get their label; "
            f"the classes in {settings.labels} must be counted from 0"
        )
    table: dict[str, dict[str, str | float]] = {}
    for fraction in settings.fractions:
        learner = bi.AOP(0.02, 0.25, learn=True)
        fronts = {
            "No layer": [nn.Identity()],
            "Median, the best of 3×3, 5×5 and 7×7": [Median(size) for size in (3, 5, 7)],
            "`AOP()`": [bi.AOP()],
            "`AOP(0.02, 0.25, learn=True)`": [trained(learner, fraction)],
            "`BlindInpaint(fast=True)`": [bi.BlindInpaint(fast=True)],
            "`BlindInpaint()`": [bi.BlindInpaint()],
        }
        torch.manual_seed(settings.seed)
        damaged = damage(images[:held].repeat(settings.draws, 1, 1, 1), fraction)
        answers = {name: [guesses(x, damaged) for x in choices] for name, choices in fronts.items()}
        for name, found in (answers | {"Undamaged, no layer": [undamaged]}).items():
            row, level = table.setdefault(name, {"Front end": name}), f"{fraction:.0%}"
            row[f"{level}: top-1"], row[f"{level}: same answer"] = max(map(scores, found))
    return list(table.values())


def main(arguments: list[str] | None = None) -> None:
    settings = auto_cli(Settings, arguments, as_positional=False)
    print(write_table(settings.output, run(settings), digits=1))


if __name__ == "__main__":
    main()
