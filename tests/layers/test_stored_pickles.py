"""Whole modules that release 0.1.0 pickled with `torch.save`, and what each gave then.

A pickle names the file of every class in it, and skips the constructors. So these fail when a
class moves, or comes to need an attribute that it did not have. Never write them again.
"""

from pathlib import Path

import pytest
import torch
from torch.testing import assert_close

import torch_blindinpaint as bi

STORED = Path(__file__).parent / "stored" / "pickles"
LAYERS = ["AOP", "DenoiserStep", "LearnedAOP", "OutlierMask", "PenalizedAOP", "TVInpaint"]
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
