"""How a scene becomes a frame: noise, gain, rounding, saturation and areas without data."""

import math
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray

from torch_blindinpaint.ops.padding import pad_reflect
from torch_blindinpaint.ops.sliding import median_of_medians
from torch_blindinpaint.training.simulators.measurements.graphics import compressed
from torch_blindinpaint.training.simulators.measurements.shapes import (
    Frame,
    Rng,
    blank,
    blur,
    field,
    fractal,
    grow,
    log_uniform,
    normal,
)
from torch_blindinpaint.training.simulators.measurements.subjects import Scene


class Exposure(NamedTuple):
    """A frame without defects."""

    values: Frame
    points: Frame  #: the part of the values that belongs to compact spots
    unit: Frame  #: the size of an ordinary difference around each pixel
    span: Frame  #: a larger unit, which counts slopes in full
    whole: bool  #: whether the values are whole numbers


def expose(scene: Scene, rng: Rng) -> Exposure:
    """Record the scene with a detector drawn at random."""
    size = len(scene.light)
    points = blank(size) if scene.points is None else scene.points
    light = np.clip(scene.light + points, 0, 1e8)
    values: Frame
    least = 1.0  # the smallest difference that means anything: one count
    if scene.instrument == "screen":
        return _measured(light, points, least, whole=True)
    if rng.random() < (0.04 if scene.counted else 0.4):
        values = light
        least = 1.0 if (whole := rng.random() < 0.5) else 1e-3 * float(light.std()) + 1e-3
    elif scene.counted:
        values, whole = _count(light, rng), rng.random() < 0.6
        if rng.random() < (0.35 if scene.instrument == "telescope" else 0.04):
            values, whole = _calibrated(values, light, rng), False
    else:
        values, whole = light + _read_noise(rng, size), rng.random() < 0.4
    if scene.points is None and light.min() > 30 and rng.random() < 0.15:
        # Absorbance, or a negative.
        values = (
            -np.log(np.maximum(values, 1)) * float(light.mean()) if rng.random() < 0.6 else -values
        )
        values = values - values.min()
    if rng.random() < 0.06:
        ceiling = float(np.quantile(values, 1 - log_uniform(rng, 0.002, 0.1)))
        if ceiling > float(np.median(values)) + 30:
            values = np.minimum(values, ceiling)
    if scene.points is not None and rng.random() < 0.08:
        (values, points), least, whole = _developed(values, points, rng), 1.0, True
    return _measured(values, points, least, whole)


def _measured(values: Frame, points: Frame, least: float, whole: bool) -> Exposure:
    """The exposure with its units, which are at `least` so large."""
    values = (np.rint(values) if whole else values).astype(np.float32)
    span = np.maximum((grow(values, 2) + grow(-values, 2)) / 4, least)
    # A smooth slope or edge hides a defect far less than noise or a peak of the same span does.
    median = median_of_medians(pad_reflect(torch.from_numpy(values), 2)).numpy()
    unit = 0.45 * grow(abs(values - median), 2)
    # Nor does a line that runs along the rows or the columns.
    for view, bound in ((values, unit), (values.T, unit.T)):
        np.minimum(bound[1:-1], 0.5 * grow(abs(np.diff(view, 2, 0)), 2), out=bound[1:-1])
    unit = np.clip(unit, np.maximum(least, span / 16), span)
    return Exposure(values, points, unit, span, whole)


def no_data(rng: Rng, size: int) -> NDArray[np.bool_]:
    """Gaps between modules, a sea, a beam stop or the outside of a field of view."""
    kind, area = rng.integers(3), np.zeros((size, size), bool)
    if kind == 0:
        for view in (area, area.T)[:: rng.choice((1, -1))][: rng.integers(1, 3)]:
            start = rng.integers(size)
            view[start : start + rng.integers(5, 20)] = True
        return area
    if kind == 1:
        seeds = fractal(rng, size, rng.uniform(1.5, 3)) > rng.uniform(0.3, 1.5)
        return grow(seeds.astype(np.float32), 2) > 0
    x, radius = np.arange(size), log_uniform(rng, 6, 150)
    angle, away = rng.uniform(0, 2 * math.pi), radius + rng.uniform(-0.4, 0.4) * size
    y0, x0 = size / 2 + away * math.sin(angle), size / 2 + away * math.cos(angle)
    return (np.hypot(x[:, None] - y0, x - x0) < radius) ^ (radius > 30 and rng.random() < 0.5)


def _count(light: Frame, rng: Rng) -> Frame:
    size = len(light)
    values = light + np.sqrt(light) * normal(rng, size)
    few = light < 40
    values[few] = rng.poisson(light[few])
    kind = rng.random()
    if kind < 0.25:  # each count makes a pulse of its own height, as in a multiplier
        shape = log_uniform(rng, 1, 30)
        lit = values > 0
        values[lit] = rng.standard_gamma(values[lit] * shape, dtype=np.float32) / shape
    if 0.19 < kind < 0.35:  # and a phosphor, or resampling, spreads it
        values = light + blur(values - light, rng.uniform(0.4, 1.1))
        values = np.maximum(values, 0)
    if rng.random() < 0.3:
        values *= 1 + log_uniform(rng, 0.002, 0.04) * normal(rng, size)
    if rng.random() < 0.1:  # the gains of the columns differ by less than the noise
        gains = rng.standard_normal(size, np.float32) * rng.random() / math.sqrt(light.mean() + 100)
        values *= 1 + (gains if rng.random() < 0.5 else gains[:, None])
    if rng.random() < (0.25 if few.mean() > 0.5 else 0.6):
        values += log_uniform(rng, 0.1, 6) * _read_noise(rng, size)
        if rng.random() < 0.15:
            values = np.maximum(values, 0)
    return values


def _calibrated(values: Frame, light: Frame, rng: Rng) -> Frame:
    """Digitised in steps about as large as the noise, less a dark frame, over a flat field."""
    size = len(values)
    step = math.sqrt(float(np.median(light[::5, ::5])) + 1) * rng.uniform(0.7, 3)
    flat = np.float32(1)
    if rng.random() < 0.4:  # vignetting, whose correction magnifies the steps and the noise
        flat = 1 / (1 + np.exp(np.minimum(1.5 * field(rng, size, 20) - 1.5, 2)))
    signal = (light * flat + values - light) / step + rng.random()
    return step * (np.rint(signal) + log_uniform(rng, 0.01, 0.3) * normal(rng, size)) / flat


def _developed(values: Frame, points: Frame, rng: Rng) -> tuple[Frame, Frame]:
    """A frame and its spots as a picture shows them: stretched, cut to 8 bits, at times as JPEG."""
    black, white = np.quantile(values[::2, ::2], (0.5 * rng.random() ** 3, rng.uniform(0.98, 1)))
    extent, power = max(float(white - black), 1) * rng.uniform(0.8, 2), rng.uniform(0.45, 1)
    shown, without = (
        255 * ((x - float(black)) / extent).clip(0, 1) ** power for x in (values, values - points)
    )
    return compressed(rng, shown) if rng.random() < 0.4 else shown, shown - without


def _read_noise(rng: Rng, size: int) -> Frame:
    """Noise of about unit variance, at times uneven or with faint stripes."""
    noise = normal(rng, size)
    if rng.random() < 0.15:
        noise *= np.exp(0.4 * field(rng, size, 12))
    if rng.random() < 0.25:
        stripes = rng.standard_normal(size, np.float32) * log_uniform(rng, 0.2, 1.5)
        noise += stripes if rng.random() < 0.5 else stripes[:, None]
    return noise
