"""How the kernels are compiled, and where their machine code is kept.

Numba would cache it beside the source. `pip uninstall` leaves such files behind, and the folder
that holds them then shadows the next install. So it goes to the user's cache folder, or under
`NUMBA_CACHE_DIR`. No setting of Numba's is changed: other libraries' caches stay where they are.
"""

import hashlib
import os
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import caching
from numba.misc.appdirs import user_cache_dir

# Kernels never allocate, so Numba's atomic reference counting, which costs as much as the
# arithmetic on short rows, is off. A `kernel` is called from Python; a `step` only from kernels.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False}
_NO_WRAPPERS: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
step: Callable[[Any], Any] = numba.njit(forceinline=True, **_NO_WRAPPERS, **_OPTIONS)


def kernel(function: Any) -> Any:
    """Compile on first use, and keep the code on disk if there is a place to write it."""
    compiled = numba.njit(**_OPTIONS)(function)
    try:
        compiled._cache = _DiskCache(function)
    except (OSError, RuntimeError):  # no source files, or no writable folder
        compiled._cache = _NoCache()
    return compiled


def cache_folder() -> Path:
    """Where compiled kernels are kept. It is safe to delete."""
    chosen = numba.config.CACHE_DIR  # type: ignore[attr-defined]
    name = "torch_blindinpaint"
    return Path(chosen) / name if chosen else Path(user_cache_dir(name, appauthor=False))


class _Locator:
    """Names a kernel's files by what it was compiled from, so that installs share the folder."""

    def __init__(self, function: Any, file: str) -> None:
        # Numba watches only the kernel's own file, and not those of the steps that it inlines.
        steps = (x.__wrapped__ for x in function.__globals__.values() if hasattr(x, "__wrapped__"))
        files = {file, __file__, *(inlined.__code__.co_filename for inlined in steps)}
        sources = b"".join(sorted(Path(name).read_bytes() for name in files))
        self.digest = hashlib.sha256(numba.__version__.encode() + sources).hexdigest()
        self.folder, self._py_file = cache_folder(), file
        self.line = function.__code__.co_firstlineno

    @classmethod
    def from_function(cls, function: Any, file: str) -> "_Locator":
        locator = cls(function, file)
        locator.ensure_cache_path()
        return locator

    def ensure_cache_path(self) -> None:
        self.folder.mkdir(parents=True, exist_ok=True)
        if not os.access(self.folder, os.W_OK):
            raise PermissionError(f"cannot write to {self.folder}")

    def get_cache_path(self) -> str:
        return str(self.folder)

    def get_source_stamp(self) -> str:
        return self.digest

    def get_disambiguator(self) -> str:
        return f"{self.line}-{self.digest[:12]}"


class _CacheFiles(caching.CompileResultCacheImpl):
    _locator_classes = [_Locator]  # noqa: RUF012


class _DiskCache(caching.FunctionCache):
    _impl_class = _CacheFiles

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        compiled = super().load_overload(sig, target_context)
        if compiled is None:
            _announce("later runs reuse them")
        return compiled

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except OSError:  # a full disk must not cost the result
            self.disable()


class _NoCache(caching.NullCache):
    def load_overload(self, sig: Any, target_context: Any) -> None:
        _announce("set NUMBA_CACHE_DIR to a writable folder to keep them")


@cache
def _announce(outlook: str) -> None:
    """Explain the wait once, and only to a person."""
    if sys.stderr is not None and sys.stderr.isatty():
        print(f"Compiling the CPU kernels, up to a minute; {outlook}.", file=sys.stderr)
