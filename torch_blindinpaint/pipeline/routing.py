"""Which layer restores a frame. The table in docs/restore.md describes `choose_methods`."""

import copy
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import torch
from torch import Tensor, nn
from torch._guards import active_fake_mode

from torch_blindinpaint.layers.adaptive.adaptive_tv import AdaptiveTV
from torch_blindinpaint.layers.blind import BlindInpaint
from torch_blindinpaint.layers.despike import Despike
from torch_blindinpaint.layers.retouch import Retouch
from torch_blindinpaint.pipeline.options import Options
from torch_blindinpaint.pipeline.survey import Survey

_MOST_SIGMA = 36 / 255  # a little beyond what `BlindInpaint` was trained on
_METHODS = ("learned", "tv", "despike")
_NARROW = 8  # a frame with a shorter side holds signals, such as spectra


def choose_methods(found: Survey, options: Options, values: Tensor) -> list[str]:
    """A method for each frame. The device is read only if the choice depends on the values."""
    method, count = options.method, len(found.low)
    if options.layer is not None:
        return ["layer"] * count
    if method not in ("auto", "tv"):
        return [method] * count
    if options.across_frames or not options.keep_points:
        return ["despike"] * count
    is_picture = values.dtype == torch.uint8 or options.data_range is not None
    if is_picture and (method == "tv" or not options.sigma):
        return ["tv" if method == "tv" else "learned"] * count

    despike = found.measurement
    if method == "auto" and not is_picture:
        is_signal = (
            min(values.shape[2:]) < _NARROW <= max(values.shape[2:]) and values.shape[1] != 3
        )
        despike = despike | (found.may_be_measurement & options.keep_trusted) | is_signal
    if options.kernel is not None or (options.sigma and not options.keep_trusted):
        despike = torch.zeros_like(despike)  # it neither deblurs nor denoises
    # No detail may be drawn into a measurement.
    tv = found.measurement | ((options.sigma or 0) > _MOST_SIGMA * found.span) | (method == "tv")
    return [_METHODS[k] for k in torch.where(despike, 2, tv.long()).flatten().tolist()]


def looks_for_marks(method: str, options: Options, values: Tensor) -> bool:
    """Whether `Retouch` looks at the result, since the caller may not know what the damage is."""
    is_told = options.sigma or options.outlier_fraction is not None or options.kernel is not None
    is_open = options.method == "auto" and options.noise not in ("none", "salt_pepper")
    is_picture = method == "learned" and values.shape[1] in (1, 3) and options.period == 1
    return is_picture and is_open and not is_told


def layer_for(method: str, options: Options, device: torch.device) -> Callable[..., Any]:
    """The layer that runs a method, on the device."""
    if options.layer is not None:
        return _on_device(options.layer, device)
    if method == "tv":
        return AdaptiveTV()
    side = options.noise if options.noise in ("bright", "dark") else "random"
    settings = method, side, options.keep_points, float(options.threshold or 0.5)
    return _trained(*settings, device, active_fake_mode())


@lru_cache(maxsize=16)
def _trained(
    method: str, side: Any, keep_points: bool, threshold: float, device: torch.device, _: Any
) -> Any:
    """Loaded once for each device. Weights that a trace has faked are kept apart."""
    with torch.device("cpu"), torch.inference_mode(False):
        if method == "despike":
            return _on_device(Despike(side, threshold, keep_points), device)
        if method == "retouch":
            return _on_device(Retouch(threshold), device)
        return _on_device(BlindInpaint(fast=method == "fast"), device)


def _on_device(layer: Callable[..., Any], device: torch.device) -> Callable[..., Any]:
    """The layer given is not moved."""
    tensors = [*layer.parameters(), *layer.buffers()] if isinstance(layer, nn.Module) else []
    if all(tensor.device == device for tensor in tensors):
        return layer
    return copy.deepcopy(layer, {id(x): x.detach().to(device) for x in tensors})
