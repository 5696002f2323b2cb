"""Which layer restores a frame. The table in docs/restore.md describes `choose_methods`."""

import copy
from collections.abc import Callable
from functools import cache
from typing import Any

import torch
from torch import nn
from torch._guards import active_fake_mode

from torch_blindinpaint.layers.adaptive.adaptive_tv import AdaptiveTV
from torch_blindinpaint.layers.blind import BlindInpaint
from torch_blindinpaint.layers.despike import Despike
from torch_blindinpaint.pipeline.options import Options
from torch_blindinpaint.pipeline.survey import Survey

_MOST_SIGMA = 36 / 255  # a little beyond what `BlindInpaint` was trained on
_METHODS = ("learned", "tv", "despike")


def choose_methods(found: Survey, options: Options, dtype: torch.dtype) -> list[str]:
    """A method for each frame. The device is read only if the choice depends on the values."""
    method, count = options.method, len(found.low)
    if options.layer is not None:
        return ["layer"] * count
    if method not in ("auto", "tv"):
        return [method] * count
    if options.across_frames or not options.keep_points:
        return ["despike"] * count
    is_picture = dtype == torch.uint8 or options.data_range is not None
    if is_picture and (method == "tv" or not (options.keep_trusted or options.sigma)):
        return ["tv" if method == "tv" else "learned"] * count

    despike = found.measurement | (found.sparse & options.keep_trusted & (method == "auto"))
    if options.kernel is not None or (options.sigma and not options.keep_trusted):
        despike = torch.zeros_like(despike)  # it neither deblurs nor denoises
    # No detail may be drawn into a measurement.
    tv = found.measurement | ((options.sigma or 0) > _MOST_SIGMA * found.span) | (method == "tv")
    return [_METHODS[k] for k in torch.where(despike, 2, tv.long()).flatten().tolist()]


def layer_for(method: str, options: Options, device: torch.device) -> Callable[..., Any]:
    """The layer that runs a method, on the device."""
    if options.layer is not None:
        return _prepared(options.layer, device)
    if method == "tv":
        return AdaptiveTV()
    side = options.noise if options.noise in ("bright", "dark") else "random"
    return _trained(method, side, options.keep_points, device, active_fake_mode())


@cache
def _trained(method: str, side: Any, keep_points: bool, device: torch.device, _: Any) -> Any:
    """Loaded once for each device. Weights that a trace has faked are kept apart."""
    with torch.device("cpu"), torch.inference_mode(False):
        if method == "despike":
            return _prepared(Despike(side, keep_points=keep_points), device)
        return _prepared(BlindInpaint(fast=method == "fast"), device)


def _prepared(layer: Callable[..., Any], device: torch.device) -> Callable[..., Any]:
    """A layer that is ready for [0, 1] on the device. The one given is not changed."""
    if isinstance(layer, BlindInpaint):
        layer = copy.copy(layer)
        layer.data_range = layer.mean = layer.std = None
    tensors = [*layer.parameters(), *layer.buffers()] if isinstance(layer, nn.Module) else []
    if all(tensor.device == device for tensor in tensors):
        return layer
    return copy.deepcopy(layer, {id(x): x.detach().to(device) for x in tensors})
