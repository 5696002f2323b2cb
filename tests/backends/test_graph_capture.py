"""What a CUDA graph needs: no wait for the device, no copy from the host, no shape from values.

Meta and fake tensors have no values, so reading one or taking a shape from one raises.
"""

import pytest
import torch
from problems import ASYMMETRIC_KERNEL
from solver_inputs import solver_inputs
from torch._subclasses.fake_tensor import FakeTensorMode
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

import torch_blindinpaint as bi
from torch_blindinpaint.backends.choice import HAS_TRITON, use_triton

SHORT = {"outer_iterations": 2, "inner_iterations": 2}
LAYERS = {
    "random": lambda backend: bi.AOP(backend=backend, **SHORT),
    "salt_pepper": lambda backend: bi.AOP(noise="salt_pepper", backend=backend, **SHORT),
    "bright": lambda backend: bi.AOP(noise="bright", tie_break=1e-6, backend=backend, **SHORT),
    "penalized": lambda backend: bi.PenalizedAOP(noise="dark", backend=backend, **SHORT),
    "blurred": lambda backend: bi.AOP(kernel=ASYMMETRIC_KERNEL, backend=backend, **SHORT),
    "inpaint": lambda backend: bi.TVInpaint(iterations=2, backend=backend),
    "learned": lambda backend: bi.LearnedAOP(1, (8,), backend=backend),
    "blind": lambda backend: bi.BlindInpaint(backend=backend),
    "fast": lambda backend: bi.BlindInpaint(fast=True, backend=backend),
    "retouch": lambda backend: bi.Retouch(backend=backend),
    "despike": lambda backend: bi.Despike(backend=backend),
}
needs_triton = pytest.mark.skipif(not HAS_TRITON, reason="needs Triton")


class Watch(TorchDispatchMode):
    """Notes each operator, and those that take a tensor from the host to the device."""

    def __init__(self):
        super().__init__()
        self.operators, self.uploads = [], []

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        result = function(*args, **(kwargs or {}))
        self.operators.append(str(function))
        if "cpu" in devices((args, kwargs)) and devices(result) - {"cpu"}:
            self.uploads.append(str(function))
        return result


def devices(values):
    return {x.device.type for x in tree_leaves(values) if isinstance(x, torch.Tensor)}


@needs_triton
@pytest.mark.parametrize("name", LAYERS)
def test_the_forward_pass_never_involves_the_host(name):
    layer, f = LAYERS[name]("triton").to("meta"), torch.empty(2, 3, 9, 11, device="meta")
    with torch.no_grad(), Watch() as watch:
        assert layer(f).shape == f.shape
    assert watch.uploads == []
    if name not in ("despike", "retouch"):  # they run no split Bregman
        fused = "blindinpaint.split_bregman_gpu.default" in watch.operators
        assert fused == (name != "blurred")


def test_solve_with_options_on_the_device_never_involves_the_host():
    layer, f = bi.AOP(**SHORT).to("meta"), torch.empty(2, 1, 9, 11, device="meta")
    with torch.no_grad(), Watch() as watch:
        result = layer.solve(f, lambda1=f[:, 0, 0, 0], outlier_fraction=0.3, known_bad=f > 1)
    assert result.energy.shape == (2, 2)
    assert watch.uploads == []


def test_the_watch_notices_each_offence():
    f = torch.empty(3, device="meta")
    with Watch() as watch:
        torch.ones(3).to("meta")
        for offence in (lambda: f.sum().item(), f.nonzero, lambda: f[f > 0], f.tolist):
            with pytest.raises((RuntimeError, NotImplementedError)):
                offence()
    assert watch.uploads == ["aten._to_copy.default"]


@needs_triton
def test_auto_picks_the_kernel_for_inference_on_cuda():
    with FakeTensorMode():
        f, weight, u, v = (torch.empty(1, 1, 4, 4, device="cuda") for _ in range(4))
        assert use_triton("auto", f, weight, u, v)
        assert not use_triton("torch", f, weight, u, v)
        assert not use_triton("auto", f, weight, u, v.requires_grad_())
    assert not use_triton("auto", *solver_inputs((1, 1, 4, 4)))


@pytest.mark.parametrize("name", LAYERS)
def test_a_cuda_graph_replays_the_layer(name, device):
    if device.type != "cuda":
        pytest.skip("needs --device cuda")
    layer, f = LAYERS[name]("auto").to(device), torch.rand(2, 1, 40, 70, device=device)
    graph = torch.cuda.CUDAGraph()
    with torch.no_grad():
        layer(f)
        with torch.cuda.graph(graph):
            found = layer(f)
        f.copy_(torch.rand_like(f))
        graph.replay()
        torch.testing.assert_close(found, layer(f))


@needs_triton
def test_the_compiler_takes_the_gpus_route_as_one_graph_with_its_kernels():
    layer, f = LAYERS["fast"]("triton").to("meta"), torch.empty(1, 1, 9, 11, device="meta")
    targets = []

    def note(graph, inputs):
        targets.extend(str(node.target) for node in graph.graph.nodes)
        return graph

    with torch.inference_mode():
        torch.compile(layer, fullgraph=True, backend=note)(f)
    kernels = {name.split(".")[1] for name in targets if name.startswith("blindinpaint.")}
    assert kernels == {"order_statistics_gpu", "split_bregman_gpu", "spectral_correction_gpu"}
