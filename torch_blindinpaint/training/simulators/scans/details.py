"""Fine details of a scene that look like marks and must stay. Pictures are `[3, H, W]`."""

import string
from functools import cache

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw

from torch_blindinpaint.noise.marks import Planes, Rng
from torch_blindinpaint.noise.scans.painting import blurred
from torch_blindinpaint.noise.scans.shapes import Sheet, log_uniform
from torch_blindinpaint.training.simulators.pictures.graphics import font_of

_FONTS = (
    "DejaVuSans", "DejaVuSans-Bold", "DejaVuSerif", "DejaVuSerif-Italic", "DejaVuSansMono",
    "STIXGeneral", "STIXGeneralItalic", "cmr10", "cmss10", "",
)  # fmt: skip
_ALPHABETS = (string.ascii_lowercase, string.ascii_uppercase, string.digits + ".-/")
_EM = 32


def add_detail(picture: Planes, rng: Rng) -> Planes:
    """A copy of the picture with print, rules, dials, bevels, glints, a face or a night sky."""
    add = _DETAILS[rng.integers(len(_DETAILS))]
    return add(picture, rng).clip(0, 1).astype(np.float32)


def night_sky(picture: Planes, rng: Rng) -> Planes:
    """The picture as a dark foreground under stars."""
    return _sky(picture, rng).clip(0, 1).astype(np.float32)


@cache
def _words(seed: int) -> Image.Image:
    rng = np.random.default_rng(seed)
    letters = list(_ALPHABETS[seed % 3])
    words = ("".join(rng.choice(letters, rng.integers(1, 9))) for _ in range(rng.integers(1, 6)))
    text = rng.choice([" ", " ", ", ", ". ", ": "]).join(words) + rng.choice(["", "", ".", "!"])
    font = font_of(_FONTS[rng.integers(len(_FONTS))], _EM)
    strip = Image.new("L", (int(font.getlength(text)) + 8, _EM * 4 // 3))
    ImageDraw.Draw(strip).text((4, 0), text, 255, font)
    return strip


def _print(picture: Planes, rng: Rng) -> Planes:
    """Labels, engravings and captions at any angle, down to letters of five pixels."""
    side = 2 * max(picture.shape[1:])
    sheet, zoom = Image.new("L", (side, side)), 2 * log_uniform(rng, 6, 26) / _EM
    top, left = rng.integers(side * 3 // 4), rng.integers(-side // 4, side // 2)
    for _ in range(rng.choice([1, 2, 3, 8])):
        strip = _words(int(rng.integers(600)))
        size = (max(1, round(zoom * strip.width)), round(zoom * strip.height))
        sheet.paste(strip.resize(size, Image.Resampling.BOX), (int(left), int(top)))
        top = (top + size[1] * rng.uniform(1, 1.6)) % side
    sheet = sheet.rotate(rng.uniform(0, 360) * (rng.random() < 0.5), Image.Resampling.BILINEAR)
    cover = np.asarray(sheet.reduce(2), np.float32)[: picture.shape[1], : picture.shape[2]] / 255
    return _inked(picture, cover, rng)


def _rules(picture: Planes, rng: Rng) -> Planes:
    """Evenly spaced lines within an outline: hatching, slats, ruled paper, a table or a mesh."""
    y, x = np.ogrid[: picture.shape[1], : picture.shape[2]]
    turn = np.exp(1j * (rng.normal(0, 0.01) if rng.random() < 0.6 else rng.uniform(0, np.pi)))
    z = (x - rng.uniform(0, x.size) + 1j * (y - rng.uniform(0, y.size))) * turn
    inside = np.minimum(*(log_uniform(rng, 20, 150) - abs(v) for v in (z.real, z.imag))).clip(0, 1)
    picture = picture + min(1, rng.uniform(0.2, 1.6)) * inside * (rng.random((3, 1, 1)) - picture)
    cover, wide = np.zeros(z.shape), log_uniform(rng, 0.7, 2.2)
    for across in rng.permutation([z.real, z.imag])[: rng.choice([1, 1, 2])]:
        period = log_uniform(rng, 2 * wide + 1.5, 32)
        cover = np.maximum(cover, (wide + 1) / 2 - abs(across % period - period / 2))
    return _inked(picture, inside * cover.clip(0, 1), rng)


def _dials(picture: Planes, rng: Rng) -> Planes:
    """Rims, engraved arcs, ticks and knurling, on a disc of their own."""
    height, width = picture.shape[1:]
    sheet, centre = (
        Sheet(height, width, 1, 1, rng),
        rng.uniform(0, width) + 1j * rng.uniform(0, height),
    )
    radius, squash = log_uniform(rng, 8, 70), min(1, rng.uniform(0.3, 1.6))

    def at(distance: NDArray | float, angles: NDArray | float) -> NDArray:
        return centre + distance * (np.cos(angles) + 1j * squash * np.sin(angles))

    y, x = np.ogrid[:height, :width]
    disc = (radius - np.hypot(x - centre.real, (y - centre.imag) / squash)).clip(0, 1)
    picture = picture + rng.uniform(0.4, 1) * disc * (rng.random() - picture)
    for share in (1, *rng.uniform(0.3, 0.95, rng.integers(3))):
        angles = rng.uniform(0, 7) + np.linspace(0, rng.choice([6.3, rng.uniform(1.5, 5)]), 40)
        sheen = 1 - rng.random() * np.sin(angles + rng.uniform(0, 3)) ** 2
        sheet.stroke(at(share * radius, angles), rng.uniform(0.7, 2), sheen)
    if rng.random() < 0.6:
        ends, wide = radius * np.array([rng.uniform(0.7, 0.92), 0.98]), rng.uniform(0.7, 1.5)
        for angle in np.arange(0, 2 * np.pi, rng.uniform(3, 9) / radius):
            sheet.stroke(at(ends, angle), wide, 1.0)
    return _inked(picture, sheet.opacity(), rng)


def _bevels(picture: Planes, rng: Rng) -> Planes:
    """Plates and panels whose edges catch the light, as on metal, glass and furniture."""
    height, width = picture.shape[1:]
    turn = np.exp(1j * (rng.normal(0, 0.02) if rng.random() < 0.6 else rng.uniform(0, np.pi)))
    for _ in range(rng.integers(1, 5)):
        face, rim = (Sheet(height, width, 1, 1, rng) for _ in range(2))
        across, down = log_uniform(rng, 6, 110), log_uniform(rng, 3, 60)
        box = np.array([-1, 1, 1, -1]) * across + 1j * np.array([-1, -1, 1, 1]) * down
        box[:2] *= 1 if rng.random() < 0.6 else rng.uniform(0.6, 1)
        corners = turn * box + rng.uniform(0, width) + 1j * rng.uniform(0, height)
        face.blot(corners, rng.uniform(0.3, 1))
        wide = log_uniform(rng, 0.8, 3)
        for k in rng.permutation(4)[: rng.integers(1, 5)]:
            sheen = rng.uniform(0.3, 1) * np.exp(rng.normal(0, 0.15, 12).cumsum())
            rim.stroke(np.linspace(corners[k - 1], corners[k], 12), wide, sheen)
        tone = picture.mean((1, 2), keepdims=True) * rng.uniform(0.3, 1.5)
        picture = picture + face.opacity() * (tone + rng.normal(0, 0.03, (3, 1, 1)) - picture)
        lit = blurred(rim.opacity(), rng.uniform(0.4, 0.8))
        shadow = np.roll(lit, rng.integers(-2, 3, 2), (0, 1))
        picture = picture * (1 - rng.uniform(0, 0.8) * shadow)
        picture = picture + lit * (1 - picture)
    return picture


def _inked(picture: Planes, cover: NDArray, rng: Rng) -> Planes:
    is_light = rng.random() > (picture.mean(0) * cover).sum() / (cover.sum() + 1e-3)
    ink = rng.random((3, 1, 1)) if rng.random() < 0.2 else float(is_light)
    if rng.random() < 0.25:  # engraved: one wall is lit, and the other in shadow
        wall = np.roll(cover, rng.integers(-1, 2, 2), (0, 1))
        picture = picture + rng.uniform(0.2, 0.6) * wall * (1 - ink - picture)
    return picture + rng.uniform(0.25, 1) * cover * (ink - picture)


def _glints(picture: Planes, rng: Rng) -> Planes:
    """Sparkles and thin highlights, which lie on the scene's own ridges and edges."""
    grey = blurred(picture.mean(0), 0.7)
    ridges = (grey - blurred(grey, 2)).clip(min=0)
    ridges = (ridges / max(float(ridges.max()), 0.04)) ** rng.uniform(2, 5)
    if rng.random() < 0.6:
        lit = rng.random(grey.shape) < log_uniform(rng, 0.02, 0.3) * ridges
        ridges = 3 * blurred(lit * rng.random(grey.shape, np.float32), rng.uniform(0.5, 0.9))
    return picture + rng.uniform(0.3, 1.2) * rng.uniform(0.85, 1, (3, 1, 1)) * ridges


def _skin(picture: Planes, rng: Rng) -> Planes:
    shade = blurred(picture.mean(0), 3)
    tone = rng.uniform(0.3, 0.95) * np.array([1, 0.78, 0.66]) ** rng.uniform(0.6, 1.7)
    return tone[:, None, None] * (1 + 0.8 * (shade - shade.mean()))


def _eyes(picture: Planes, rng: Rng) -> Planes:
    """A pair of eyes with brows, each with a catchlight on its iris."""
    picture, (y, x) = _skin(picture, rng), np.ogrid[: picture.shape[1], : picture.shape[2]]
    radius, turn = log_uniform(rng, 2, 13), np.exp(1j * rng.normal(0, 0.25))
    middle = rng.uniform(0.3, 0.7) * x.size + 1j * rng.uniform(0.2, 0.8) * y.size
    light, gaze = rng.normal(0, 0.25) - 0.3j, rng.normal(0, 0.3) - 0.2j
    iris, white = rng.uniform(0.03, 0.35) * rng.uniform(0.6, 1, (3, 1, 1)), rng.uniform(0.8, 1.3)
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
        picture = picture * (1 - lashes) * (1 - 0.6 * brow)
        picture = picture + opening * (ball - picture)
    return picture


def _freckles(picture: Planes, rng: Rng) -> Planes:
    """Soft brown spots on skin."""
    picture = (_eyes if rng.random() < 0.3 else _skin)(picture, rng)
    shape, size = picture.shape[1:], rng.uniform(0.8, 2)
    spots = (rng.random(shape) < log_uniform(rng, 0.001, 0.03) / size) * rng.random(shape)
    pigment = np.tanh(6 * size**2 * blurred(spots, size)) * rng.uniform(0.15, 0.5)
    return picture * (1 - pigment * np.array([0.7, 1, 1.2])[:, None, None])


def _sky(picture: Planes, rng: Rng) -> Planes:
    """Stars, many faint and a few bright and tinted, or their trails, behind a dark foreground."""
    _, height, width = picture.shape
    shape: tuple[int, int] = height, width
    stars: NDArray
    points: NDArray
    haze = blurred(picture.mean(0), 4)
    colour = np.array([0.6, 0.75, 1]) if rng.random() < 0.6 else rng.uniform(0.5, 1, 3)
    sky = log_uniform(rng, 0.04, 0.6) * colour[:, None, None] * (0.7 + rng.random() * haze)
    if rng.random() < 0.35:
        sheet, step = Sheet(height, width, 1, 1, rng), np.exp(1j * rng.uniform(0.08, 1.5))
        trail = step * log_uniform(rng, 25, 250) * np.array([-0.5, 0.5])
        for place in sheet.places(2, 25):
            brightness = log_uniform(rng, 0.15, 1)
            sheet.stroke(place + trail, 1 + brightness, brightness**2)
        stars = blurred(sheet.opacity(), rng.uniform(0.4, 0.8))
        stars = np.stack([np.roll(stars, rng.integers(2), 0) + stars for _ in range(3)]) / 2
    else:
        points = (rng.random(shape) < log_uniform(rng, 0.006, 0.08)) * rng.pareto(1.4, shape)
        points = rng.uniform(0.04, 0.25) * points.clip(max=60).astype(np.float32)
        tint = 1 + rng.normal(0, 0.15, shape) * np.array([1, 0, -1])[:, None, None]
        stars = blurred(points * tint, rng.uniform(0.45, 0.9)) + 0.3 * blurred(points, 2)
    skyline = rng.uniform(0.4, 1.6) * height + np.cumsum(rng.normal(0, 1.5, width))
    above = (skyline - np.arange(height)[:, None]).clip(0, 1)
    return above * (sky + stars) + (1 - above) * rng.uniform(0.05, 0.5) * picture


_DETAILS = 3 * [_print] + 2 * [_bevels, _glints, _sky] + [_rules, _dials, _eyes, _freckles]
