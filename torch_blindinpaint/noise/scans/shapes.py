"""The shapes of marks on film and prints, drawn as a map of their opacity.

Lengths are in the pixels of a picture of about one megapixel. The sizes of dust, dirt and hairs
follow the outlines that Ivanova, Williamson and Henderson (2023) traced on real scans.
"""

import math
from collections.abc import Callable
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw

from torch_blindinpaint.noise.marks import Planes, Rng

Points = NDArray[np.complex128]  # x + iy

_AREA = 128**2  # counts are given for this many pixels


class Sheet:
    """A canvas that is finer than the picture, so that marks may be narrower than a pixel."""

    def __init__(self, height: int, width: int, scale: float, amount: float, rng: Rng) -> None:
        self.fine = max(1, round(4 / scale))
        self.canvas = Image.new("L", (width * self.fine, height * self.fine))
        self.pen, self.zoom = ImageDraw.Draw(self.canvas), self.fine * scale
        self.size, self.amount, self.rng = (width / scale, height / scale), amount, rng

    def places(self, least: float, most: float, spanning: bool = False) -> Points:
        """Random places. Marks that span the picture grow in number with its side, not its area."""
        share = max(math.prod(self.size) / _AREA, 0.5) ** (0.5 if spanning else 1)
        count = int(self.amount * share * log_uniform(self.rng, least, most) + self.rng.random())
        return self.rng.random((count, 2)) @ np.array([self.size[0], 1j * self.size[1]])

    def blot(self, outline: Points, opacity: float) -> None:
        self.pen.polygon((self.zoom * outline).view(float).tolist(), round(255 * min(opacity, 1)))

    def stroke(self, path: Points, width: NDArray | float, opacity: NDArray | float) -> None:
        """A line whose width and opacity may differ from point to point."""
        wanted = self.zoom * np.broadcast_to(width, path.shape)
        widths = wanted.round().clip(min=1)
        tones = (255 * np.clip(opacity * wanted / widths, 0, 1)).astype(int)
        points = (self.zoom * path).view(float).reshape(-1, 2).tolist()
        for (a, b), wide, tone in zip(pairwise(points), widths, tones.tolist(), strict=False):
            self.pen.line(a + b, tone, int(wide))
            if wide > 4:
                self.pen.circle(a, wide / 2 - 0.5, tone)

    def opacity(self) -> Planes:
        return np.asarray(self.canvas.reduce(self.fine), np.float32) / np.float32(255)


def log_uniform(rng: Rng, least: float, most: float) -> float:
    return least * (most / least) ** rng.random()


def dust(sheet: Sheet, rng: Rng) -> None:
    """Specks of up to four pixels, in places gathered into clouds."""
    places, size = sheet.places(2, 70), log_uniform(rng, 0.4, 1.1)
    if len(places) > 5 and rng.random() < 0.45:
        centres = rng.choice(places[: 1 + len(places) // 12], len(places) // 2)
        cloud = centres + rng.uniform(2.5, 10) * _scatter(len(centres), rng)
        places = np.concatenate((places[: len(places) - len(cloud)], cloud))
    _blots(sheet, places, size * rng.lognormal(0, 0.35, len(places)), rng)


def dirt(sheet: Sheet, rng: Rng) -> None:
    """Ragged flakes of up to about eight pixels, with crumbs beside them."""
    places = sheet.places(0.7, 5)
    _blots(sheet, places, rng.uniform(1.2, 2, len(places)) ** rng.uniform(1, 2), rng)
    crumbs = np.repeat(places, rng.integers(0, 3, len(places)))
    _blots(sheet, crumbs + 4 * _scatter(len(crumbs), rng), rng.uniform(0.4, 1, len(crumbs)), rng)


def hairs(sheet: Sheet, rng: Rng) -> None:
    """Fibres and hairs: short hooks, long curves with kinks, and tangles."""
    for place in sheet.places(0.7, 5):
        length, is_tangled = log_uniform(rng, 4, 90), rng.random() < 0.12
        length = rng.uniform(60, 220) if is_tangled else length
        count = 4 + int(length / 2)
        bend = rng.uniform(0.25, 0.6) if is_tangled else rng.uniform(0.3, 3) / count**0.9
        turns = bend * (_wander(count, 7, rng) + rng.normal(0, 0.5))
        turns += rng.normal(0, 0.9, count) * (rng.random(count) < 0.04)
        path = _path(place, rng.uniform(0, 2 * np.pi) + turns.cumsum(), length / count)
        width = log_uniform(rng, 0.5, 2.2) * np.exp(0.15 * _wander(count, 4, rng))
        sheet.stroke(path, width, _flicker(count, log_uniform(rng, 0.25, 1.4), 0.35, rng))


def scratches(sheet: Sheet, rng: Rng) -> None:
    """Long, thin and nearly straight. Most run along the film, and fade in and out."""
    direction, is_parallel = _direction(rng), rng.random() < 0.7
    for place in sheet.places(0.8, 4, spanning=True):
        length = log_uniform(rng, 50, 700)
        count = 8 + int(length / 7)
        angle = direction + rng.normal(0, 0.006) if is_parallel else rng.uniform(0, np.pi)
        bend = rng.uniform(0, 0.01 if is_parallel else 0.15) * _wander(count, 25, rng)
        opacity = _flicker(count, log_uniform(rng, 0.1, 0.85), 0.5, rng) * _taper(count)
        path = _path(place, angle + bend, length / count)
        sheet.stroke(path, log_uniform(rng, 0.5, 1.7), opacity)


def dashes(sheet: Sheet, rng: Rng) -> None:
    """Short scratches that share a direction, some of them broken into dots."""
    direction = _direction(rng)
    for place in sheet.places(1.5, 14):
        length = log_uniform(rng, 3, 60)
        count = 4 + int(length / 1.5)
        angles = direction + rng.normal(0, 0.03) + rng.normal(0, 0.04) * np.linspace(-1, 1, count)
        opacity = _flicker(count, log_uniform(rng, 0.15, 1.2), 0.4, rng) * _taper(count)
        if rng.random() < 0.3:
            opacity *= rng.random(count) < 0.6
        sheet.stroke(_path(place, angles, length / count), log_uniform(rng, 0.5, 1.7), opacity)


def cracks(sheet: Sheet, rng: Rng) -> None:
    """Cracks and creases in a print: jagged, uneven in width, with branches and lost flakes."""
    for place in sheet.places(0.8, 2.2, spanning=True):
        length, width = log_uniform(rng, 60, 400), log_uniform(rng, 0.9, 6.5)
        path = _crack(sheet, place, _direction(rng) + rng.normal(0, 0.3), length, width, rng)
        for fork in rng.choice(path, rng.integers(0, 4)):
            angle, length = rng.uniform(0, 2 * np.pi), log_uniform(rng, 8, 70)
            centre = fork + length / 2 * np.exp(1j * angle)
            _crack(sheet, centre, angle, length, rng.uniform(0.6, 1 + width / 3), rng)
        flakes = rng.choice(path, rng.integers(0, 10))
        flakes += width * _scatter(len(flakes), rng)
        _blots(sheet, flakes, rng.uniform(0.5, 1 + width / 3, len(flakes)), rng)


def _crack(
    sheet: Sheet, place: complex, angle: float, length: float, width: float, rng: Rng
) -> Points:
    count = 4 + int(length / 3)
    angles = angle + rng.uniform(0.03, 0.4) * _wander(count, 12, rng)
    path = _path(place, angles + rng.normal(0, rng.uniform(0.05, 0.5), count), length / count)
    widths = width * np.exp(rng.uniform(0.15, 0.5) * _wander(count, 2, rng)) * _taper(count)
    sheet.stroke(path, widths.clip(0.3, 9), _flicker(count, rng.uniform(0.35, 1.3), 0.3, rng))
    return path


def _blots(sheet: Sheet, places: Points, radii: NDArray, rng: Rng) -> None:
    count, corners = len(places), np.exp(2j * np.pi * np.arange(8) / 8)
    outlines = corners * rng.lognormal(0, rng.uniform(0.1, 0.4), (count, 8))
    stretch = rng.lognormal(0, 0.3, (count, 1))
    outlines = outlines.real * stretch + 1j * outlines.imag / stretch
    outlines *= (radii * np.exp(2j * np.pi * rng.random(count)))[:, None]
    opacities = 1.3 * rng.uniform(0.1, 0.5) ** rng.random(count)
    for outline, opacity in zip(outlines + places[:, None], opacities.tolist(), strict=True):
        sheet.blot(outline, opacity)


def _direction(rng: Rng) -> float:
    if rng.random() < 0.25:
        return rng.uniform(0, np.pi)
    return int(rng.integers(2)) * np.pi / 2 + rng.normal(0, 0.015)


def _path(centre: complex, angles: NDArray, step: float) -> Points:
    path = step * np.exp(1j * angles).cumsum()
    return path - path[len(path) // 2] + centre


def _scatter(count: int, rng: Rng) -> Points:
    return rng.standard_normal(2 * count).view(complex)


def _wander(count: int, period: float, rng: Rng) -> NDArray:
    """Noise of about unit size that changes over `period` points."""
    knots = rng.standard_normal(int(count / period) + 3)
    return np.interp(np.arange(count) / period + rng.random(), np.arange(len(knots)), knots)


def _flicker(count: int, mean: float, most: float, rng: Rng) -> NDArray:
    slow, fast = rng.uniform(0, most, 2)
    return mean * np.exp(slow * _wander(count, 8, rng) + fast * rng.standard_normal(count))


def _taper(count: int) -> NDArray:
    return np.sin(np.pi * (np.arange(count) + 1) / count).clip(min=0.05) ** 0.5


SHAPES: dict[str, Callable[[Sheet, Rng], None]] = {
    draw.__name__: draw for draw in (dust, dirt, hairs, scratches, dashes, cracks)
}
