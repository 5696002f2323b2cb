"""The map between a frame's own units and the solvers' [0, 1]."""

from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

# A signal that fills less than this share of the values' span sets the scale by itself.
_NARROW = 1 / 8
_HEADROOM = 0.3
# Scaled values are cut off here, so that their squares are far from overflowing.
_LIMIT = 1e6


class Scale(NamedTuple):
    """`low` maps to 0 and `high` to 1."""

    low: float
    high: float
    step: float = 0.0  #: the least difference of values that means anything
    #: How the signal fills the range. It is `"faint"` if outliers lie far outside the range. If the
    #: top is all but empty, an ordinary picture is `"dim"`, and other data has `"headroom"`.
    signal: Literal["full", "dim", "headroom", "faint"] = "full"

    @property
    def span(self) -> float:
        return self.high - self.low

    @property
    def is_ordinary(self) -> bool:
        """Whether this is an everyday picture's range: 0 to 1, or 0 to 255."""
        return self.low >= 0 and (0.9 < self.high <= 1 or 230 < self.high <= 255)

    def to_unit(self, values: Array) -> NDArray[np.float32]:
        """Scale to float32. NaN and infinite values become NaN."""
        with np.errstate(over="ignore"):
            unit = np.subtract(values, self.low, dtype=_exact(values.dtype))
            unit /= self.span
        np.clip(unit, -_LIMIT, _LIMIT, out=unit)
        if values.dtype.kind == "f":
            unit[np.isinf(values)] = np.nan
        return unit.astype(np.float32, copy=False)

    def from_unit(self, unit: NDArray[np.float32], dtype: np.dtype[Any]) -> Array:
        """Scale back. Integers are rounded and clamped, never wrapped."""
        values: Array = np.multiply(unit, self.span, dtype=_exact(dtype)) + self.low
        if dtype.kind == "f":
            return values.clip(np.finfo(dtype).min, np.finfo(dtype).max).astype(dtype)
        top = np.iinfo(dtype).max  # 2⁶³ − 1 would round up as a float
        top = top if dtype.itemsize < 8 else np.nextafter(float(top), 0)
        return values.round().clip(np.iinfo(dtype).min, top).astype(dtype)


def find_scale(sample: Array, dtype: np.dtype[Any], given: tuple[float, float] | None) -> Scale:
    """The scale for a frame, from its float patches `[N, C, H, W]` with NaN at the bad pixels.

    Impulses span a picture's nominal range, so its least and greatest values are that range's
    ends, whatever the dtype. The exceptions are noise that was not clipped, and a detector's
    frame, whose signal is faint beside its outliers.
    """
    values = sample[np.isfinite(sample)]
    low, high = (float(values.min()), float(values.max())) if values.size else (0.0, 0.0)
    if given is not None or dtype == np.uint8:
        low, high = given or (0.0, 255.0)
    elif low == high:
        return Scale(low, low + max(1.0, abs(low)), 1e-3, "faint")
    elif dtype.kind == "f":
        low, high = _without_tails(values, low, high)
    least, most = _signal_range(sample, low, high)
    step = 1.0 if dtype.kind != "f" else 1e-3 * (most - least)
    ordinary = Scale(low, high).is_ordinary
    fixed = given is not None or dtype == np.uint8
    if not fixed and 0 < most - least < (_NARROW / 8 if ordinary else _NARROW) * (high - low):
        margin = (most - least) / 2
        return Scale(max(low, least - margin), min(high, most + margin), step, "faint")
    if high - most > _HEADROOM * (high - low):
        return Scale(low, high, step, "dim" if ordinary else "headroom")
    return Scale(low, high, step)


def _exact(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """A float type in which values of `dtype` can be shifted and scaled without loss."""
    return np.dtype(np.float32 if dtype.itemsize <= 2 else np.float64)


def _without_tails(values: Array, low: float, high: float) -> tuple[float, float]:
    """The nominal range of a float picture that Gaussian noise has carried beyond it."""
    for top in (1.0, 255.0):
        overshoot = max(-low, high - top) / top
        inside = np.mean((values >= 0) & (values <= top))
        if overshoot < 0.7 and inside > 0.7 and high > 0.6 * top and low < 0.4 * top:
            return 0.0, top
    # Salt and pepper mark the ends by being the two commonest values by far.
    distinct, counts = np.unique(values[:: max(1, values.size // 50_000)], return_counts=True)
    common = distinct[counts > max(20, counts.sum() / 500)]
    if len(common) == 2 and common[1] - common[0] > (high - low) / 2:
        return float(common[0]), float(common[1])
    return low, high


def _signal_range(sample: Array, low: float, high: float) -> tuple[float, float]:
    """The range of the picture and its Gaussian noise, from the medians of runs of pixels."""
    values = sample.ravel()
    runs = _sorted_runs(values[(values > low) & (values < high)])
    # The ends of the range are impulses, except where they fill whole runs: black or white areas.
    everything = _sorted_runs(values)
    ends = [end for end in (low, high) if (everything == end).all(1).sum() > len(everything) / 100]
    if len(runs) > 0:
        noise = 2 * float(np.median(runs[:, 10] - runs[:, 4]))
        least, most = np.quantile(runs[:, 7], (0.005, 0.995)).tolist()
        ends += [least - noise, most + noise]
    return min(ends, default=low), max(ends, default=high)


def _sorted_runs(values: Array) -> Array:
    return np.sort(values[: values.size // 15 * 15].reshape(-1, 15), axis=1)
