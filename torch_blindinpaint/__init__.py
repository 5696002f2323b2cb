"""Remove impulse noise without knowing which pixels are bad: blind inpainting in PyTorch."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from torch_blindinpaint.compat.moved import register_old_modules

if TYPE_CHECKING:
    from torch_blindinpaint import baselines, noise
    from torch_blindinpaint.layers.aop import AOP, PenalizedAOP
    from torch_blindinpaint.layers.blind import BlindInpaint
    from torch_blindinpaint.layers.denoiser_step import DenoiserStep
    from torch_blindinpaint.layers.despike import Despike
    from torch_blindinpaint.layers.inpaint import TVInpaint
    from torch_blindinpaint.layers.learned import LearnedAOP
    from torch_blindinpaint.layers.mask import OutlierMask
    from torch_blindinpaint.layers.retouch import Retouch
    from torch_blindinpaint.layers.storage import load_layer, save_layer
    from torch_blindinpaint.layers.trimmed_loss import TrimmedLoss
    from torch_blindinpaint.ops import kernels
    from torch_blindinpaint.ops.blur import blur
    from torch_blindinpaint.pipeline.api import estimate_noise, restore
    from torch_blindinpaint.pipeline.estimate import NoiseEstimate
    from torch_blindinpaint.pipeline.reporting import Report
    from torch_blindinpaint.solvers.result import Restoration

__version__ = "0.3.0"

register_old_modules()

__all__ = [
    "AOP",
    "BlindInpaint",
    "DenoiserStep",
    "Despike",
    "LearnedAOP",
    "NoiseEstimate",
    "OutlierMask",
    "PenalizedAOP",
    "Report",
    "Restoration",
    "Retouch",
    "TVInpaint",
    "TrimmedLoss",
    "baselines",
    "blur",
    "estimate_noise",
    "kernels",
    "load_layer",
    "noise",
    "restore",
    "save_layer",
]

# Names load on first use, so that `blindinpaint --help` does not wait for torch.
_SUBMODULES = {"baselines": "baselines", "kernels": "ops.kernels", "noise": "noise"}
_HOMES = {
    "AOP": "layers.aop",
    "BlindInpaint": "layers.blind",
    "DenoiserStep": "layers.denoiser_step",
    "Despike": "layers.despike",
    "LearnedAOP": "layers.learned",
    "NoiseEstimate": "pipeline.estimate",
    "OutlierMask": "layers.mask",
    "PenalizedAOP": "layers.aop",
    "Report": "pipeline.reporting",
    "Restoration": "solvers.result",
    "Retouch": "layers.retouch",
    "TVInpaint": "layers.inpaint",
    "TrimmedLoss": "layers.trimmed_loss",
    "blur": "ops.blur",
    "estimate_noise": "pipeline.api",
    "load_layer": "layers.storage",
    "restore": "pipeline.api",
    "save_layer": "layers.storage",
}


def __getattr__(name: str) -> Any:
    if name in _SUBMODULES:
        value = import_module(f"{__name__}.{_SUBMODULES[name]}")
    elif name in _HOMES:
        value = getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    else:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = value
    return value


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
