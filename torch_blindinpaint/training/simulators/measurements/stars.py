"""Stars as a telescope records them: a core that may be narrower than a pixel, on wide wings."""

import math

import numpy as np

from torch_blindinpaint.training.simulators.measurements.shapes import (
    Frame,
    Rng,
    field,
    leak,
    log_uniform,
)

_RADIUS, _PHASES = 12, 4  # of a star's stamp, and the places within a pixel that it can have
_SIDE = 2 * _RADIUS + 1


def point_spread(rng: Rng, width: float) -> Frame:
    """`[phases, phases, side, side]` stamps of a star whose core is `width` wide at half height.

    The profile is Moffat's, integrated over each pixel. The narrower the core, the more light is in
    its halo, since a sharp star without wings could not be told from a hit.
    """
    fine = (_SIDE + 1) * _PHASES - 1
    x = (np.arange(fine, dtype=np.float32) - fine // 2) / _PHASES
    y, angle, stretch = x[:, None], rng.uniform(0, math.pi), 1 + 0.4 * rng.random() ** 3
    u, v = math.cos(angle) * x + math.sin(angle) * y, math.cos(angle) * y - math.sin(angle) * x
    squared = (u / stretch) ** 2 + v * v
    core = _moffat(squared, width, rng.uniform(1.6, 4.5))
    shift = rng.normal(0, 0.25, 2).tolist()  # coma
    off_centre, spread = (u - shift[0]) ** 2 + (v - shift[1]) ** 2, rng.uniform(2.5, 5)
    halo = _moffat(off_centre, max(spread, 1.7 * width), rng.uniform(1.3, 3))
    if rng.random() < 0.3:  # diffraction rings, and the spikes of the mirror's supports
        halo *= 1 + rng.random() * np.cos(np.sqrt(squared) * (2 * math.pi / max(width, 1.2)))
        spikes = np.exp(-np.minimum(np.minimum(u * u, v * v) * (2 / max(width, 1) ** 2), 20))
        halo += log_uniform(rng, 1e-4, 4e-3) * spikes / (1 + squared / 6)
    if rng.random() < 0.4:  # speckles
        halo *= np.exp(rng.uniform(0.1, 0.4) * field(rng, fine, _PHASES * max(width, 1) * 0.7))
    share = rng.uniform(0.15 * min(1.5, max(0, 1.8 - width) * 2), 0.45)
    light = ((1 - share) * core + share * halo) * np.maximum(1 - (x * x + y * y) / _RADIUS**2, 0)
    for _ in range(2):
        light = sum((light[k : k + _SIDE * _PHASES] for k in range(1, _PHASES)), light[:-3]).T
    stamps = light.reshape(_SIDE, _PHASES, _SIDE, _PHASES).transpose(1, 3, 0, 2)
    return stamps / stamps.max()


def star_field(rng: Rng, size: int, heights: Frame, width: float) -> Frame:
    """Stars of one shape at random places, with some of their charge in the pixels next to it."""
    stamps = point_spread(rng, width)
    light = np.zeros((size + _SIDE + 3,) * 2, np.float32)
    corners = rng.integers(size + 4, size=(len(heights), 2)).tolist()
    phases = rng.integers(_PHASES, size=(len(heights), 2)).tolist()
    for height, (y, x), (down, across) in zip(heights.tolist(), corners, phases, strict=True):
        light[y : y + _SIDE, x : x + _SIDE] += height * stamps[down, across]
    margin = _RADIUS + 2
    return leak(light, 0.07 * rng.random())[margin:-margin, margin:-margin]


def saturated(rng: Rng, light: Frame, well: float) -> Frame:
    """The light as pixels record it that are full at `well`: cut off, folded back, or bleeding."""
    kind, over = rng.random(), light > well
    if kind < 0.55:  # the readout of a full pixel is erratic
        dips = rng.uniform(rng.uniform(0.25, 0.8), 1, light.shape).astype(np.float32)
        return np.where(over, well * dips, light)
    recorded = np.minimum(light, well)
    if kind < 0.8:  # the excess runs up and down the column
        rows = np.arange(len(light))
        for x in np.flatnonzero(over.any(0)):
            length = min(12, (light[:, x] - recorded[:, x]).sum() / well / 2) + over[:, x].sum() / 2
            filled = np.clip(length - abs(rows - light[:, x].argmax()), 0, 1)
            recorded[:, x] = np.maximum(recorded[:, x], well * filled)
        return recorded if rng.random() < 0.5 else recorded.T
    return recorded


def _moffat(squared: Frame, width: float, power: float) -> Frame:
    """A profile whose sum is 1."""
    profile = (1 + squared * (4 * (2 ** (1 / power) - 1) / width**2)) ** -power
    return profile / profile.sum()
