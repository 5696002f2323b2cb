"""Where the kernels' machine code is kept. All use of Numba's private cache is in this file.

Numba would keep it beside the source. `pip uninstall` leaves such files behind, and the folder
that holds them then shadows the next install. So it goes to the user's cache folder, or under
`NUMBA_CACHE_DIR`. No setting of Numba's is changed: other libraries' caches stay where they are.

Each compiled signature is one file. It is named by all that it was compiled from, so installs and
processes can share the folder, and it starts with a checksum, so damaged code never runs.
"""

import hashlib
import os
import pickle
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps
from platformdirs import user_cache_path

from torch_blindinpaint.atomic import atomic_write

_CHECKSUM_BYTES = hashlib.sha256().digest_size


def cache_folder() -> Path:
    """Where compiled kernels are kept. It is safe to delete."""
    chosen = numba.config.CACHE_DIR  # type: ignore[attr-defined]
    name = "torch_blindinpaint"
    return Path(chosen) / name if chosen else user_cache_path(name, appauthor=False)


def attach_cache(kernel: Any, settings: str) -> None:
    """Have a dispatcher keep its code. The file `settings` holds the compiler's options."""
    with suppress(OSError):  # Without its sources, a kernel cannot be told from an older one.
        files = {settings, *_source_files(kernel.py_func)}
        sources = b"".join(sorted(Path(name).read_bytes() for name in files))
        kernel._cache = _DiskCache(kernel.py_func, hashlib.sha256(sources).digest())


def _source_files(kernel: Any) -> set[str]:
    """The files of a kernel and of the steps that it may inline. Numba watches only the first."""
    files: set[str] = set()
    functions = [kernel]
    for function in functions:
        if (file := function.__code__.co_filename) not in files:
            files.add(file)
            known = function.__globals__.values()
            ours = (x for x in known if type(x).__module__.startswith("numba."))
            functions += [x.__wrapped__ for x in ours if hasattr(x, "__wrapped__")]
    return files


class _DiskCache(NullCache):
    """What a dispatcher asks before it compiles a signature, and tells afterwards."""

    def __init__(self, function: Any, sources: bytes) -> None:
        self._function, self._sources, self._folder = function, sources, cache_folder()

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        with suppress(OSError):
            content = self._path(sig, target_context).read_bytes()
            checksum, code = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
            if checksum == hashlib.sha256(code).digest():
                with suppress(ImportError, AttributeError):  # It names a class that has moved.
                    return CompileResult._rebuild(target_context, *pickle.loads(code))
        _announce(self._folder)
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        if cres.library.has_dynamic_globals:  # The code holds addresses of this process.
            return
        code, path = dumps(cres._reduce()), self._path(sig, cres.target_context)
        # A full or read-only disk must not cost the result.
        with suppress(OSError), atomic_write(path, overwrite=True) as temporary:
            temporary.write_bytes(hashlib.sha256(code).digest() + code)

    def _path(self, signature: Any, target_context: Any) -> Path:
        function = self._function
        identity = (
            (function.__module__, function.__qualname__, function.__code__.co_firstlineno),
            [dumps(cell.cell_contents) for cell in function.__closure__ or ()],
            (self._sources, signature, target_context.codegen().magic_tuple()),
            (sys.implementation.cache_tag, numba.__version__, llvmlite.__version__),
        )
        digest = hashlib.sha256(repr(identity).encode()).hexdigest()[:32]
        return self._folder / f"{function.__name__}-{digest}.nbc"


@cache
def _announce(folder: Path) -> None:
    """Explain the wait once, and only to a person."""
    if sys.stderr is None or not sys.stderr.isatty():
        return
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    outlook = "later runs reuse them"
    if not os.access(folder, os.W_OK):
        outlook = "set NUMBA_CACHE_DIR to a writable folder to keep them"
    print(f"Compiling the CPU kernels, up to a minute; {outlook}.", file=sys.stderr)
