"""What a caller asks of `restore`, checked once."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from torch_blindinpaint.layers.despike import Despike
from torch_blindinpaint.layers.series.base import SeriesLayer
from torch_blindinpaint.layers.value_range import ends_of

METHODS = ("auto", "tv", "learned", "fast", "despike", "retouch")
NOISES = ("auto", "random", "salt_pepper", "bright", "dark", "none")
MIN_TILE = 64


@dataclass(frozen=True, eq=False)
class Options:
    """The arguments of `restore` that apply to each frame."""

    method: str = "auto"
    noise: str = "auto"
    sigma: float | None = None
    outlier_fraction: float | None = None
    kernel: NDArray[Any] | None = None
    keep_trusted: bool = False
    data_range: float | tuple[float, float] | None = None
    layer: Callable[..., Any] | None = None
    device: str | None = None
    tile: int | None = None
    keep_points: bool = True
    mosaic: int | None = None
    across_frames: bool = False
    threshold: float | None = None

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
        self.value_range()
        if self.mosaic is not None and not _is_count(self.mosaic, 1):
            raise ValueError(f"mosaic must be the pattern's period in pixels, got {self.mosaic!r}")
        if not self.keep_points:
            self._check_despike("keep_points=False")
        if self.across_frames and self.method not in ("auto", "despike", "retouch"):
            raise ValueError(
                "across_frames is for measurements, or with method='retouch' for film; "
                f"got method={self.method!r}"
            )
        if self.across_frames and self.kernel is not None:
            raise ValueError("across_frames cannot undo a blur; leave out kernel")
        if self.tile is not None and not _is_count(self.tile, MIN_TILE):
            raise ValueError(f"tile must be at least {MIN_TILE} pixels, got {self.tile!r}")
        if self.threshold is not None:
            self._check_threshold(self.threshold)
        if self.layer is not None:
            self._check_layer()
        if self.kernel is not None:
            self._check_kernel(np.asarray(self.kernel, np.float64))

    def value_range(self) -> tuple[float, float] | None:
        """`data_range` as `(low, high)`."""
        return None if self.data_range is None else ends_of(self.data_range)

    @property
    def names_damage(self) -> bool:
        """Whether the caller has said what the damage is, so that none need be proved."""
        return self.noise != "auto" or self.outlier_fraction is not None

    @property
    def period(self) -> int:
        """The period of the colour mosaic, or 1 without one."""
        return self.mosaic or 1

    def where(self, values: torch.Tensor) -> torch.device:
        """The device to compute on."""
        return values.device if self.device is None else torch.empty(0, device=self.device).device

    def _check_despike(self, name: str) -> None:
        if self.method not in ("auto", "despike") or self.kernel is not None:
            raise ValueError(f"{name} is for measurements; leave out method and kernel")
        if self.layer is not None and not self.keep_points:
            raise ValueError("a layer has its own settings, so leave out keep_points")

    def _check_threshold(self, threshold: float) -> None:
        if self.method not in ("auto", "retouch", "despike") or self.kernel is not None:
            raise ValueError("threshold is for the methods 'retouch' and 'despike', and no kernel")
        is_off = threshold == 1 and self.method == "retouch"
        if not is_off and not (_within(threshold, 0, 1) and threshold > 0):
            raise ValueError(
                "threshold must be a probability between 0 and 1, or with method='retouch' 1 to "
                f"fill only the known bad pixels; got {threshold!r}"
            )

    def _check_layer(self) -> None:
        if not callable(self.layer):
            raise TypeError(
                f"layer must be a module, got {type(self.layer).__name__}; load_layer reads a file"
            )
        is_series = isinstance(self.layer, SeriesLayer)
        if is_series and not self.across_frames:
            raise ValueError(f"{type(self.layer).__name__} needs across_frames=True")
        if self.across_frames and not is_series and not isinstance(self.layer, Despike):
            raise ValueError("across_frames takes a Despike, DespikeSeries or RetouchFilm layer")
        names = "method", "noise", "sigma", "outlier_fraction", "kernel", "threshold"
        if unused := [name for name in names if str(getattr(self, name)) not in ("auto", "None")]:
            raise ValueError(f"a layer has its own settings, so leave out {' and '.join(unused)}")

    def _check_kernel(self, kernel: NDArray[np.float64]) -> None:
        if kernel.ndim != 2 or kernel.size == 0:
            raise ValueError(f"kernel must have shape [kh, kw], got {kernel.shape}")
        if not np.isfinite(kernel).all() or not kernel.sum() > 1e-6 * np.abs(kernel).sum():
            raise ValueError("kernel must be finite and have a positive sum")
        if self.method in ("despike", "retouch"):
            raise ValueError(
                f"method={self.method!r} cannot undo a blur; use another, or no kernel"
            )
        if self.period > 1:
            raise ValueError(
                "a kernel cannot be applied to a Bayer or other mosaic; demosaic it first"
            )


def _is_count(value: Any, least: int) -> bool:
    return isinstance(value, Integral) and int(value) >= least


def _within(value: Any, low: float, high: float) -> bool:
    return isinstance(value, Real) and low <= float(value) < high
