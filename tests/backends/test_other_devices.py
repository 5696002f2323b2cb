"""What would go wrong on a GPU, shown without one.

Fake CUDA tensors raise on a mix of devices, which meta tensors let pass. Meta tensors take the
GPU's route at any size, so the memory that it would need can be added up.
"""

import pytest
import torch
from problems import ASYMMETRIC_KERNEL
from torch._subclasses.fake_tensor import FakeTensorMode

import torch_blindinpaint as bi
from experiments.benchmark.meter import Ledger
from torch_blindinpaint import baselines

SHORT = {"outer_iterations": 2, "inner_iterations": 1}
LAYERS = {
    "random": lambda: bi.AOP(tie_break=1e-6, **SHORT),
    "salt_pepper": lambda: bi.AOP(noise="salt_pepper", **SHORT),
    "penalized": lambda: bi.PenalizedAOP(noise="bright", **SHORT),
    "blurred": lambda: bi.AOP(kernel=ASYMMETRIC_KERNEL.tolist(), **SHORT),
    "inpaint": lambda: bi.TVInpaint(iterations=1),
    "mask": lambda: bi.OutlierMask(0.2),
    "learned": lambda: bi.LearnedAOP(1, (4, 4)),
    "blind": lambda: bi.BlindInpaint(fast=True, pretrained=False),
    "despike": lambda: bi.Despike(pretrained=False),
    "retouch": lambda: bi.Retouch(pretrained=False),
    "AMF": lambda: baselines.AMF(9),
    "ROLD": baselines.ROLD,
    "TVL1": lambda: baselines.TVL1(**SHORT),
    "L1Outliers": lambda: baselines.L1Outliers(**SHORT),
    "penalty": lambda: baselines.PenaltyDecomposition(**SHORT),
    "two stages": lambda: baselines.TwoStage(iterations=1),
}


def on_fake_cuda(layer):
    """Inside a `FakeTensorMode`, as `layer.cuda()` would be."""
    for module in layer.modules():
        for tensors in module._parameters, module._buffers:
            for name, x in tensors.items():
                if x is not None:
                    tensors[name] = torch.empty(x.shape, dtype=x.dtype, device="cuda")
    return layer


@pytest.mark.parametrize("name", LAYERS)
@torch.no_grad()
def test_a_layer_on_cuda_mixes_in_no_tensor_of_the_host(name):
    layer = LAYERS[name]()
    with FakeTensorMode():
        f = torch.empty(2, 3, 3, 3, device="cuda")
        restored = on_fake_cuda(layer)(f)
    assert (restored.device, restored.shape) == (f.device, f.shape)


@torch.no_grad()
def test_a_layer_that_is_left_on_the_host_is_noticed():
    layer = LAYERS["blind"]()
    with FakeTensorMode(allow_non_fake_inputs=True), pytest.raises(RuntimeError, match="device"):
        layer(torch.empty(1, 1, 3, 3, device="cuda"))


@pytest.mark.parametrize("name", ["random", "salt_pepper", "penalized", "AMF", "ROLD"])
@pytest.mark.parametrize("shape", [(1, 3, 3000, 4000), (512, 3, 224, 224)], ids=str)
@torch.no_grad()
def test_the_detectors_never_hold_every_window_at_once(name, shape):
    f = torch.empty(shape, device="meta")
    with Ledger() as ledger:
        LAYERS[name]().to("meta")(f)
    assert 5 * f.nbytes < ledger.most < 30 * f.nbytes
