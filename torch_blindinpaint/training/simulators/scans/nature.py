"""Natural things that look like marks and must stay: twigs, grass, birds, drops and faces."""

import numpy as np

from torch_blindinpaint.noise.scans.painting import blurred
from torch_blindinpaint.noise.scans.sheet import Planes, Rng, Sheet, log_uniform, scatter, wander
from torch_blindinpaint.training.simulators.scans.drawing import (
    anywhere,
    blank_sky,
    clouds,
    colour,
    grid,
    oval,
)


def twigs(picture: Planes, rng: Rng) -> Planes:
    """Branches that reach in from outside the picture, fork, and thin out to twigs with buds."""
    height, width = picture.shape[1:]
    picture = blank_sky(picture, rng) if rng.random() < 0.65 else picture
    sheet, middle = Sheet(height, width, rng, scale=1.3), complex(width, height) / 2.6
    crooked, step = rng.uniform(0.04, 0.3), log_uniform(rng, 3, 8)
    bud = log_uniform(rng, 0.8, 4) * (rng.random() < 0.35)
    branches = []
    for angle in rng.uniform(0, 2 * np.pi) + rng.normal(0, 0.7, rng.integers(1, 5)):
        root = middle - 1.25 * abs(middle) * np.exp(1j * angle)
        reach = abs(middle) * rng.uniform(0.9, 2.2)
        branches.append((root, angle + rng.normal(0, 0.3), reach, log_uniform(rng, 1.5, 9)))
    for _ in range(int(log_uniform(rng, 8, 70))):
        if not branches:
            break
        root, angle, length, thickness = branches.pop(0)
        count = 3 + int(length / step)
        angles = angle + rng.normal(0, crooked, count) + 0.2 * wander(count, 6, rng)
        path = root + length / count * np.append(0, np.exp(1j * angles[1:]).cumsum())
        widths = np.linspace(thickness, max(0.35, 0.25 * thickness), count)
        sheet.stroke(path, widths, 1.0)
        if bud and thickness < 2.5:
            turn = np.exp(1j * angles[-1])
            sheet.blot(oval(path[-1], bud * rng.uniform(1, 2), bud * 0.7, turn), 1)
        for fork in rng.integers(count // 5, count, rng.integers(2, 6) * (length > 10)):
            aside = angles[fork] + rng.choice([-1, 1]) * rng.uniform(0.3, 1.1)
            branches.append((path[fork], aside, length * rng.uniform(0.2, 0.6), 0.7 * widths[fork]))
    cover = sheet.opacity()
    if cover.mean() < 0.03:  # a lone tip at the picture's edge would look like a hair
        return twigs(picture, rng) if rng.random() < 0.8 else picture
    tone = rng.uniform(0.02, 0.35) if rng.random() < 0.8 else rng.uniform(0.6, 1)
    bark = tone * colour(1, 0.9, 0.8) * (1 + 0.2 * clouds(picture, 6, rng))
    return picture + rng.uniform(0.6, 1) * cover * (bark - picture)


def strands(picture: Planes, rng: Rng) -> Planes:
    """Grass, whiskers or stray hair: tapering strands that grow out of one mass."""
    height, width = picture.shape[1:]
    picture = blank_sky(picture, rng) if rng.random() < 0.4 else picture
    sheet, radius = Sheet(height, width, rng, scale=1.3), log_uniform(rng, 20, 300)
    facing = rng.uniform(0, 2 * np.pi)
    centre = anywhere(picture, rng) / 1.3 - radius * np.exp(1j * facing)
    sheet.blot(oval(centre, radius, radius), 0.9)
    length, wide = log_uniform(rng, 12, 90), log_uniform(rng, 0.5, 2.5)
    comb, curl = rng.normal(0, 0.6), rng.uniform(0.02, 0.2)
    for angle in facing + rng.normal(0, min(1, 50 / radius), int(log_uniform(rng, 10, 60))):
        angles = angle + comb + rng.normal(0, 0.25) + rng.normal(0, curl) * np.arange(9)
        path = length * rng.lognormal(0, 0.4) / 9 * np.exp(1j * angles).cumsum()
        root = centre + (radius - length / 2) * np.exp(1j * angle)
        sheet.stroke(root + path, wide * np.linspace(1, 0.3, 9), rng.uniform(0.6, 1))
    tone = rng.uniform(0.6, 1) if rng.random() > picture.mean() else rng.uniform(0.02, 0.3)
    paint = tone * colour(*rng.uniform(0.6, 1, 3)) * (1 + 0.15 * clouds(picture, 4, rng))
    return picture + sheet.opacity() * (paint - picture)


def birds(picture: Planes, rng: Rng) -> Planes:
    """A flock in the sky, each bird a body between two bent wings."""
    picture, sheet = blank_sky(picture, rng), Sheet(picture.shape[1], picture.shape[2], rng)
    span, heading = log_uniform(rng, 4, 16), rng.normal(0, 0.3)
    for place in anywhere(picture, rng) + 50 * scatter(int(log_uniform(rng, 2, 20)), rng):
        turn = span * rng.uniform(0.7, 1.2) * np.exp(1j * (heading + rng.normal(0, 0.2)))
        lift = rng.uniform(-0.3, 0.7)
        for side in (-1, 1):
            wing = np.array([0, 0.45 * side - 0.6j * lift - 0.1j, side - 0.7j * lift])
            sheet.stroke(place + turn * wing, span * np.array([0.22, 0.12, 0.1]), 1.0)
        sheet.blot(oval(place, 0.16, 0.28, turn * np.exp(1j * rng.normal(0, 0.6))), 1)
    return picture * (1 - rng.uniform(0.5, 0.95) * sheet.opacity())


def drops(picture: Planes, rng: Rng) -> Planes:
    """Drops and bubbles: smooth ovals with a dark rim and a highlight, all lit from one side."""
    picture = blank_sky(picture, rng) if rng.random() < 0.4 else picture
    rims, lights = (Sheet(picture.shape[1], picture.shape[2], rng) for _ in range(2))
    size, sun = log_uniform(rng, 2, 8), rng.uniform(0, 2 * np.pi)
    for place in rims.places(2, 12):
        radius = size * rng.lognormal(0, 0.4)
        outline = oval(place, radius * rng.uniform(1, 1.6), radius, np.exp(0.4j * rng.normal()))
        shade = 1 + 0.6 * np.cos(np.angle(outline - place) - sun)
        rims.stroke(outline, 0.25 * radius * shade, 0.55 * shade)
        lights.blot(oval(place - 0.4 * radius * np.exp(1j * sun), radius / 4, radius / 5), 1)
    picture = picture * (1 - rng.uniform(0.4, 1) * rims.opacity())
    return picture + rng.uniform(0.4, 1) * lights.opacity() * (1 - picture)


def eyes(picture: Planes, rng: Rng) -> Planes:
    """A pair of eyes with brows, each with a catchlight on its iris."""
    picture, (y, x) = _skin(picture, rng), grid(picture)
    radius, turn = log_uniform(rng, 2, 18), complex(np.exp(1j * rng.normal(0, 0.25)))
    middle = rng.uniform(0.3, 0.7) * x.size + 1j * rng.uniform(0.2, 0.8) * y.size
    light, gaze = rng.normal(0, 0.25) - 0.3j, rng.normal(0, 0.3) - 0.2j
    iris, white = rng.uniform(0.03, 0.35) * colour(*rng.uniform(0.6, 1, 3)), rng.uniform(0.8, 1.3)
    glint, power = max(0.55, radius * rng.uniform(0.08, 0.22)) / radius, rng.uniform(0.5, 1.6)
    for side in (-1, 1):
        z = (x + 1j * y - middle) / turn / radius - 5 * side
        lid = 0.9 - 0.17 * z.real**2 - np.abs(z.imag)
        opening, pupil = (lid * radius).clip(0, 1), np.abs(z - gaze)
        ball = white * picture.mean()
        ball = ball + ((1 - pupil) * radius).clip(0, 1) * (iris * (pupil > 0.4) - ball)
        ball = ball + power * np.exp(-((np.abs(z - gaze - light) / glint) ** 2) / 2)
        brow = np.exp(-((z.imag + 2.7 - 0.07 * z.real**2) ** 2) * 4 - (z.real / 2.8) ** 4)
        lashes = np.exp(-8 * lid**2) * (0.55 - 0.3 * np.sign(z.imag))
        picture = (picture * (1 - lashes) * (1 - 0.6 * brow)).astype(np.float32)
        picture = picture + opening * (ball - picture)
    return picture


def freckles(picture: Planes, rng: Rng) -> Planes:
    """Soft brown spots on skin."""
    picture = (eyes if rng.random() < 0.3 else _skin)(picture, rng)
    shape, size = picture.shape[1:], rng.uniform(0.8, 2)
    spots = (rng.random(shape) < log_uniform(rng, 0.001, 0.03) / size) * rng.random(shape)
    pigment = np.tanh(6 * size**2 * blurred(spots, size)) * rng.uniform(0.15, 0.5)
    return picture * (1 - pigment * colour(0.7, 1, 1.2))


def _skin(picture: Planes, rng: Rng) -> Planes:
    shade = blurred(picture.mean(0), 3)
    tone = rng.uniform(0.3, 0.95) * colour(1, 0.78, 0.66) ** rng.uniform(0.6, 1.7)
    return tone * (1 + 0.8 * (shade - shade.mean()))
