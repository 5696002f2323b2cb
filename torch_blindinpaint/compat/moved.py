"""The old homes of classes, which stored pickles and configs still name."""

import sys
from importlib import import_module
from types import ModuleType
from typing import Any

_PACKAGE = "torch_blindinpaint"
#: Old module: new module. Never remove a line.
_MODULES = {
    "io.jobs": "cli.jobs",
    "layers.blind_deblur": "layers.blind.deblur",
    "layers.blind_fast": "layers.blind.fast",
    "layers.blind_spectral": "layers.blind.spectral",
    "layers.blind_stages": "layers.blind.stages",
    "layers.despike_network": "layers.despike.network",
    "layers.learned": "compat.learned_aop",
    "layers.learned.layer": "compat.learned_aop",
    "layers.learned.unet": "compat.learned_aop.unet",
    "layers.network": "compat.learned_aop.unet",
    "layers.retouch.network": "compat.retouch",
    "layers.unet": "layers.blind.unet",
    "pipeline.plan": "compat.report",
    "pipeline.report": "compat.report",
    "training.blind_losses": "training.losses.blind",
    "training.damage": "training.simulators.pictures.damage",
    "training.measurements": "training",
    "training.measurements.compose": "training",
    "training.measurements.dark_frames": "training.simulators.measurements.dark_frames",
    "training.measurements.loss": "training",
    "training.muon": "training.optimizers.muon",
    "training.pairs": "training.simulators.pairs",
    "training.scenes": "training.simulators.pictures.scenes",
    "training.simulator": "training",
    "training.soap": "training.optimizers.soap",
}
#: For an old module, its classes that have since been renamed.
_RENAMED = {"layers.unet": {"Filter": "Convolution", "Residual": "Block", "Resolution": "Level"}}


class _Moved(ModuleType):
    """Stands for an old module, and imports the new one only when a class is looked up."""

    def __getattr__(self, name: str) -> Any:
        if not name[:1].isupper():  # tools probe every module, as for its `__file__`
            raise AttributeError(f"{self.__name__} has moved, and has no attribute {name!r}")
        old = self.__name__.partition(".")[2]
        home = import_module(f"{_PACKAGE}.{_MODULES[old]}")
        return getattr(home, _RENAMED.get(old, {}).get(name, name))


def register_old_modules() -> None:
    """Let `import` find the old names."""
    for old in _MODULES:
        sys.modules[f"{_PACKAGE}.{old}"] = _Moved(f"{_PACKAGE}.{old}")
