"""What a caller asks of `restore`, checked once."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

METHODS = ("auto", "tv", "learned")
NOISES = ("auto", "random", "salt_pepper", "bright", "dark", "none")
MIN_TILE = 64


@dataclass(frozen=True, eq=False)
class Options:
    """The arguments of `restore` that apply to each frame. `known_bad` is `[H, W(, C)]`."""

    method: str = "auto"
    noise: str = "auto"
    sigma: float | None = None
    outlier_fraction: float | None = None
    kernel: NDArray[Any] | None = None
    keep_trusted: bool = False
    known_bad: NDArray[np.bool_] | None = None
    data_range: float | tuple[float, float] | None = None
    bayer: bool = False
    layer: Callable[..., Any] | None = None
    device: str | None = None
    tile: int | None = None

    def __post_init__(self) -> None:
        for name, choices in (("method", METHODS), ("noise", NOISES)):
            if getattr(self, name) not in choices:
                raise ValueError(f"{name} must be one of {choices}, got {getattr(self, name)!r}")
        if self.sigma is not None and not _within(self.sigma, 0, math.inf):
            raise ValueError(
                f"sigma must be a number of at least 0, in the image's units; got {self.sigma!r}"
            )
        if self.outlier_fraction is not None and not _within(self.outlier_fraction, 0, 1):
            raise ValueError(
                "outlier_fraction must be at least 0 and below 1; for 25% pass 0.25. "
                f"Got {self.outlier_fraction!r}"
            )
        if self.noise == "none" and self.outlier_fraction:
            raise ValueError("noise='none' contradicts an outlier_fraction above 0")
        if self.data_range is not None:
            self.value_range()
        if self.tile is not None and not (
            isinstance(self.tile, Integral) and self.tile >= MIN_TILE
        ):
            raise ValueError(f"tile must be at least {MIN_TILE} pixels, got {self.tile!r}")
        if self.layer is not None:
            self._check_layer()
        if self.kernel is not None:
            self._check_kernel(np.asarray(self.kernel, np.float64))

    def value_range(self) -> tuple[float, float] | None:
        """`data_range` as `(low, high)`."""
        if self.data_range is None:
            return None
        ends: Any = (0, self.data_range) if np.ndim(self.data_range) == 0 else self.data_range
        if len(ends) != 2 or not (
            _within(ends[1], -math.inf, math.inf) and _within(ends[0], -1e308, ends[1])
        ):
            raise ValueError(
                "data_range must be a positive number, or (low, high) with low below high; "
                f"got {self.data_range!r}"
            )
        return float(ends[0]), float(ends[1])

    def _check_layer(self) -> None:
        if not callable(self.layer):
            raise TypeError(
                f"layer must be a module, got {type(self.layer).__name__}; load_layer reads a file"
            )
        unused = [name for name in ("method", "noise") if getattr(self, name) != "auto"]
        unused += [
            n for n in ("sigma", "outlier_fraction", "kernel") if getattr(self, n) is not None
        ]
        if unused:
            raise ValueError(f"a layer has its own settings, so leave out {' and '.join(unused)}")

    def _check_kernel(self, kernel: NDArray[np.float64]) -> None:
        if kernel.ndim != 2 or kernel.size == 0:
            raise ValueError(f"kernel must have shape [kh, kw], got {kernel.shape}")
        if not np.isfinite(kernel).all() or not kernel.sum() > 1e-6 * np.abs(kernel).sum():
            raise ValueError("kernel must be finite and have a positive sum")
        if self.method == "learned":
            raise ValueError(
                "method='learned' cannot undo a blur; use 'tv' or 'auto' with a kernel"
            )
        if self.bayer:
            raise ValueError("a kernel cannot be applied to a Bayer mosaic; demosaic it first")


def _within(value: Any, low: float, high: float) -> bool:
    return isinstance(value, Real) and low <= float(value) < high
