"""Frames of one spectrum, or of a few side by side, with spikes."""

import numpy as np

from torch_blindinpaint.training.simulators.measurements.shapes import Frame, Rng, bell, log_uniform

_ROWS = (1, 1, 1, 1, 1, 1, 2, 2, 3, 3, 4, 5, 7)


def narrow_frame(rng: Rng, size: int) -> tuple[Frame, Frame, Frame]:
    """A frame that is one to seven spectra high or wide: with spikes, without, and its unit.

    So that it can share a batch, it is mirrored out to a square, which is also how `Despike` pads
    it. The unit is NaN in the mirror images.
    """
    rows = _ROWS[rng.integers(len(_ROWS))]
    noisy, clean, unit = _spiked(rng, spectra(rng, rows, size))
    margins = ((size - rows) // 2, (size - rows + 1) // 2), (0, 0)
    noisy, clean = (np.pad(x, margins, "reflect") for x in (noisy, clean))
    unit = np.pad(unit, margins, constant_values=np.nan)
    return (noisy, clean, unit) if rng.random() < 0.6 else (noisy.T, clean.T, unit.T)


def spectra(rng: Rng, rows: int, length: int) -> Frame:
    """The expected counts of peaks and absorption lines on a continuum, a spectrum to a row.

    The rows are repeated exposures, or the spectra of different mixtures, or unrelated.
    """
    x, count = np.arange(length, dtype=np.float32), round(log_uniform(rng, 1, 12))
    level, narrowest = log_uniform(rng, 0.3, 2e4), log_uniform(rng, 2.3, 9)
    widths = narrowest * log_uniform(rng, 1, 8) ** rng.random((count, 1)) ** 2
    offsets = ((x - rng.uniform(0, length, (count, 1))) * 2 / widths).astype(np.float32)
    lorentzian = min(1, max(0, rng.uniform(-0.5, 1.7)))
    peaks = lorentzian / (1 + offsets**2) + (1 - lorentzian) * bell(1.177 * offsets)
    kind, strengths = rng.random(), log_uniform(rng, 2, 100) ** -rng.random(count)
    if kind < 0.5:
        mixtures = np.ones((rows, 1)) * strengths
    elif kind < 0.8:
        mixtures = np.exp(rng.normal(0, rng.random(), (rows, count))) * strengths
    else:
        mixtures = (rng.random((rows, count)) < 0.5) * strengths
    waves = np.cos(x / log_uniform(rng, 15, 400) + rng.uniform(0, 7))
    light = level * np.exp(rng.uniform(0, 1.2) * waves)
    if rng.random() < 0.2:
        light = light * np.exp(-log_uniform(rng, 0.2, 4) * mixtures @ peaks)
    else:
        light = light + (level + 1) ** 0.5 * log_uniform(rng, 5, 3000) * mixtures @ peaks
    if rng.random() < 0.12:  # the edge of a filter, or a step in a time series
        edge = np.tanh((x - rng.uniform(0, length)) / log_uniform(rng, 0.2, 5))
        light = light * (1 + rng.uniform(-0.95, 0.95) * edge)
    gains = np.exp(rng.normal(0, log_uniform(rng, 0.01, 1) * (rng.random() < 0.6), (rows, 1)))
    return np.asarray(light * gains, np.float32)


def _spiked(rng: Rng, light: Frame) -> tuple[Frame, Frame, Frame]:
    """The frame with its spikes and without, and the size of an ordinary difference."""
    rows, length = light.shape
    read = log_uniform(rng, 0.3, 20) * (rng.random() < 0.6)
    noise = rng.poisson(light) - light + rng.normal(0, read, light.shape)
    if rng.random() < 0.2:  # resampled to an even axis
        noise += rng.uniform(0.2, 1) * np.roll(noise, 1, 1)
    noise *= 1 if rng.random() < 0.93 else 0.02
    clean = np.rint(light + noise) if rng.random() < 0.5 else light + noise
    bend = np.pad(abs(np.diff(light, 2)), ((0, 0), (1, 1)), "edge")
    unit = np.sqrt(light + read**2 + 1) + 0.3 * np.maximum(bend, np.roll(bend, 1, 1))
    noisy, slopes = clean.copy(), abs(np.gradient(light, axis=1))
    for _ in range(rng.integers(3 + 2 * rows) if rng.random() < 0.95 else 5 * rows):
        y, x, width = rng.integers(rows), rng.integers(length), rng.choice((1, 1, 1, 2, 2, 3))
        if rng.random() < 0.25:  # chance seldom hits a peak, or an end
            x = np.clip(light[y].argmax() + rng.integers(-6, 5), 0, length - 1)
        elif rng.random() < 0.04:
            x = rng.choice((0, length - width))
        part = np.s_[y : y + (1 if rng.random() < 0.75 else rng.integers(2, 4)), x : x + width]
        uneven = np.exp(rng.normal(0, 0.8 * rng.random() * (rng.random() < 0.8), noisy[part].shape))
        height = log_uniform(rng, 7, 1000) * (unit + 0.4 * slopes)[part].max()
        sign = 1 if rng.random() < 0.85 else -1
        noisy[part] += sign * height * uneven
    return noisy, clean, unit
