"""Layers on disk: plain data, which loads without executing code and without Lightning."""

import os
import secrets
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import nn

from torch_blindinpaint.layers.aop import AOP, PenalizedAOP
from torch_blindinpaint.layers.inpaint import TVInpaint
from torch_blindinpaint.layers.learned import LearnedAOP

FORMAT_VERSION = 1
#: Where a training checkpoint keeps the record of its layer.
CHECKPOINT_KEY = "blindinpaint_layer"

_LOOP_OPTIONS = (
    "noise", "outer_iterations", "inner_iterations", "tol", "learn", "estimator", "checkpoint",
    "tie_break", "seed",
)  # fmt: skip
# The back end is left out: it belongs to the machine, not to the layer.
_OPTIONS: dict[type[nn.Module], tuple[str, ...]] = {
    AOP: _LOOP_OPTIONS,
    PenalizedAOP: _LOOP_OPTIONS,
    TVInpaint: ("iterations", "learn", "blend", "checkpoint"),
    LearnedAOP: ("stages", "widths"),
}


def is_storable(layer: nn.Module) -> bool:
    """Whether plain data can describe the layer: not if it holds a user's own code."""
    return type(layer) in _OPTIONS and getattr(layer, "inpaint", None) is None


def to_record(layer: nn.Module) -> dict[str, Any]:
    """The layer as a dictionary of numbers, strings and tensors."""
    if not is_storable(layer):
        raise TypeError(
            f"only {', '.join(kind.__name__ for kind in _OPTIONS)} without a custom step can be "
            f"stored whole; save the state_dict() of this {type(layer).__name__} instead"
        )
    options = {name: _plain(getattr(layer, name)) for name in _OPTIONS[type(layer)]}
    for name, setting in getattr(layer, "settings", {}).items():
        options[name] = setting.initial.cpu()
    return {
        "format_version": FORMAT_VERSION,
        "layer": type(layer).__name__,
        "options": options,
        "state_dict": {name: value.cpu() for name, value in layer.state_dict().items()},
    }


def save_layer(layer: nn.Module, path: str | PathLike[str]) -> None:
    """Write a layer, with its options, for `load_layer`. The file is replaced only once whole."""
    record, partial = to_record(layer), Path(f"{os.fspath(path)}.{secrets.token_hex(4)}.partial")
    if not partial.parent.is_dir():
        raise FileNotFoundError(f"cannot write {path}: there is no folder {partial.parent}")
    try:
        with partial.open("wb") as file:
            torch.save(record, file)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def load_layer(path: str | PathLike[str]) -> nn.Module:
    """Read a layer from a `save_layer` file or a `blindinpaint fit` checkpoint, onto the CPU."""
    with open(path, "rb") as file:
        try:
            stored = torch.load(file, map_location="cpu", weights_only=True)
        except Exception as error:  # an unpickler can raise anything on damaged bytes
            raise ValueError(
                f"{path} is damaged or holds more than plain weights, so it was not loaded"
            ) from error
    record = stored.get(CHECKPOINT_KEY, stored) if isinstance(stored, dict) else None
    if not isinstance(record, dict) or "format_version" not in record:
        raise ValueError(f"{path} holds no layer from save_layer or `blindinpaint fit`")
    if record["format_version"] != FORMAT_VERSION:
        raise ValueError(
            f"{path} has format version {record['format_version']}, and this release reads version "
            f"{FORMAT_VERSION}; upgrade torch_blindinpaint"
        )
    try:
        return _from_record(record)
    except (AttributeError, KeyError, RuntimeError, TypeError, ValueError) as error:
        raise ValueError(f"{path} does not describe a valid layer: {error}") from error


def _from_record(record: dict[str, Any]) -> nn.Module:
    kind = {kind.__name__: kind for kind in _OPTIONS}[record["layer"]]
    with torch.random.fork_rng(devices=[]):  # the discarded initial weights draw numbers
        layer = kind(**record["options"])
    for name, value in record["state_dict"].items():
        if not value.isfinite().all():
            raise ValueError(f"{name} is not finite; the training may have diverged")
        if value.dtype == torch.float64:
            layer.double()
    layer.load_state_dict(record["state_dict"])
    return layer.eval()


def _plain(option: Any) -> Any:
    """An option without NumPy scalars, which `load_layer` would refuse to unpickle."""
    if isinstance(option, tuple):
        return tuple(_plain(item) for item in option)
    return option.item() if isinstance(option, np.generic) else option
