"""Operators that are wrong, refused or missing on some GPU, and must not be reached there.

Meta tensors take the GPU's route, forwards and backwards, and a dispatch mode sees each operator.
"""

import pytest
import torch
import torch.nn.functional as F
from torch._subclasses.fake_tensor import FakeTensorMode
from torch.testing import assert_close
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

import torch_blindinpaint as bi
from torch_blindinpaint.backends.network.pooling import mean_size
from torch_blindinpaint.ops import padding
from torch_blindinpaint.ops.dtypes import widest_float
from torch_blindinpaint.ops.medians import nan_median
from torch_blindinpaint.training.optimizers.soap import Soap

aten = torch.ops.aten
#: On CUDA, these raise under `torch.use_deterministic_algorithms(True)`.
NOT_DETERMINISTIC = {
    aten.median.dim,
    aten.nanmedian.dim,
    aten.reflection_pad2d_backward.default,
    aten._adaptive_avg_pool2d_backward.default,
    aten.avg_pool3d_backward.default,
    aten.histc.default,
}
LAYERS = {
    "AOP": lambda: bi.AOP(noise="salt_pepper", outer_iterations=1, inner_iterations=1),
    "fast": lambda: bi.BlindInpaint(fast=True, pretrained=False),
    "Despike": lambda: bi.Despike(pretrained=False),
    "Retouch": lambda: bi.Retouch(pretrained=False),
}


class Faults(TorchDispatchMode):
    def __init__(self):
        super().__init__()
        self.found = set()

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        result = function(*args, **(kwargs or {}))
        tensors = [x for x in tree_leaves(result) if torch.is_tensor(x) and x.device.type != "cpu"]
        if tensors and function in NOT_DETERMINISTIC:
            self.found.add("not deterministic")
        if any(x.dtype == torch.float64 for x in tensors):
            self.found.add("float64, which MPS lacks")
        # With channels last, torch 2.11 ignores the padding on CUDA: pytorch/pytorch#188344.
        if function is aten.avg_pool2d_backward.default and any(args[4]):
            self.found.add("padded pooling")
        return result


def test_each_fault_is_noticed():
    x = torch.empty(1, 2, 4, 4, device="meta", requires_grad=True)
    with Faults() as faults:
        F.avg_pool2d(x, 3, 1, 1).sum().backward()
        x.double().nanmedian(1)
    assert len(faults.found) == 3


@pytest.mark.parametrize("name", LAYERS)
def test_training_meets_none(name):
    layer, f = LAYERS[name]().to("meta"), torch.empty(1, 3, 9, 11, device="meta")
    with Faults() as faults:
        layer(f.requires_grad_()).sum().backward()
    assert faults.found == set()


def test_the_median_and_the_optimiser_meet_none():
    with FakeTensorMode(), Faults() as faults:
        weight = torch.empty(4, 3, device="cuda")
        weight.grad = torch.empty_like(weight)
        Soap([weight], 0.1).step()
        nan_median(weight, 1)
    assert faults.found == set()
    assert [widest_float(torch.device(x)).itemsize for x in ("cpu", "cuda", "mps")] == [8, 8, 4]


@pytest.mark.parametrize("size", [(1, 1), (3, 8), (13, 7)], ids=str)
def test_the_pooled_features_are_means_over_what_lies_inside(size):
    x = torch.randn(2, *size, 3, dtype=torch.float64, requires_grad=True)
    expected = F.avg_pool2d(x.abs().movedim(3, 1), 5, 1, 2, count_include_pad=False).movedim(1, 3)
    found, slopes = mean_size(x, 5, "torch"), torch.randn_like(x)
    assert_close(found, expected)
    assert_close(*(torch.autograd.grad(each, x, slopes) for each in (found, expected)))


@pytest.mark.parametrize("shape", [(2, 3, 12, 11), (5, 2), (2, 1, 2, 1, 9)], ids=str)
@pytest.mark.parametrize("size", [3, 9])
def test_the_gpus_box_mean_is_the_cpus(shape, size, monkeypatch):
    image = torch.randint(-1, 2, shape).float()
    expected = padding.box_mean(image, size)
    monkeypatch.setattr(padding, "_suits_gpu_operators", lambda image: True)
    assert torch.equal(padding.box_mean(image, size), expected)
