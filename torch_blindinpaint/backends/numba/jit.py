"""How the kernels are compiled. An edit of this file makes every kernel compile afresh."""

import os
from collections.abc import Callable
from typing import Any

import numba

from torch_blindinpaint.backends.numba.signals import signals_deferred

# Kernels never allocate, so Numba's atomic reference counting, which costs as much as the
# arithmetic on short rows, is off. A `kernel` is called from Python; a `step` only from kernels.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False}
_NO_WRAPPERS: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
step: Callable[[Any], Any] = numba.njit(forceinline=True, **_NO_WRAPPERS, **_OPTIONS)


def kernel(function: Any) -> Any:
    """Compile on first use, and keep the code on disk unless `BLINDINPAINT_NO_CACHE` is set."""
    compiled: Any = numba.njit(**_OPTIONS)(function)
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return compiled
    compiled.compile = signals_deferred()(compiled.compile)
    if not os.environ.get("BLINDINPAINT_NO_CACHE"):
        from torch_blindinpaint.backends.numba.disk_cache import attach_cache

        attach_cache(compiled, settings=__file__)
    return compiled
