"""The classifier experiment, with a tiny untrained network and no download."""

import csv
from pathlib import Path

import pytest
import torch
from torch import nn

import torch_blindinpaint as bi

timm = pytest.importorskip("timm")

from experiments import resnet  # noqa: E402

CONFIG = Path(__file__).parents[2] / "configs" / "resnet.yaml"


class Roughness(nn.Module):
    """Class 0 if an image is smooth, and class 1 if not."""

    pretrained_cfg = {"mean": [0.5], "std": [1.0]}  # noqa: RUF012

    def forward(self, images):
        roughness = images.diff().abs().mean((1, 2, 3))
        return 20 * torch.stack((0.15 - roughness, roughness - 0.15), 1)


def test_the_command_scores_every_front_end(photographs, tmp_path, monkeypatch):
    monkeypatch.setattr(timm, "create_model", lambda *_, **__: Roughness())
    lines = "".join(f"{path.name},0\n" for path in photographs.iterdir())
    (tmp_path / "labels.csv").write_text(f"file,imagenet_class\n{lines}")
    paths = f"--folder={photographs} --labels={tmp_path}/labels.csv --output={tmp_path}/table"
    short = "--side=32 --fractions=[0.5] --aop_steps=1 --batch_size=1"
    resnet.main([f"--config={CONFIG}", *paths.split(), *short.split()])
    with (tmp_path / "table.csv").open(encoding="utf-8") as file:
        heading, *rows = csv.reader(file)
    scores = {name: list(map(float, cells)) for name, *cells in rows}
    assert heading[1:] == ["50%: top-1", "50%: same answer"]
    assert scores.pop("No layer") == [0, 0]
    assert list(scores.values()) == [[100, 100]] * 6


def test_labels_that_are_off_by_one_are_refused(photographs, tmp_path, monkeypatch):
    monkeypatch.setattr(timm, "create_model", lambda *_, **__: Roughness())
    lines = "".join(f"{path.name},1\n" for path in photographs.iterdir())
    (tmp_path / "labels.csv").write_text(f"file,imagenet_class\n{lines}")
    with pytest.raises(ValueError, match="counted from 0"):
        resnet.run(resnet.Settings(photographs, tmp_path / "labels.csv", side=32))


def test_training_through_the_classifier_finds_that_more_pixels_are_bad():
    clean = torch.linspace(0.3, 0.7, 24).expand(2, 3, 24, 24)
    layer = bi.AOP(0.002, 0.05, learn=("outlier_fraction",))
    resnet.train(layer, Roughness(), [(resnet.damage(clean, 0.5), clean)] * 5, [0.2] * 5)
    assert layer.outlier_fraction > 0.08
