"""Drawing tools for synthetic measurements. Everything is a square array of floats."""

import math
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

Frame = NDArray[np.floating[Any]]
Rng = np.random.Generator

FWHM = 2.355  #: the full width at half height of a Gaussian, in standard deviations
_STOCK = 2**22


def log_uniform(rng: Rng, low: float, high: float) -> float:
    """A number whose logarithm is uniform."""
    return low * (high / low) ** rng.random()


def blank(size: int) -> Frame:
    """A frame of zeros."""
    return np.zeros((size, size), np.float32)


def normal(rng: Rng, size: int) -> Frame:
    """White noise of unit variance. It is cut from a long stock, which is far faster to do."""
    if size * size > _STOCK // 16:
        return rng.standard_normal((size, size), np.float32)
    start = rng.integers(_STOCK - size * size)
    return _stock_of_noise()[start : start + size * size].reshape(size, size).copy()


def axes(rng: Rng, size: int, aligned: float = 0.0) -> tuple[Frame, Frame]:
    """Coordinates about the centre, turned at random or, with chance `aligned`, hardly at all."""
    angle = rng.uniform(0, 2 * math.pi)
    if rng.random() < aligned:
        angle = math.pi / 2 * int(rng.integers(4)) + rng.normal(0, 0.03) * int(rng.integers(2))
    x = np.arange(size, dtype=np.float32) - size / 2
    y, cos, sin = x[:, None], math.cos(angle), math.sin(angle)
    return cos * x + sin * y, cos * y - sin * x


def blur(frame: Frame, sigma: float) -> Frame:
    """A Gaussian blur."""
    matrix = _blur_matrix(len(frame), max(0.1, float(f"{sigma:.2g}")))
    return matrix @ frame @ matrix.T


def field(rng: Rng, size: int, scale: float) -> Frame:
    """A smooth random field of unit variance, with features of about `scale` pixels."""
    spacing = max(1.0, scale)
    knots = np.arange(-2, size / spacing + 3, dtype=np.float32)
    basis = bell((np.arange(size, dtype=np.float32)[:, None] - knots * spacing) / scale)
    basis /= np.sqrt((basis * basis).sum(1, keepdims=True))
    return basis @ normal(rng, len(knots)) @ basis.T


def fractal(rng: Rng, size: int, slope: float) -> Frame:
    """A field of unit variance with detail at all scales; a larger `slope` makes it smoother."""
    scales = [scale * rng.uniform(0.8, 1.3) for scale in (1, 2.5, 6, 15)]
    total = sum((scale**slope * field(rng, size, scale) for scale in scales), blank(size))
    return total / math.hypot(*(scale**slope for scale in scales))


def bell(distance: Frame) -> Frame:
    """A Gaussian of unit height and deviation, cut off before it turns denormal and slow."""
    return np.exp(-0.5 * np.minimum(distance * distance, 40)) - np.exp(np.float32(-20))


def spots(
    size: int,
    centres: NDArray[np.floating],
    heights: NDArray[np.floating],
    widths: tuple[float, float],
    angle: float = 0.0,
    wings: float = 0.0,
) -> Frame:
    """Elliptical Gaussians at `[N, 2]` centres. `wings` is the height of a halo around each."""
    radius = min(14, math.ceil(max(widths) * (7 if wings else 4.2)) + 1)
    steps = np.arange(-radius, radius + 1)
    whole = np.rint(centres).astype(int)
    y, x = whole[:, 0, None, None] + steps[:, None], whole[:, 1, None, None] + steps
    dy, dx = ((z - centres[:, k, None, None]).astype(np.float32) for k, z in enumerate((y, x)))
    cos, sin = math.cos(angle), math.sin(angle)
    squared = ((cos * dx + sin * dy) / widths[0]) ** 2 + ((cos * dy - sin * dx) / widths[1]) ** 2
    stamps = np.exp(-0.5 * np.minimum(squared, 60))
    if wings:
        taper = np.maximum(0, 1 - (dx * dx + dy * dy) / radius**2)
        stamps = (1 - wings) * stamps + wings * taper / (1 + squared / 5) ** 2
    places = (y.clip(-1, size) + 1) * (size + 2) + x.clip(-1, size) + 1
    total = np.bincount(places.ravel(), (stamps * heights[:, None, None]).ravel(), (size + 2) ** 2)
    return total.reshape(size + 2, -1)[1:-1, 1:-1].astype(np.float32)


def deposits(size: int, centres: Frame, charges: Frame, spreads: Frame) -> Frame:
    """Charges at `[N, 2]` centres, each diffused by its own deviation and collected by pixels."""
    edges = np.arange(size + 1, dtype=np.float32) - 0.5
    distances = (edges - centres.T[..., None].astype(np.float32)) / spreads[:, None].astype("f4")
    # Close to the normal distribution function, and far faster.
    down, across = np.diff(np.tanh(distances * (0.8 + 0.03 * distances * distances))) / 2
    return np.asarray((down.T * charges.astype(np.float32)) @ across)


def leak(frame: Frame, share: float) -> Frame:
    """Pass a share of each pixel's charge to each of its four neighbours."""
    result, passed = (1 - 4 * share) * frame, share * frame
    for to, source in ((result, passed), (result.T, passed.T)):
        to[1:] += source[:-1]
        to[:-1] += source[1:]
    return result


def path(rng: Rng, size: int, length: float, bend: float, step: float) -> NDArray[np.float64]:
    """`[N, 2]` points, `step` apart, on a curve whose middle lies in the frame."""
    count = max(2, round(length / step))
    angles = rng.uniform(0, 2 * math.pi) + np.cumsum(rng.normal(0, bend * step**0.5, count))
    points = np.cumsum(step * np.stack((np.sin(angles), np.cos(angles)), 1), 0)
    return points - points[count // 2] + rng.uniform(0, size - 1, 2)


def grow(frame: Frame, radius: int) -> Frame:
    """The maximum within `radius` rows and columns."""
    for _ in range(2):  # each turn does one direction
        wider = frame.copy()
        for shift in range(1, radius + 1):
            np.maximum(wider[shift:], frame[:-shift], out=wider[shift:])
            np.maximum(wider[:-shift], frame[shift:], out=wider[:-shift])
        frame = np.ascontiguousarray(wider.T)
    return frame


def places_by(rng: Rng, odds: Frame, count: int) -> NDArray[np.intp]:
    """`[count, 2]` pixels, each drawn with a chance in proportion to its positive `odds`."""
    totals = odds.cumsum(dtype=np.float64)
    places = totals[:-1].searchsorted(totals[-1] * rng.random(count))
    return np.stack(np.divmod(places, len(odds)), 1)


@cache
def _stock_of_noise() -> Frame:
    return np.random.default_rng(0).standard_normal(_STOCK, np.float32)


@cache
def _blur_matrix(size: int, sigma: float) -> Frame:
    x = np.arange(size, dtype=np.float32)
    matrix = bell((x[:, None] - x) / sigma)
    return matrix / matrix.sum(1, keepdims=True)
