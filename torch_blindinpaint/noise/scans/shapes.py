"""The shapes of marks on film and prints, drawn as a map of their opacity.

Lengths are in the pixels of a picture of about one megapixel. The sizes of dust, dirt and hairs
follow the outlines that Ivanova, Williamson and Henderson (2023) traced on real scans.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from torch_blindinpaint.noise.scans.sheet import (
    Points,
    Rng,
    Sheet,
    log_uniform,
    path_through,
    scatter,
    wander,
)

_WIDEST_CRACK = 20  # in pixels at any scale: in a crop, a wider one looks like a highlight


def dust(sheet: Sheet, rng: Rng) -> None:
    """Specks of up to four pixels, in places gathered into clouds."""
    places, size = sheet.places(1, 60), log_uniform(rng, 0.4, 1.2)
    if len(places) > 5 and rng.random() < 0.45:
        centres = rng.choice(places[: 1 + len(places) // 12], len(places) // 2)
        cloud = centres + rng.uniform(2.5, 10) * scatter(len(centres), rng)
        places = np.concatenate((places[: len(places) - len(cloud)], cloud))
    draw_specks(sheet, places, size * rng.lognormal(0, 0.35, len(places)), rng)


def dirt(sheet: Sheet, rng: Rng) -> None:
    """Ragged flakes, shards and grit of up to about 14 pixels, with crumbs beside them."""
    places = sheet.places(0.5, 5)
    for place in places:
        radius = 1.1 * 6.5 ** (rng.random() ** 1.8)
        _flake(sheet, place, radius, log_uniform(rng, 0.3, 1.6), rng)
    crumbs = np.repeat(places, rng.integers(0, 3, len(places)))
    crumbs += 5 * scatter(len(crumbs), rng)
    draw_specks(sheet, crumbs, rng.uniform(0.4, 1, len(crumbs)), rng)


def hairs(sheet: Sheet, rng: Rng) -> None:
    """Fibres and hairs: short hooks, long curves with kinks, and tangles."""
    for place in sheet.places(0.4, 4):
        length, width = log_uniform(rng, 4, 200), log_uniform(rng, 0.5, 2.8)
        draw_hair(sheet, place, length, width, log_uniform(rng, 0.25, 1.6), rng)
        if rng.random() < 0.08:  # lint: several fibres that are caught in each other
            for offset in 4 * scatter(int(rng.integers(1, 5)), rng):
                draw_hair(sheet, place + offset, rng.uniform(15, 90), 0.7 * width, 1, rng)


def scratches(sheet: Sheet, rng: Rng) -> None:
    """Long, thin and nearly straight. Most run along the film, and fade in and out."""
    direction, is_parallel = _direction(rng), rng.random() < 0.7
    for place in sheet.places(0.6, 4, spanning=True):
        length = log_uniform(rng, 50, 900)
        count = 8 + int(length / 7)
        angle = direction + rng.normal(0, 0.006) if is_parallel else rng.uniform(0, np.pi)
        bend = rng.uniform(0, 0.01 if is_parallel else 0.15) * wander(count, 25, rng)
        opacity = _flicker(count, log_uniform(rng, 0.1, 0.85), 0.5, rng) * _taper(count)
        path = path_through(place, angle + bend, length / count)
        sheet.stroke(path, log_uniform(rng, 0.5, 1.9), opacity)


def dashes(sheet: Sheet, rng: Rng) -> None:
    """Short scratches that share a direction, some of them broken into dots."""
    direction = _direction(rng)
    for place in sheet.places(1, 12):
        length = log_uniform(rng, 3, 60)
        count = 4 + int(length / 2)
        angles = direction + rng.normal(0, 0.03) + rng.normal(0, 0.04) * np.linspace(-1, 1, count)
        opacity = _flicker(count, log_uniform(rng, 0.15, 1.2), 0.4, rng) * _taper(count)
        if rng.random() < 0.3:
            opacity *= rng.random(count) < 0.6
        path = path_through(place, angles, length / count)
        sheet.stroke(path, log_uniform(rng, 0.5, 1.7), opacity)


def cracks(sheet: Sheet, rng: Rng) -> None:
    """Cracks and creases in a print: jagged, uneven in width, with branches and lost flakes."""
    widest = min(12, _WIDEST_CRACK / sheet.scale)
    for place in sheet.places(0.7, 1.8, spanning=True):
        length, width = log_uniform(rng, 60, 500), log_uniform(rng, 0.9, widest)
        path = _crack(sheet, place, _direction(rng) + rng.normal(0, 0.3), length, width, rng)
        for fork in rng.choice(path, rng.integers(0, 5)):
            angle, length = rng.uniform(0, 2 * np.pi), log_uniform(rng, 8, 70)
            centre = fork + length / 2 * np.exp(1j * angle)
            _crack(sheet, centre, angle, length, rng.uniform(0.6, 1 + width / 3), rng)
        for flake in rng.choice(path, rng.integers(0, 12)):
            radius = rng.uniform(0.5, 1 + 0.7 * width)
            _flake(sheet, flake + 0.7 * width * scatter(1, rng)[0], radius, 1.2, rng)


def draw_specks(
    sheet: Sheet, places: Points, radii: NDArray, rng: Rng, opacity: float | None = None
) -> None:
    """Irregular, roundish specks. Unless an `opacity` is given, each has its own."""
    count, corners = len(places), np.exp(2j * np.pi * np.arange(8) / 8)
    outlines = corners * rng.lognormal(0, rng.uniform(0.1, 0.4), (count, 8))
    stretch = rng.lognormal(0, 0.3, (count, 1))
    outlines = outlines.real * stretch + 1j * outlines.imag / stretch
    outlines *= (radii * np.exp(2j * np.pi * rng.random(count)))[:, None]
    opacities = 1.3 * rng.uniform(0.1, 0.5) ** rng.random(count)
    for outline, own in zip(outlines + places[:, None], opacities.tolist(), strict=True):
        sheet.blot(outline, own if opacity is None else opacity)


def draw_hair(
    sheet: Sheet, place: complex, length: float, width: float, opacity: float, rng: Rng
) -> None:
    """One fibre through `place`. A long one may be tangled, and any may have kinks and knots."""
    count = 4 + int(length / 2.5)
    is_tangled = length > 50 and rng.random() < 0.3
    bend = rng.uniform(0.25, 0.65) if is_tangled else rng.uniform(0.3, 3.5) / count**0.9
    turns = bend * (wander(count, 7, rng) + rng.normal(0, 0.5))
    turns += rng.normal(0, 0.9, count) * (rng.random(count) < rng.choice([0, 0.04, 0.08]))
    path = path_through(place, rng.uniform(0, 2 * np.pi) + turns.cumsum(), length / count)
    widths = width * np.exp(rng.uniform(0.03, 0.3) * wander(count, 4, rng))
    if rng.random() < 0.4:
        widths *= _taper(count)
    sheet.stroke(path, widths, _flicker(count, opacity, 0.35, rng))
    if rng.random() < 0.2:
        _flake(sheet, rng.choice([path[0], rng.choice(path)]), 1.2 * width, opacity, rng)


def _flake(sheet: Sheet, place: complex, radius: float, opacity: float, rng: Rng) -> None:
    """A shard with a few corners, or a ragged blob. Clear grit shows mostly at its rim."""
    count = int(rng.integers(4, 8) if rng.random() < 0.35 else rng.integers(10, 22))
    angles = 2 * np.pi * (np.arange(count) + rng.uniform(-0.3, 0.3, count)) / count
    ragged = 0.2 * wander(count, 3, rng) + rng.normal(0, rng.uniform(0.03, 0.22), count)
    stretch = rng.lognormal(0, 0.42)
    outline = radius * np.exp(ragged) * (np.cos(angles) * stretch + 1j * np.sin(angles) / stretch)
    outline = place + outline * np.exp(2j * np.pi * rng.random())
    if rng.random() < 0.25:
        sheet.blot(outline, opacity * rng.uniform(0.15, 0.6))
        rim = np.append(outline, outline[0])
        sheet.stroke(rim, rng.uniform(0.4, 1), _flicker(len(rim), opacity, 0.5, rng))
    else:
        sheet.blot(outline, opacity)


def _crack(
    sheet: Sheet, place: complex, angle: float, length: float, width: float, rng: Rng
) -> Points:
    count = 4 + int(length / rng.uniform(1.3, 3.5))
    angles = angle + rng.uniform(0.03, 0.4) * wander(count, 12, rng)
    angles += rng.normal(0, rng.uniform(0.05, 0.5), count)
    path = path_through(place, angles, length / count)
    widths = width * np.exp(rng.uniform(0.15, 0.5) * wander(count, 3, rng)) * _taper(count)
    opacity = rng.uniform(0.4, 1.5)
    if width < 3:
        sheet.stroke(path, widths.clip(0.3, 6), _flicker(count, opacity, 0.3, rng))
        return path
    # The emulsion has come off between two torn edges, and shows the paper.
    across = 0.5j * np.exp(1j * angle) * widths.clip(0.3, 18)
    left, right = (path + side * across * rng.lognormal(0, 0.25, count) for side in (1, -1))
    sheet.blot(np.concatenate((left, right[::-1])), opacity)
    if rng.random() < 0.5:  # the fold itself, in which dirt has gathered
        sheet.stroke(path, rng.uniform(0.5, 1.5), _flicker(count, 0.45 * opacity, 0.4, rng))
    return path


def _direction(rng: Rng) -> float:
    if rng.random() < 0.25:
        return rng.uniform(0, np.pi)
    return int(rng.integers(2)) * np.pi / 2 + rng.normal(0, 0.015)


def _flicker(count: int, mean: float, most: float, rng: Rng) -> NDArray:
    """An opacity that varies along a line, both slowly and from point to point."""
    slow, fast = rng.uniform(0, most, 2)
    return mean * np.exp(slow * wander(count, 8, rng) + fast * rng.standard_normal(count))


def _taper(count: int) -> NDArray:
    return np.sin(np.pi * (np.arange(count) + 1) / count).clip(min=0.05) ** 0.5


SHAPES: dict[str, Callable[[Sheet, Rng], None]] = {
    draw.__name__: draw for draw in (dust, dirt, hairs, scratches, dashes, cracks)
}
