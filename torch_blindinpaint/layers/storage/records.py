"""Layers on disk: plain data, which loads without executing code and without Lightning.

A layer can be stored if the package exports its class, and the class declares `stored_options`:
the constructor's arguments, each of which is also an attribute that holds a number, a string,
`None`, a tuple of those, or a tensor. The back end is never one: it belongs to the machine.
"""

import inspect
import math
from importlib.resources import as_file, files
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

import torch_blindinpaint as package
from torch_blindinpaint.atomic import atomic_write
from torch_blindinpaint.layers.aop import AOP
from torch_blindinpaint.layers.inpaint import TVInpaint
from torch_blindinpaint.layers.mask import OutlierMask
from torch_blindinpaint.layers.parameters import TunableLayer
from torch_blindinpaint.layers.storage.archive import Allowance, check_held, read_plain
from torch_blindinpaint.ops.tracing import is_readable

FORMAT_VERSION = 1
#: Where a training checkpoint keeps the record of its layer.
CHECKPOINT_KEY = "blindinpaint_layer"

_MISFITS = (ArithmeticError, AttributeError, LookupError, RuntimeError, TypeError, ValueError)


def is_storable(layer: nn.Module) -> bool:
    """Whether the layer's options describe all of it: not if it holds a user's own code."""
    if _layer_class(type(layer).__name__) is not type(layer):
        return False
    if isinstance(layer, AOP):
        inpaint, mask = layer.inpaint, layer.mask
        has_tv = type(inpaint) is TVInpaint and is_storable(inpaint) and not inpaint.blend
        if not has_tv or type(mask) is not OutlierMask or mask.form != layer.level_name:
            return False
    return all(getattr(layer, name, None) is None for name in ("operator", "flow"))


def to_record(layer: nn.Module) -> dict[str, Any]:
    """The layer as a dictionary of numbers, strings and tensors."""
    if not is_storable(layer):
        raise TypeError(
            "only this package's restoring layers, without a custom step, operator or flow, can be "
            f"stored whole; save the state_dict() of this {type(layer).__name__} instead"
        )
    names: Any = layer.stored_options
    options, state = {name: _plain(getattr(layer, name)) for name in names}, layer.state_dict()
    if isinstance(layer, TunableLayer):
        # A file lists the settings side by side, whichever of the layer's steps holds each.
        settings = nn.ModuleDict(layer.named_settings())
        state = settings.state_dict(prefix="settings.")
        options |= {name: _plain(state.get(f"settings.{name}.initial")) for name in settings}
    return {
        "format_version": FORMAT_VERSION,
        "layer": type(layer).__name__,
        "options": options,
        "state_dict": {name: value.cpu() for name, value in state.items()},
    }


def save_layer(layer: nn.Module, path: str | PathLike[str]) -> None:
    """Write a layer, with its options, for `load_layer`. The file is replaced only once whole.

    Examples:
        >>> from tempfile import TemporaryDirectory
        >>> import torch_blindinpaint as bi
        >>> with TemporaryDirectory() as folder:
        ...     bi.save_layer(bi.AOP(0.05), f"{folder}/layer.pt")
    """
    record, folder = to_record(layer), Path(path).parent
    if not folder.is_dir():
        raise FileNotFoundError(f"cannot write {path}: there is no folder {folder}")
    with atomic_write(path, overwrite=True) as partial, partial.open("wb") as file:
        torch.save(record, file)


def load_layer(path: str | PathLike[str], *, max_iterations: int = 100_000) -> nn.Module:
    """Read a layer from a `save_layer` file or a `blindinpaint fit` checkpoint, onto the CPU.

    A file is refused if it describes a far larger network than it has weights for, or if its
    counts of iterations multiply to more than `max_iterations`.

    Examples:
        >>> from tempfile import TemporaryDirectory
        >>> import torch_blindinpaint as bi
        >>> with TemporaryDirectory() as folder:
        ...     bi.save_layer(bi.Despike(threshold=0.9), f"{folder}/layer.pt")
        ...     bi.load_layer(f"{folder}/layer.pt").threshold
        0.9
    """
    record = _read_record(path)
    try:
        _check_iterations(record["options"], max_iterations)
        return _from_record(record)
    except _MISFITS as error:
        raise _invalid(path, error) from error


def load_packaged_weights(layer: nn.Module, name: str) -> None:
    """Fill `layer` from the `save_layer` file `name` in the package's `weights` folder.

    The file passes the same checks as a user's. The layer keeps its options, device and dtype.
    """
    if any(parameter.is_meta for parameter in layer.parameters()):
        return
    with as_file(files(package) / "weights" / name) as path:
        layer.load_state_dict(_read_record(path)["state_dict"])


def _layer_class(name: str) -> type[nn.Module] | None:
    kind = getattr(package, name, None)
    is_layer = isinstance(kind, type) and issubclass(kind, nn.Module)
    return kind if is_layer and getattr(kind, "stored_options", None) else None


def _read_record(path: str | PathLike[str]) -> dict[str, Any]:
    stored = read_plain(path)
    record = stored.get(CHECKPOINT_KEY, stored) if isinstance(stored, dict) else None
    if not isinstance(record, dict) or not isinstance(record.get("format_version"), int):
        raise ValueError(f"{path} holds no layer from save_layer or `blindinpaint fit`")
    if record["format_version"] != FORMAT_VERSION:
        raise ValueError(
            f"{path} has format version {record['format_version']}, and this release reads version "
            f"{FORMAT_VERSION}; upgrade torch_blindinpaint"
        )
    try:
        options, weights = record["options"], record["state_dict"]
        check_held([*options.values(), *weights.values()], path)
        for name, option in options.items():
            _check_flat(name, option)
        for name, value in weights.items():
            finite = value.isfinite().all()
            if is_readable(finite) and not finite:
                raise ValueError(f"{name} is not finite; the training may have diverged")
    except _MISFITS as error:
        raise _invalid(path, error) from error
    return record


def _check_flat(name: str, option: Any) -> None:
    """Lists that refer to one another can stand for billions of numbers in a few bytes."""
    items = option if isinstance(option, tuple | list) else [option]
    if not isinstance(option, Tensor) and not all(
        isinstance(item, int | float | str | None) for item in items
    ):
        raise ValueError(f"{name} must be a number, a word, a tensor or a flat list")


def _check_iterations(options: dict[str, Any], limit: int) -> None:
    counts = {
        name: count
        for name, count in options.items()
        if name.endswith("iterations") and isinstance(count, int)
    }
    if math.prod(counts.values()) > limit:
        asked = " × ".join(f"{name}={count:,}" for name, count in counts.items())
        raise ValueError(
            f"{asked} is more than {limit:,} iterations; "
            "if that is meant, raise load_layer's max_iterations"
        )


def _from_record(record: dict[str, Any]) -> nn.Module:
    kind, options, weights = _layer_class(record["layer"]), record["options"], record["state_dict"]
    if kind is None:
        raise ValueError(f"this release has no layer called {record['layer']!r}")
    if "pretrained" in inspect.signature(kind).parameters:
        options = options | {"pretrained": False}
    # The discarded initial weights draw numbers.
    with torch.random.fork_rng(devices=[]), Allowance(weights.values()):
        layer = kind(**options)
    if any(value.dtype == torch.float64 for value in weights.values()):
        layer.double()
    layer.load_state_dict(weights)
    return layer.eval()


def _invalid(path: str | PathLike[str], error: Exception) -> ValueError:
    return ValueError(f"{path} does not describe a valid layer: {error}")


def _plain(option: Any) -> Any:
    """An option on the CPU, and without NumPy scalars, which `load_layer` would not unpickle."""
    if isinstance(option, Tensor):
        return option.detach().cpu()
    if isinstance(option, tuple | list):
        return tuple(_plain(item) for item in option)
    return option.item() if isinstance(option, np.generic) else option
