"""The layer that runs each method."""

import copy
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import torch
from torch import nn
from torch._guards import active_fake_mode

from torch_blindinpaint.layers.adaptive.adaptive_tv import AdaptiveTV
from torch_blindinpaint.layers.blind.inspected import InspectedInpaint
from torch_blindinpaint.layers.despike import Despike
from torch_blindinpaint.layers.retouch import Retouch
from torch_blindinpaint.layers.series import DespikeSeries, RetouchFilm
from torch_blindinpaint.pipeline.options import Options


def layer_for(method: str, options: Options, device: torch.device) -> Callable[..., Any]:
    """The layer, on the device."""
    side: Any = options.noise if options.noise in ("bright", "dark") else "random"
    threshold = float(options.threshold or 0.5)
    if method == "tv":
        return AdaptiveTV()
    if method == "retouch" and options.across_frames:
        return RetouchFilm(threshold, side)
    if options.layer is not None:
        layer = _on_device(options.layer, device)
    else:
        layer = _trained(method, side, options.keep_points, threshold, device, active_fake_mode())
    is_series = options.across_frames and isinstance(layer, Despike)
    return DespikeSeries(despike=layer) if is_series else layer


@lru_cache(maxsize=16)
def _trained(
    method: str, side: Any, keep_points: bool, threshold: float, device: torch.device, _: Any
) -> Any:
    """Loaded once for each device. Weights that a trace has faked are kept apart."""
    with torch.device("cpu"), torch.inference_mode(False):
        if method == "despike":
            return _on_device(Despike(side, threshold, keep_points), device)
        if method == "retouch":
            return _on_device(Retouch(threshold, noise=side), device)
        return _on_device(InspectedInpaint(fast=method == "fast"), device)


def _on_device(layer: Callable[..., Any], device: torch.device) -> Any:
    """The layer given is not moved."""
    tensors = [*layer.parameters(), *layer.buffers()] if isinstance(layer, nn.Module) else []
    if all(tensor.device == device for tensor in tensors):
        return layer
    return copy.deepcopy(layer, {id(x): x.detach().to(device) for x in tensors})
