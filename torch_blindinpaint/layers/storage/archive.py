"""Read a torch file that may come from anyone: no code runs, and no size is taken on trust."""

import zipfile
from collections.abc import Callable, Iterable
from os import PathLike
from pathlib import Path
from typing import IO, Any

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode

# What a file may ask for: a multiple of what it holds, and a little more. Tensors may share their
# storage, and a constructor makes some that it throws away.
_FACTOR, _SPARE_BYTES, _SPARE_VALUES, _SPARE_TENSORS = 8, 2**24, 2**20, 256

_FILLED = (torch.empty, torch.ones, torch.rand, torch.randn, torch.zeros)
_COMPUTED = (torch.arange, torch.eye, torch.full, torch.linspace)


def read_plain(path: str | PathLike[str]) -> Any:
    """What `torch.save` wrote to `path`, on the CPU, if it is only tensors and plain values."""
    with open(path, "rb") as file:
        try:
            _check_archive(file, _allowed_bytes(path))
            file.seek(0)
            return torch.load(file, map_location="cpu", weights_only=True)
        except _Oversized as error:
            raise ValueError(f"{path} was not loaded: {error}") from None
        except Exception as error:  # an unpickler can raise anything on damaged bytes
            raise ValueError(
                f"{path} is damaged or holds more than plain weights, so it was not loaded"
            ) from error


def check_held(values: Iterable[Any], path: str | PathLike[str]) -> None:
    """Raise if the tensors among `values` outgrow their file, as expanded or sparse ones can."""
    declared = sum(x.numel() * x.element_size() for x in values if isinstance(x, Tensor))
    if declared > _allowed_bytes(path):
        raise _Oversized(f"its tensors declare {declared:,} bytes, far more than the file holds")


class Allowance(TorchFunctionMode):
    """Stop a constructor, in this thread, before it makes far more than the `weights` can fill.

    Each new tensor is sized on the meta device first. Building the whole module there would not
    limit the number of its parts, and arithmetic there imports the compiler, which takes seconds.
    """

    def __init__(self, weights: Iterable[Tensor]) -> None:
        super().__init__()
        sizes = [weight.numel() for weight in weights]
        self.held = sum(sizes)
        self.values = _FACTOR * self.held + _SPARE_VALUES
        self.tensors = _FACTOR * len(sizes) + _SPARE_TENSORS

    def __torch_function__(
        self, func: Callable[..., Any], types: Any, args: Any = (), kwargs: Any = None
    ) -> Any:
        kwargs = kwargs or {}
        if func in _FILLED:
            self._spend(torch.empty(*(args or [kwargs["size"]]), device="meta"))
        elif func in _COMPUTED:
            self._spend(func(*args, **kwargs | {"device": "meta"}))
        return func(*args, **kwargs)

    def _spend(self, tensor: Tensor) -> None:
        self.values, self.tensors = self.values - tensor.numel(), self.tensors - 1
        if self.values < 0 or self.tensors < 0:
            raise _Oversized(
                f"its options describe a far larger network than the {self.held:,} weights it holds"
            )


class _Oversized(ValueError):
    """A file asks for more than its own size can justify."""


def _allowed_bytes(path: str | PathLike[str]) -> int:
    return _FACTOR * Path(path).stat().st_size + _SPARE_BYTES


def _check_archive(file: IO[bytes], allowed: int) -> None:
    if file.read(4) != b"PK\x03\x04":  # torch would take anything else for a bare pickle
        raise zipfile.BadZipFile("not an archive from torch.save")
    with zipfile.ZipFile(file) as archive:
        unpacked = sum(entry.file_size for entry in archive.infolist())
        if unpacked > allowed:
            raise _Oversized(f"it would unpack to {unpacked:,} bytes, far more than it holds")
        # `weights_only` lets a pickle call `bytearray(n)`, which fills n bytes.
        pickles = (entry for entry in archive.infolist() if entry.filename.endswith(".pkl"))
        if any(b"\nbytearray\n" in archive.read(entry) for entry in pickles):
            raise _Oversized("it asks for a bytearray, which no layer has")
