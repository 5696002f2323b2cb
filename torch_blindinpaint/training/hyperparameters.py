"""A module's layer and loss as plain data, in the form that a config file gives them."""

import inspect
import warnings
from typing import Any

from torch import nn

from torch_blindinpaint import training
from torch_blindinpaint.layers.storage.records import is_storable, to_record
from torch_blindinpaint.training.losses.general import Loss


def described(layer: nn.Module, loss: Loss) -> dict[str, Any]:
    """The `class_path` and `init_args` of each. Of a user's own loss, only the class is known."""
    kind = type(loss)
    parts: dict[str, Any] = {"loss": {"class_path": f"{kind.__module__}.{kind.__qualname__}"}}
    if getattr(training, kind.__name__, None) is kind:
        names = inspect.signature(kind).parameters
        options = {name: getattr(loss, name) for name in names if hasattr(loss, name)}
        parts["loss"] = _description(f"{training.__name__}.{kind.__name__}", options)
    if is_storable(layer):
        record = to_record(layer)
        parts["layer"] = _description(f"torch_blindinpaint.{record['layer']}", record["options"])
    return parts


def rebuilt_loss(description: dict[str, Any] | None) -> Loss | None:
    """The loss, if it is one of the library's. A checkpoint may name no other class."""
    if description is None:
        return None
    module, _, name = description["class_path"].rpartition(".")
    kind = getattr(training, name, None) if module == training.__name__ else None
    if isinstance(kind, type) and issubclass(kind, Loss):
        return kind(**description["init_args"])
    warnings.warn(
        f"the checkpoint was trained with {name}, which it does not hold; to resume, pass loss=",
        stacklevel=3,
    )
    return None


def _description(path: str, options: dict[str, Any]) -> dict[str, Any]:
    return {"class_path": path, "init_args": {name: _plain(x) for name, x in options.items()}}


def _plain(option: Any) -> Any:
    if isinstance(option, tuple | list):
        return [_plain(item) for item in option]
    return option.tolist() if hasattr(option, "tolist") else option
