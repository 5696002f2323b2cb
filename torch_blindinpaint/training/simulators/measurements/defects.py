"""Synthetic defects. Each kind takes a sound exposure, and returns what it adds to it."""

import math
from collections.abc import Callable

import numpy as np

from torch_blindinpaint.training.simulators.measurements.sensor import Exposure
from torch_blindinpaint.training.simulators.measurements.shapes import (
    FWHM,
    Frame,
    Rng,
    blank,
    blur,
    deposits,
    field,
    grow,
    leak,
    log_uniform,
    normal,
    path,
    places_by,
    spots,
)

Defect = Callable[[Exposure, Rng], Frame]


def hot_pixels(sound: Exposure, rng: Rng) -> Frame:
    """Hot and warm pixels: from one to a quarter of the frame."""
    where = _scattered(len(sound.values), rng)
    if rng.random() < 0.2:
        return where * (_ceiling(sound, rng) - sound.values)
    return where * _heights(sound, rng)


def dead_pixels(sound: Exposure, rng: Rng) -> Frame:
    """Dead and cold pixels, and pits."""
    where = _scattered(len(sound.values), rng)
    if rng.random() < 0.4:
        return -where * _heights(sound, rng)
    return where * _loss(sound, rng)


def crowded_pixels(sound: Exposure, rng: Rng) -> Frame:
    """Up to a third of the frame, stuck at one value above the signal or at one below it."""
    size, share = len(sound.values), log_uniform(rng, 0.03, 0.35)
    floor = float(sound.values.min()) - _typical(sound) * log_uniform(rng, 15, 1000)
    is_high = rng.random((size, size)) < rng.choice((0, 0.5, 0.5, 1))
    stuck = np.where(is_high, _ceiling(sound, rng), floor).astype(np.float32)
    return (rng.random((size, size)) < share) * (stuck - sound.values)


def clusters(sound: Exposure, rng: Rng) -> Frame:
    """Blocks and ragged clumps of up to 6×6 pixels."""
    size = len(sound.values)
    where, strength = blank(size), blank(size)
    for _ in range(rng.integers(1, 8)):
        sides = (1, 2, 2, 2, 3, 3, 3, 4) if rng.random() < 0.85 else (4, 5, 6)
        y, x = rng.integers(-1, size, 2)
        height, width = (sides[rng.integers(len(sides))] for _ in range(2))
        block = np.s_[max(y, 0) : y + height, max(x, 0) : x + width]
        where[block] = rng.random(where[block].shape) < (1 if rng.random() < 0.6 else 0.7)
        strength[block] = log_uniform(rng, 6, 600)
    kind = rng.random()
    if kind < 0.15:
        return where * _loss(sound, rng)
    if kind < 0.25:
        return where * (_ceiling(sound, rng) - sound.values)
    uneven = np.exp(log_uniform(rng, 0.05, 0.7) * (rng.random() < 0.8) * normal(rng, size))
    return where * strength * uneven * _unit(sound, rng) * (-1 if kind < 0.32 else 1)


def hits_on_features(sound: Exposure, rng: Rng) -> Frame:
    """Hot pixels, alone and in twos and threes, on the sharp features that chance seldom hits."""
    size = len(sound.values)
    added, height = blank(size), log_uniform(rng, 3, 60)
    for place in places_by(rng, sound.span**2, int(rng.integers(1, 7))):
        steps = rng.integers(-1, 2, (rng.integers(1, 4), 2))
        y, x = (place + steps.cumsum(0)).clip(0, size - 1).T
        uneven = np.exp(0.4 * (rng.random() < 0.5) * rng.standard_normal(len(y)))
        added[y, x] = 4 * height * sound.span[y, x].max() * uneven
    return added


def thin_tracks(sound: Exposure, rng: Rng) -> Frame:
    """Particle tracks with hard edges, straight or curling."""
    size = len(sound.values)
    added = blank(size)
    for _ in range(rng.integers(1, 4)):
        bend = 0.4 * rng.random() * (rng.random() < 0.3)
        points = path(rng, size, log_uniform(rng, 3, 50), bend, rng.uniform(0.3, 1))
        y, x = np.rint(points).astype(int).clip(0, size - 1).T
        uneven = np.exp(log_uniform(rng, 0.1, 0.7) * rng.standard_normal(len(y)))
        added[y, x] = log_uniform(rng, 6, 600) * uneven
    return added * _unit(sound, rng)


def wide_tracks(sound: Exposure, rng: Rng) -> Frame:
    """Tracks whose charge has spread over two or three pixels, unevenly along their length."""
    size = len(sound.values)
    added = blank(size)
    for _ in range(rng.integers(1, 3)):
        bend = 0.3 * rng.random() * (rng.random() < 0.25)
        length = log_uniform(rng, 4, 50) if rng.random() < 0.5 else rng.uniform(15, 48)
        points = path(rng, size, length, bend, 0.33)
        if rng.random() < 0.3:  # a track seldom crosses the brightest feature by chance
            peak = np.unravel_index(sound.values.argmax(), added.shape) + rng.normal(0, 1.5, 2)
            points += peak - rng.choice(points)
        uneven = np.exp(rng.uniform(0.1, 0.6) * rng.standard_normal(len(points)))
        heights = log_uniform(rng, 5, 600) * uneven[np.arange(len(points)) // rng.integers(2, 7)]
        added += spots(size, points, heights, (rng.uniform(0.3, 0.58),) * 2)
    return np.where(added > rng.uniform(0.3, 3), added, 0) * _typical(sound)


def sharp_hits(sound: Exposure, rng: Rng) -> Frame:
    """Gamma and X-ray hits: a core sharper than any optics make, and a faint skirt."""
    size, count = len(sound.values), round(log_uniform(rng, 1, 20))
    width = rng.uniform(0.6, 1.2) / FWHM
    heights = 10 * log_uniform(rng, 3, 200) ** rng.random(count)
    centres = rng.integers(size, size=(count, 2)) + rng.uniform(-0.5, 0.5, (count, 2))
    if rng.random() < 0.4:  # the recoiling electron leaves a second deposit close by
        centres = np.concatenate((centres, centres + rng.normal(0, 0.8, centres.shape)))
        heights = np.concatenate((heights, heights * rng.random(count)))
    added = spots(size, centres, heights, (width, width * rng.uniform(1, 1.3)), rng.uniform(0, 3.2))
    if rng.random() < 0.5:
        added += log_uniform(rng, 0.05, 0.6) * blur(added, rng.uniform(0.6, 1.2))
    added *= np.exp(rng.uniform(0, 0.5) * normal(rng, size))
    return np.where(added > 0.5, added, 0) * _typical(sound)


def radiation_damage(sound: Exposure, rng: Rng) -> Frame:
    """A camera in a beam of neutrons or X-rays: warm pixels everywhere, among many hits."""
    size = len(sound.values)
    warm = rng.random((size, size), np.float32) < log_uniform(rng, 0.01, 0.12)
    heights = 2.5 * rng.random((size, size), np.float32).clip(1e-3) ** -rng.uniform(0.5, 1)
    count = round(log_uniform(rng, 4, 25))
    centres = np.tile(rng.uniform(0, size, (count, 2)), (2, 1)) + rng.normal(0, 0.4, (2 * count, 2))
    charges = np.tile(20 * 25 ** rng.random(count), 2) * rng.random(2 * count)
    hits = deposits(size, centres, charges, rng.uniform(0.15, 0.55, 2 * count))
    hits += rng.uniform(0.2, 1.5) * blur(hits, rng.uniform(0.6, 1.1))
    return (warm * heights + np.where(hits > 0.5, hits, 0)) * _typical(sound)


def cosmic_rays(sound: Exposure, rng: Rng) -> Frame:
    """Charge strewn unevenly along short tracks. It diffuses more the deeper it was set free."""
    size, count = len(sound.values), round(log_uniform(rng, 2, 30))
    depth, diffusion = log_uniform(rng, 0.5, 3), rng.uniform(0.25, 0.6)
    lengths = np.minimum(depth * np.tan(rng.uniform(0.05, 1.55, count)), 35)
    lengths *= rng.random(count) > 0.2  # an X-ray, or a steep track, leaves one deposit
    track = np.repeat(np.arange(count), numbers := np.ceil(lengths * 1.5).astype(int) + 1)
    along = (np.arange(len(track)) - (numbers.cumsum() - numbers)[track]) / numbers[track]
    angles = rng.uniform(0, 2 * math.pi, count)[track] + rng.normal(0, 0.1, count)[track] * along
    starts = rng.uniform(-1, size, (count, 2))
    if rng.random() < 0.3:  # a hit seldom lands next to the brightest feature by chance
        starts[0] = np.unravel_index(sound.values.argmax(), (size, size)) + rng.normal(0, 3, 2)
    if rng.random() < 0.5 and sound.points.any():  # nor beside a faint star, which must stay
        stars = places_by(rng, (sound.points > 4 * _typical(sound)) / sound.span + 1e-9, count // 4)
        starts[count - len(stars) :] = stars + rng.normal(0, 1.8, stars.shape)
    ways = np.stack((np.sin(angles), np.cos(angles)), 1) * (along * lengths[track])[:, None]
    typical = log_uniform(rng, 10, 300) * np.exp(rng.normal(0, 0.7, count))
    charges = typical[track] * np.exp(rng.uniform(0.2, 0.7) * rng.standard_normal(len(track)))
    spreads = diffusion * (1 - rng.uniform(0, 0.9) * along) * rng.uniform(0.7, 1.1, count)[track]
    # A wide, round deposit is what a faint star looks like, and then the star must win.
    spreads = np.minimum(spreads, 0.36 + 0.12 * lengths[track])
    added = deposits(size, starts[track] + ways, charges, spreads)
    if rng.random() < 0.5:
        added = leak(added, 0.025 * rng.random())
    return np.where(added > 0.5, added, 0) * _typical(sound)


def tracks_along_lines(sound: Exposure, rng: Rng) -> Frame:
    """Tracks that lie on a bright line and follow it, as chance seldom has them do."""
    size, values = len(sound.values), sound.values
    added, odds = blank(size), np.maximum(values - blur(values, 2), 1e-9)
    angles = np.arange(24) * math.pi / 24
    ways = np.stack((np.sin(angles), np.cos(angles)))[..., None]
    for place in places_by(rng, odds, int(rng.integers(2, 13))):
        steps = np.arange(length := rng.integers(3, 22)) - length // 2
        lines = np.rint(place[:, None, None] + ways * steps).astype(int)
        ys, xs = lines.clip(0, size - 1)
        y, x = ys[best := values[ys, xs].sum(1).argmax()], xs[best]
        least = max(7 * sound.unit[y, x].mean(), 0.8 * sound.span[y, x].mean())
        height = least * 15 ** (rng.random() ** 1.5)
        added[y, x] = height * np.exp(rng.uniform(0.1, 0.5) * rng.standard_normal(length))
    return leak(added, 0.1 * rng.random()) if rng.random() < 0.3 else added


def runs_on_outlines(sound: Exposure, rng: Rng) -> Frame:
    """Runs of wild values or dropouts along steps, where a depth camera sees two surfaces."""
    size, values = len(sound.values), sound.values
    radius = 1 if rng.random() < 0.7 else 2
    highs, lows = grow(values, radius), -grow(-values, radius)
    steps = highs - lows
    where = steps > max(float(steps.max()) * rng.uniform(0.15, 0.6), 8 * _typical(sound))
    if rng.random() < 0.35:  # on the near or the far side only
        where &= (2 * values > highs + lows) ^ (rng.random() < 0.5)
    where &= field(rng, size, log_uniform(rng, 0.7, 6)) > rng.uniform(-0.6, 1.3)
    jump = float(steps.max()) * log_uniform(rng, 1, 40)
    scatter = jump * log_uniform(rng, 0.003, 0.25) * (rng.random() < 0.7) * normal(rng, size)
    wild = values.max() + jump if rng.random() < 0.5 else values.min() - jump
    return where * (wild + scatter - values)


def far_outliers(sound: Exposure, rng: Rng) -> Frame:
    """Scattered values far above all others: the only kind of defect in a drawing."""
    size, extent = len(sound.values), float(np.ptp(sound.values)) + 255
    heights = log_uniform(rng, 4, 300) * np.exp(0.3 * rng.random() * normal(rng, size))
    return _scattered(size, rng) * extent * heights


def bad_lines(sound: Exposure, rng: Rng) -> Frame:
    """Dead, stuck and hot rows and columns, whole or in part, and up to three wide."""
    size = len(sound.values)
    added = blank(size)
    for _ in range(rng.integers(1, 3)):
        where, kind = _line(sound.values, rng), rng.random()
        if kind < 0.45:
            change = _loss(sound, rng)
        elif kind < 0.7:
            change = _ceiling(sound, rng) - sound.values
        else:
            offset = _typical(sound) * log_uniform(rng, 6, 500) * (1 if kind < 0.93 else -1)
            change = offset * (1 + log_uniform(rng, 0.001, 0.2) * normal(rng, size))
        added[where] = change[where]
    return added


def miscalibrated_lines(sound: Exposure, rng: Rng) -> Frame:
    """Rows and columns whose gain or offset is wrong by a few times the noise, or more."""
    size = len(sound.values)
    added, typical = blank(size), _typical(sound)
    signal = abs(sound.values) + typical * log_uniform(rng, 1, 1000)
    for _ in range(rng.integers(1, 5)):
        where = _line(sound.values, rng, whole=0.8)
        if signal[where].size:
            unit = max(typical, float(np.median(sound.unit[where])))
            gain = unit * log_uniform(rng, 2.5, 20) / signal[where].mean()
            added[where] = signal[where] * min(gain, 1) * rng.choice((-1, 1))
    return added


#: Each kind of defect, and the share of the frames that have it.
DEFECTS: dict[Defect, float] = {
    hot_pixels: 0.5,
    dead_pixels: 0.25,
    crowded_pixels: 0.025,
    clusters: 0.27,
    hits_on_features: 0.25,
    thin_tracks: 0.25,
    wide_tracks: 0.21,
    sharp_hits: 0.15,
    radiation_damage: 0.015,
    cosmic_rays: 0.12,
    tracks_along_lines: 0.025,
    runs_on_outlines: 0.03,
    far_outliers: 0.01,
    bad_lines: 0.1,
    miscalibrated_lines: 0.06,
}
#: The shares that are different in a scene's `instrument`. A telescope has no scintillator.
LIKELY: dict[str | None, dict[Defect, float]] = {
    "telescope": {cosmic_rays: 0.75, sharp_hits: 0, radiation_damage: 0, clusters: 0.15},
    "scintillator": {sharp_hits: 0.4, radiation_damage: 0.35},
    "spectrograph": {cosmic_rays: 0.4, tracks_along_lines: 0.7},
    "tomograph": {miscalibrated_lines: 0.5, bad_lines: 0.4},
    "depth camera": {runs_on_outlines: 0.8, dead_pixels: 0.4},
    "screen": dict.fromkeys(DEFECTS, 0.0) | {far_outliers: 0.25},
}


def _line(values: Frame, rng: Rng, whole: float = 0.4) -> tuple[slice, ...]:
    size, is_row = len(values), rng.random() < 0.5
    first, ends = rng.integers(size), np.sort(rng.integers(size, size=2))
    if rng.random() < 0.3:  # a line seldom runs on or beside an edge by chance
        steps = abs(np.diff(values if is_row else values.T, axis=0)).mean(1)
        first = np.clip(steps.argmax() + rng.integers(-4, 5), 0, size - 1)
    parts = np.s_[ends[0] :], np.s_[: ends[1]], slice(*ends)
    along = np.s_[:] if rng.random() < whole else parts[rng.integers(3)]
    line = slice(first, first + rng.choice((1, 1, 1, 1, 2, 2, 3))), along
    return line if is_row else line[::-1]


def _scattered(size: int, rng: Rng) -> Frame:
    share = log_uniform(rng, 0.02, 0.27) if rng.random() < 0.07 else log_uniform(rng, 2e-4, 0.01)
    where = blank(size)
    where.flat[rng.integers(size * size, size=math.ceil(share * size * size))] = 1
    if rng.random() < 0.1:  # corners are too few to be hit by chance
        where[-rng.integers(2), -rng.integers(2)] = 1
    return where


def _typical(sound: Exposure) -> float:
    units = np.sort(sound.unit[::5, ::5], None)
    return float(units[len(units) // 2])


def _unit(sound: Exposure, rng: Rng) -> Frame:
    """What heights are measured in: a local unit, or one for the whole frame."""
    return (sound.unit, sound.span, np.full_like(sound.unit, 2 * _typical(sound)))[rng.integers(3)]


def _heights(sound: Exposure, rng: Rng) -> Frame:
    spread = log_uniform(rng, 1.1, 100) ** rng.random(sound.values.shape, np.float32)
    least = log_uniform(rng, 4, 60) if rng.random() < 0.85 else log_uniform(rng, 60, 1e4)
    return least * spread * _unit(sound, rng)


def _ceiling(sound: Exposure, rng: Rng) -> float:
    return float(sound.values.max()) + _typical(sound) * log_uniform(rng, 8, 3000)


def _loss(sound: Exposure, rng: Rng) -> Frame:
    """What takes a pixel to zero, to a stuck value below the data, or to a part of its signal."""
    kind = rng.random()
    if kind < 0.25:
        return sound.values.min() - _typical(sound) * log_uniform(rng, 5, 1000) - sound.values
    return -sound.values * (1 if kind < 0.8 else rng.uniform(0.4, 1))
