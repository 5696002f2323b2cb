"""Whole modules that releases pickled with `torch.save`, and what each gave then.

A pickle names the file of every class in it, and skips the constructors. So these fail when a
class moves, or comes to need an attribute that it did not have. Never write them again.
"""

import copy
import io
import lzma
import subprocess
import sys
from pathlib import Path

import pytest
import torch
from torch import nn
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


def stored_by_0_3_0(name):
    packed = (STORED.parent / "0.3.0" / f"{name}.pt.xz").read_bytes()
    return torch.load(io.BytesIO(lzma.decompress(packed)), weights_only=False)


#: Each fixture of 0.3.0, and how a program builds the layer into which it loads the `state_dict`.
#: The large networks' weights were rounded and pruned, so that they pack well.
BUILT = {
    "AOP": lambda: bi.AOP(
        [0.5] * 3, 0.5, "bright", torch.ones(3, 3), 3, 7, tie_break=1e-4, seed=3,
        learn=("lambda1", "outlier_fraction", "kernel"),
    ),
    "AOP_defaults": lambda: bi.AOP(),
    "AOP_denoiser": lambda: bi.AOP(
        outlier_fraction=0.5, kernel=torch.ones(3, 3), learn=("kernel", "outlier_fraction"),
        inpaint=bi.DenoiserStep(nn.Conv2d(3, 3, 3, padding=1)),
    ),
    "AOP_operator": lambda: bi.AOP(
        0.5, 0.5, learn=True, operator=symmetric_operator(), dims=1, inner_iterations=5
    ),
    "AOP_parameters": lambda: bi.AOP(
        nn.Parameter(torch.tensor(0.5)), nn.Parameter(torch.tensor(0.5)), tol=1e-3
    ),
    "PenalizedAOP": lambda: bi.PenalizedAOP(0.5, [[0.5] * 3], learn=True),
    "TVInpaint": lambda: bi.TVInpaint(0.5, 12, torch.ones(3, 3), learn=("lambda1", "kernel")),
    "OutlierMask": lambda: bi.OutlierMask(lambda2=0.5, learn=True, noise="dark"),
    "LearnedAOP": lambda: bi.LearnedAOP(1, (4,)),
    "BlindInpaint": lambda: bi.BlindInpaint(fast=True, data_range=(-1, 1)),
    "Despike": lambda: bi.Despike(threshold=0.4),
    "Retouch": lambda: bi.Retouch(threshold=0.3, data_range=255),
}  # fmt: skip


def symmetric_operator():
    forward, adjoint = nn.Linear(12, 12, bias=False), nn.Linear(12, 12, bias=False)
    adjoint.weight = forward.weight
    return forward, adjoint


@pytest.mark.parametrize("name", BUILT)
@torch.no_grad()
def test_a_pickle_and_a_state_dict_of_0_3_0_give_what_they_gave(name):
    stored, built = stored_by_0_3_0(name), BUILT[name]()
    nn.Sequential(built).load_state_dict({f"0.{k}": x for k, x in stored["state_dict"].items()})
    tolerance = 1e-4 * stored["result"].abs().max().item()
    for layer in (stored["module"], copy.deepcopy(stored["module"]), built):
        assert_close(layer(*stored["inputs"]), stored["result"], atol=tolerance, rtol=0)
        if stored["parameters"] is not None:  # an optimiser's state depends on their order
            assert_close(list(layer.parameters()), stored["parameters"], atol=1e-7, rtol=0)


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
