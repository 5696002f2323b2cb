"""Synthetic measurements from many fields, before noise. All that they show must be kept."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from torch_blindinpaint.training.simulators.measurements.shapes import (
    FWHM,
    Frame,
    Rng,
    axes,
    bell,
    blank,
    blur,
    deposits,
    field,
    fractal,
    log_uniform,
    normal,
    path,
    spots,
)
from torch_blindinpaint.training.simulators.measurements.spectra import spectra
from torch_blindinpaint.training.simulators.measurements.stars import saturated, star_field

_SHARPEST_STAR, _WIDEST_POINT = 1.65, 4.2  # full widths at half height, of spots without wings


class Scene(NamedTuple):
    """The expected counts in each pixel."""

    light: Frame
    points: Frame | None = None  #: further counts, in compact spots that `keep_points` keeps
    counted: bool = True  #: whether the noise grows with the signal
    #: The kind of instrument, where that decides which defects are likely.
    instrument: str | None = None


def point_sources(rng: Rng, size: int, count: int, faint: float, width: float) -> Frame:
    """Spots of one shape, from `faint` to some thousand times that."""
    heights = faint * log_uniform(rng, 10, 5000) ** (rng.random(count) ** rng.uniform(1, 2.5))
    widths = width / FWHM, width / FWHM * (1 + 0.6 * rng.random() ** 3)
    wings = rng.uniform(0.02, 0.5) if rng.random() < 0.5 else 0
    centres = rng.uniform(-2, size + 1, (count, 2))
    return spots(size, centres, heights, widths, rng.uniform(0, math.pi), wings)


def sky(rng: Rng, size: int) -> Scene:
    """Stars, galaxies, nebulae and the trails of satellites."""
    level, noise = _background(rng, 0.3, 5000)
    light = level + noise * log_uniform(rng, 0.05, 5) * np.exp(fractal(rng, size, 1.2))
    width = log_uniform(rng, _SHARPEST_STAR, 3 if rng.random() < 0.5 else 7)
    for _ in range(rng.integers(3)):
        u, v = _shifted(rng, size)
        radius = np.sqrt(u * u + (v * rng.uniform(1, 4)) ** 2 + (width / 3) ** 2)
        galaxy = np.exp(-(np.minimum(radius / rng.uniform(1.5, 7), 30) ** rng.uniform(0.6, 1)))
        light += noise * log_uniform(rng, 5, 500) * galaxy
    if rng.random() < 0.08:
        light += noise * log_uniform(rng, 3, 300) * bell(_shifted(rng, size)[0] * (FWHM / width))
    stars = point_sources(rng, size, _number(rng, size, 2, 40), 3 * noise, width)
    if rng.random() < 0.4 and stars.max() > 150 * noise and width > 2:
        stars = saturated(rng, stars, float(stars.max()) * log_uniform(rng, 0.15, 0.6))
    return Scene(light, stars) if width < _WIDEST_POINT else Scene(light + stars)


def telescope(rng: Rng, size: int) -> Scene:
    """A sparse or crowded field of stars with wings, often undersampled and at times saturated."""
    level, noise = _background(rng, 2, 3000)
    light = level + noise * log_uniform(rng, 0.05, 3) * np.exp(fractal(rng, size, 1.2))
    count, width = _number(rng, size, 3, 250), 0.8 * 4.4 ** (rng.random() ** 1.3)
    heights = 3 * noise * log_uniform(rng, 20, 5000) ** (rng.random(count) ** rng.uniform(1.5, 4))
    stars = star_field(rng, size, heights, width)
    if rng.random() < 0.45 and stars.max() > 150 * noise:
        stars = saturated(rng, stars, float(stars.max()) * log_uniform(rng, 0.15, 0.8))
    return Scene(light, stars, instrument="telescope")


def powder(rng: Rng, size: int) -> Scene:
    """Diffraction rings, smooth or spotty, some narrower than a pixel, on their halos."""
    level, noise = _background(rng, 0.5, 2000)
    u, v = axes(rng, size, aligned=0.15)
    distance = log_uniform(rng, 15, 900)
    radius = np.hypot(u + distance, v)
    arc = np.arctan2(v, u + distance) * max(distance, size / 2)
    light = level * np.exp(0.15 * field(rng, size, 30))
    sigma, halo = 0.27 * 5.5 ** (rng.random() ** 1.8), log_uniform(rng, 0.003, 0.15)
    spotty, grain = rng.uniform(0, 1.5) * (rng.random() < 0.75), log_uniform(rng, 0.8, 4)
    knots = np.arange(-2 * size, 2 * size, grain)
    halo_width = rng.uniform(1, 3) * max(1, sigma)
    for _ in range(rng.integers(1, 5)):
        offset = radius - abs(distance + rng.uniform(-0.5, 0.5) * size)
        heights = np.exp(spotty * rng.standard_normal(len(knots)))
        heights *= 1 + (rng.random(len(knots)) < 0.02 * spotty) * log_uniform(rng, 2, 20)
        along = np.interp(arc, knots, heights).astype(np.float32)
        core = along * bell((offset + 0.15 * spotty * field(rng, size, 2)) / sigma)
        tails = float(heights.mean()) / (1 + (offset / halo_width) ** 2) ** rng.uniform(1, 2)
        ring = core + halo * (tails + 3 * blur(core, rng.uniform(0.7, 1.5)))
        if spotty > 0.4:
            ring += float(heights.mean()) * _large_grains(rng, offset, sigma)
        light += noise * log_uniform(rng, 4, 3000) * ring
    return Scene(light)


def _large_grains(rng: Rng, offset: Frame, sigma: float) -> Frame:
    """Grains that outshine their ring, which is `sigma` wide and lies where `offset` is zero.

    A detector that counts photons adds no blur, so nearly all of a grain may fall on one pixel.
    Only its place on the ring and the faint scattering around it then tell it from a hit.
    """
    near = np.argwhere(abs(offset) < 0.7)
    if not len(near):
        return blank(len(offset))
    y, x = rng.choice(near, count := round(log_uniform(rng, 2, 16))).T
    outwards = np.array(np.gradient(offset))[:, y, x].T
    across = rng.normal(0, 0.4 * sigma, count) - offset[y, x]
    along = outwards[:, ::-1] * (1, -1) * rng.uniform(-0.5, 0.5, (count, 1))
    centres = np.stack((y, x), 1) + outwards * across[:, None] + along
    charges = 3 * 100 ** (rng.random(count) ** rng.uniform(1.5, 3))
    spreads = sigma * rng.uniform(0.4, 1.1) * rng.uniform(0.8, 1.25, count)
    grains = deposits(len(offset), centres, charges, spreads)
    close = blur(grains, rng.uniform(0.8, 2))
    wide = rng.uniform(0, 3) * blur(grains, rng.uniform(2, 5))
    return grains + log_uniform(rng, 0.002, 0.05) * (close + wide)


def crystal(rng: Rng, size: int) -> Scene:
    """A lattice of Bragg peaks on diffuse scattering."""
    level, noise = _background(rng, 0.05, 500)
    cell = np.linalg.qr(rng.standard_normal((2, 2)))[0] * rng.uniform(8, 30, (2, 1))
    centres = (np.mgrid[-6:7, -6:7].reshape(2, -1).T + rng.random(2)) @ cell + size / 2
    centres = centres[(abs(centres - size / 2) < size / 2 + 2).all(1)]
    heights = noise * log_uniform(rng, 3, 300) * np.exp(rng.normal(0, 1.5, len(centres)))
    width = rng.uniform(_SHARPEST_STAR, 2.8) / FWHM
    widths = width, width * rng.uniform(1, 1.6)
    peaks = spots(size, centres, heights, widths, rng.uniform(0, 3.2), 0.2 * rng.random() ** 2)
    return Scene(level * np.exp(0.4 * field(rng, size, 20)), peaks)


def spectrum(rng: Rng, size: int) -> Scene:
    """Emission and absorption lines across a slit or along orders, often parallel to the grid."""
    level, noise = _background(rng, 0.3, 3000)
    u, v = axes(rng, size, aligned=0.85)
    u = u + rng.normal(0, 0.002) * int(rng.integers(2)) * v * v
    samples = np.arange(-size, size, 0.2, dtype=np.float32)

    def lines(count: int, width: float, heights: float) -> Frame:
        centres = rng.uniform(-size / 2, size / 2, (count, 1)).astype(np.float32)
        return heights ** -rng.random(count) @ bell((samples - centres) * (FWHM / width))

    width = log_uniform(rng, 1.6, 5)
    emission = np.interp(u, samples, lines(int(rng.integers(1, 7)), width, 100))
    absorption = np.exp(-2 * np.interp(u, samples, lines(int(rng.integers(8)), width, 10)))
    traces = np.interp(v, samples, lines(int(rng.integers(1, 4)), log_uniform(rng, 1.7, 9), 10))
    slit = 1 / (1 + np.exp(np.clip(2 * (abs(v) - rng.uniform(0.1, 1) * size), -30, 30)))
    bright = [noise * log_uniform(rng, 3, 1500) * (rng.random() < 0.7) for _ in range(3)]
    light = absorption * (level + bright[0] * traces) + emission * (
        bright[1] * slit + bright[2] * traces
    )
    return Scene(light.astype(np.float32), instrument="spectrograph")


def fibres(rng: Rng, size: int) -> Scene:
    """The close, parallel traces of a spectrograph's fibres or orders, each of its own strength."""
    level, noise = _background(rng, 1, 500)
    u, v = axes(rng, size, aligned=0.9)
    width = log_uniform(rng, 1.7, 4.5)
    place = (u + rng.normal(0, 3e-4) * v * v) / (spacing := width * log_uniform(rng, 1.6, 6))
    index = np.floor(place).astype(int)
    part, index = place - index, index - index.min()
    count, along = int(index.max()) + 2, (v - v.min()).astype(int)
    colours = spectra(rng, count, int(along.max()) + 1) ** (rng.random() < 0.5)
    colours *= log_uniform(rng, 1.2, 30) ** -rng.random((count, 1)) / colours.mean()
    light = sum(
        colours[index + k, along] * bell((part - k) * spacing * FWHM / width) for k in (0, 1)
    )
    return Scene(
        np.asarray(level + noise * log_uniform(rng, 20, 3000) * light), instrument="spectrograph"
    )


def spectral_map(rng: Rng, size: int) -> Scene:
    """A spectrum in each row or column, with no blur between them."""
    return Scene(np.rot90(spectra(rng, size, size), int(rng.integers(4))).copy())


def sinogram(rng: Rng, size: int) -> Scene:
    """The sinusoids of grains, pores and fibres: thin, dense and crossing."""
    u, v = axes(rng, size, aligned=0.8)
    period, depth = log_uniform(rng, 25, 250), blank(size)
    thinnest, strength = log_uniform(rng, 0.5, 2), log_uniform(rng, 0.03, 0.7)
    round_grains = 0.15 if rng.random() < 0.65 else 0.9
    for _ in range(round(log_uniform(rng, 2, 24))):
        swing, phase = rng.uniform(0, 1.6) * period, rng.uniform(0, 2 * math.pi)
        centre = rng.uniform(-0.5, 0.5) * size - swing * math.sin(phase)
        offset = u - centre - swing * np.sin(v / period + phase)
        if rng.random() < round_grains:
            depth += rng.random() * (1.15 - round_grains) * _chord(offset / log_uniform(rng, 3, 60))
        else:
            sign = -0.5 if rng.random() < 0.2 else 1
            depth += (
                sign
                * strength
                * rng.uniform(0.3, 1)
                * bell(offset / (thinnest * rng.uniform(1, 1.6)))
            )
    return Scene(log_uniform(rng, 300, 1e5) * np.exp(-depth), instrument="tomograph")


def radiograph(rng: Rng, size: int) -> Scene:
    """The shadows of plates, rods, balls, wires and grids, with bright fringes at their edges."""
    depth = 0.1 * rng.random() * fractal(rng, size, 1.0)
    for _ in range(rng.integers(5)):
        (u, v), kind = _shifted(rng, size, aligned=0.4), rng.integers(5)
        extent = log_uniform(rng, 2.5, 50)
        if kind == 0:
            shape = np.clip(u, 0, 1)
        elif kind == 1:
            shape = _chord(u / (extent / 2))
        elif kind == 2:
            shape = _chord(np.hypot(u, v) / extent)
        else:
            shape = np.clip(extent - abs(u), 0, 1) * np.clip(rng.uniform(4, 40) - abs(v), 0, 1)
            if kind == 4:
                shape *= np.sin(u * rng.uniform(0.4, 1.4)) > 0
        depth += log_uniform(rng, 0.1, 3) * shape
    light = blur(np.exp(-depth), log_uniform(rng, 0.55, 2))
    if rng.random() < 0.25:
        light = np.maximum(light + rng.uniform(0.3, 2) * (light - blur(light, 1.2)), 0)
    light *= log_uniform(rng, 30, 6e4)
    if rng.random() < 0.5:
        return Scene(light, instrument="scintillator")
    # Gamma hits in a scintillator: soft like stars, but lopsided.
    count, width = _number(rng, size, 2, 14), log_uniform(rng, _SHARPEST_STAR, 3) / FWHM
    centres = np.tile(rng.uniform(0, size, (count, 2)), (2, 1)) + rng.normal(0, 0.7, (2 * count, 2))
    heights = np.tile(log_uniform(rng, 2, 100) ** rng.random(count), 2) * rng.random(2 * count)
    hits = spots(size, centres, heights, (width, width), 0, 0.3 * rng.random())
    return Scene(light, 6 * math.sqrt(light.mean() + 1) * hits, instrument="scintillator")


def sparse_counts(rng: Rng, size: int) -> Scene:
    """Stained cells or a weak beam, at so few counts that many pixels or most are empty."""
    cells = field(rng, size, log_uniform(rng, 1.2, 8)) - rng.uniform(0, 2.2)
    stain = np.clip(cells * log_uniform(rng, 1, 8), 0, 1)
    stain *= np.exp(rng.uniform(0, 1.1) * field(rng, size, log_uniform(rng, 0.6, 4)))
    return Scene(log_uniform(rng, 0.003, 1) + log_uniform(rng, 0.1, 80) * stain)


def tissue(rng: Rng, size: int) -> Scene:
    """Crowded nuclei of very different brightness, with a grainy stain, as in mass cytometry."""
    radius, stain = log_uniform(rng, 2, 6), blank(size)
    rows, columns = np.ogrid[:size, :size]
    for y, x in rng.uniform(
        0, size, (round(log_uniform(rng, 0.03, 0.3) * (size / radius) ** 2), 2)
    ):
        distance = np.hypot((rows - y) * rng.uniform(0.7, 1.4), columns - x)
        nucleus = (radius * rng.uniform(0.7, 1.3) - distance).clip(0, 1)
        np.maximum(stain, nucleus * rng.lognormal(0, 0.8), out=stain)
    grain = np.exp(rng.uniform(0.1, 0.4) * normal(rng, size))
    return Scene(log_uniform(rng, 2, 40) * (log_uniform(rng, 0.03, 0.4) + stain) * grain)


def microscopy(rng: Rng, size: int) -> Scene:
    """Fluorescent filaments, membranes, nuclei and vesicles."""
    level, noise = _background(rng, 0.2, 1000)
    width, cells = log_uniform(rng, 1.7, 4), field(rng, size, rng.uniform(4, 12))
    bodies = (cells > 0.7) * np.exp(0.5 * field(rng, size, 1.5)) * (rng.random() < 0.6)
    bodies += bell(cells * 12) * (rng.random() < 0.3)
    light = level + noise * log_uniform(rng, 3, 200) * blur(bodies, width / FWHM)
    for _ in range(rng.integers(4)):
        points = path(rng, size, log_uniform(rng, 8, 120), 0.1 * rng.random(), 0.7)
        heights = np.full(len(points), noise * log_uniform(rng, 2, 100))
        light += spots(size, points, heights, (max(width, 2.1) / FWHM,) * 2)
    return Scene(light, point_sources(rng, size, _number(rng, size, 1, 20), 2 * noise, width))


def terrain(rng: Rng, size: int) -> Scene:
    """Hills, ridges, river beds and lakes."""
    land = fractal(rng, size, rng.uniform(0.8, 2.5))
    if rng.random() < 0.5:
        land += rng.normal() * abs(fractal(rng, size, rng.uniform(1.2, 2)))
    if rng.random() < 0.3:
        land += rng.normal(0, 0.3) * bell(fractal(rng, size, 2) * rng.uniform(6, 15))
    if rng.random() < 0.2:
        land = np.maximum(land, rng.uniform(-1, 0.5))
    return Scene((land - land.min()) * log_uniform(rng, 2, 1000), counted=False)


def depth_map(rng: Rng, size: int) -> Scene:
    """Tilted surfaces with perfectly sharp steps between them."""
    depth = axes(rng, size)[0] * rng.normal(0, 0.003)
    for _ in range(rng.integers(1, 5)):
        u, v = _shifted(rng, size, aligned=0.4)
        u, v = u / log_uniform(rng, 3, 50), v / log_uniform(rng, 5, 50)
        radius = np.hypot(u, v) if rng.random() < 0.6 else np.maximum(abs(u), abs(v))
        inside = radius < 1 + (0.2 * field(rng, size, 6) if rng.random() < 0.3 else 0)
        depth = np.where(inside, rng.normal() + rng.normal(0, 0.05) * u, depth)
    light = (depth - depth.min()) * log_uniform(rng, 20, 3000)
    return Scene(light, counted=False, instrument="depth camera")


def smooth(rng: Rng, size: int) -> Scene:
    """A temperature, a beam profile, a flat field or a dark frame."""
    shape: Frame = field(rng, size, log_uniform(rng, 2, 40))
    shape = np.exp(shape * rng.uniform(0.3, 2)) if rng.random() < 0.4 else shape - shape.min()
    level = _background(rng, 1, 3e4)[0]
    return Scene(level + log_uniform(rng, 0.1, 1e4) * shape, counted=rng.random() < 0.6)


def fringes(rng: Rng, size: int) -> Scene:
    """Interference fringes, lattice images and laser speckle."""
    if rng.random() < 0.3:
        grain = log_uniform(rng, 1, 3)
        pattern: Frame = field(rng, size, grain) ** 2 + field(rng, size, grain) ** 2
    else:
        pattern = blank(size) + 1
        for _ in range(rng.integers(1, 3)):
            phase = axes(rng, size, 0.3)[0] * log_uniform(rng, 0.2, 2) + 3 * field(rng, size, 20)
            pattern *= (0.5 + 0.5 * np.sin(phase)) ** int(rng.integers(1, 3))
    envelope = np.exp(rng.uniform(0, 1.5) * field(rng, size, 15))
    return Scene(log_uniform(rng, 5, 2e4) * (log_uniform(rng, 0.01, 3) + pattern * envelope))


def photographed(rng: Rng, crop: Frame) -> Scene:
    """A square picture in [0, 1], as stored or in linear light."""
    if rng.random() < 0.4:
        return Scene(255 * crop, counted=False)
    return Scene(
        log_uniform(rng, 10, 6e4) * blur(crop, rng.uniform(0.2, 0.8)) ** rng.uniform(1, 2.2)
    )


#: Each kind of scene, and how often it is drawn.
SCENES: dict[Callable[[Rng, int], Scene], float] = {
    sky: 8,
    telescope: 31,
    powder: 16,
    crystal: 3,
    spectrum: 4,
    fibres: 6,
    spectral_map: 1.5,
    sinogram: 9,
    radiograph: 11,
    sparse_counts: 17,
    tissue: 6,
    microscopy: 5,
    terrain: 5,
    depth_map: 8,
    smooth: 6,
    fringes: 2.5,
}


def _background(rng: Rng, low: float, high: float) -> tuple[float, float]:
    """A level in counts, and its noise."""
    level = log_uniform(rng, low, high)
    return level, math.sqrt(level + 1)


def _number(rng: Rng, size: int, low: float, high: float) -> int:
    """From `low` to `high` for every 80×80 pixels."""
    return math.ceil(log_uniform(rng, low, high) * size * size / 6400)


def _shifted(rng: Rng, size: int, aligned: float = 0.0) -> tuple[Frame, Frame]:
    u, v = axes(rng, size, aligned)
    return u + rng.uniform(-0.5, 0.5) * size, v + rng.uniform(-0.5, 0.5) * size


def _chord(radius: Frame) -> Frame:
    return np.sqrt(np.maximum(1 - radius * radius, 0))
