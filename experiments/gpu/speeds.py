"""Images a second and peak memory, in each of the ways to run a layer."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, nn

from experiments.benchmark.meter import seconds
from experiments.gpu.subjects import LAYERS

Call = Callable[[], Tensor]

_COPIED_BYTES = 2**28  # several times any GPU's cache
_MEAN_ERROR = 1e-2  # beyond what bfloat16 explains


def _eager(layer: nn.Module, f: Tensor) -> Call:
    return lambda: layer(f)


def _autocast(layer: nn.Module, f: Tensor) -> Call:
    return torch.autocast(f.device.type, torch.bfloat16)(_eager(layer, f))


def _compiled(layer: nn.Module, f: Tensor) -> Call:
    return _eager(torch.compile(layer, fullgraph=True, dynamic=False), f)


class _Graph:
    """A captured forward pass. It holds the layer and the input, whose memory a replay reads."""

    def __init__(self, layer: nn.Module, f: Tensor) -> None:
        self.layer, self.f, self.graph = layer, f, torch.cuda.CUDAGraph()
        layer(f)
        with torch.cuda.graph(self.graph):
            self.restored = layer(f)

    def __call__(self) -> Tensor:
        self.graph.replay()
        return self.restored


#: The back end of each column, and how the layer is called.
MODES = {
    "Reference": ("torch", _eager),
    "Eager": ("auto", _eager),
    "Autocast": ("auto", _autocast),
    "CUDA graph": ("auto", _Graph),
    "Compiled": ("auto", _compiled),
}


@torch.inference_mode()
def prepared(name: str, mode: str, f: Tensor) -> tuple[Call, float]:
    """A call that has run once, and been found to give the layer's result; and its peak GiB."""
    backend, wrap = MODES[mode]
    layer = LAYERS[name](backend=backend).to(f.device)
    expected = layer(f)
    if f.is_cuda:
        torch.cuda.reset_peak_memory_stats()
    call = wrap(layer, f)
    restored = call()
    peak = torch.cuda.max_memory_allocated() / 2**30 if f.is_cuda else torch.nan
    if not (error := (restored - expected).abs().mean().item()) < _MEAN_ERROR:
        raise ValueError(f"it differs from the eager result by {error:.0e}")
    torch.cuda.empty_cache()  # other processes share the device
    return call, peak


@torch.inference_mode()
def calls_a_second(call: Callable[[], Any], budget: float) -> float:
    """By the median time, which includes the wait for the device."""
    return 1 / seconds(call, budget=budget)[0]


def copy_bandwidth(device: str, budget: float) -> float:
    """The GB a second that a plain copy reads and writes."""
    source, target = torch.ones(2, _COPIED_BYTES // 4, device=device)
    return 2 * _COPIED_BYTES * calls_a_second(lambda: target.copy_(source), budget) / 1e9
