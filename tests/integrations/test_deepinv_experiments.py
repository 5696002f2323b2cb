"""The two experiments on deepinv's tomography, at a tiny size."""

from pathlib import Path

import pytest
import yaml

import torch_blindinpaint as bi

pytest.importorskip("deepinv")

from experiments import learn_tomography
from experiments.benchmark.tomography import l1_and_tv
from experiments.tomography import Scanner

CONFIG = Path(__file__).parents[2] / "configs" / "learn_tomography.yaml"


def test_learning_through_the_scanner_beats_its_start_and_an_l1_fit():
    scanner = Scanner(**yaml.safe_load(CONFIG.read_text())["scanner"] | {"size": 12, "views": 10})
    scans = scanner.scan(["astronaut"], seed=0)
    layer = bi.AOP(3.0, 0.2, outer_iterations=1, inner_iterations=20, learn="lambda1")
    layer.operator = scanner.physics
    lambda1, _ = learn_tomography.learn(layer, scans, steps=2, learning_rate=2.0)
    assert lambda1 < 0.3
    peer = scans.psnr(l1_and_tv(scanner.physics, scans.data, 3.0, 0.3, 60))
    assert learn_tomography.score(layer, scans, (lambda1, 0.2)) > peer > 10
