"""Whole modules that releases pickled with `torch.save`, and what each gave then.

A pickle names the file of every class in it, and skips the constructors. So these fail when a
class moves, or comes to need an attribute that it did not have. Never write them again.
"""

import subprocess
import sys
from pathlib import Path

import pytest
import torch
from torch.testing import assert_close

import torch_blindinpaint as bi

STORED = Path(__file__).parent / "stored" / "pickles"
LAYERS = ["AOP", "DenoiserStep", "LearnedAOP", "OutlierMask", "PenalizedAOP", "TVInpaint"]
LAYERS += ["BlindInpaint", "Despike"]  # from 0.2.0
ADAPTERS = {
    "BlindInpaintingDenoiser": "deepinv",
    "BlindInpaintingReconstructor": "deepinv",
    "ImpulseNoise": "torchvision",
    "RandomValuedNoise": "deepinv",
    "Restore": "torchvision",
}


@pytest.mark.parametrize("name", [*LAYERS, *bi.baselines.__all__, *ADAPTERS])
def test_a_pickled_module_gives_what_it_gave(name):
    library = pytest.importorskip(ADAPTERS[name]) if name in ADAPTERS else None
    physics = [library.physics.Denoising()] if name.endswith("Reconstructor") else []
    stored = torch.load(STORED / f"{name}.pt", weights_only=False)
    module = stored["module"]
    assert type(module).__name__ == name
    assert name in repr(module)
    torch.manual_seed(0)
    assert_close(module(*stored["inputs"], *physics), stored["result"], atol=1e-4, rtol=0)


def test_a_pickled_report_opens_in_a_process_that_has_imported_nothing():
    script = "import sys, torch; print(torch.load(sys.argv[1], weights_only=False))"
    command = [sys.executable, "-c", script, STORED.parent / "report_0.2.0.pt"]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert "method='tv'" in printed
    assert "points_kept=4" in printed


@pytest.mark.parametrize(
    "path",
    ["blind_losses.BlindLoss", "damage.Damage", "losses.SupervisedLoss", "measurements.DefectLoss"],
)
def test_a_config_may_name_a_class_by_its_old_module(path):
    training = pytest.importorskip("torch_blindinpaint.training")
    module, name = path.split(".")
    old = __import__(f"{training.__name__}.{module}", fromlist=[name])
    assert getattr(old, name) is getattr(training, name)
