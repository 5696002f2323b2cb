"""Made things that look like marks and must stay: print, rules, dials, buttons and wires."""

import string
from functools import cache

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw

from torch_blindinpaint.noise.scans.painting import blurred
from torch_blindinpaint.noise.scans.sheet import Planes, Rng, Sheet, log_uniform, path_through
from torch_blindinpaint.training.simulators.pictures.graphics import font_of
from torch_blindinpaint.training.simulators.scans.drawing import (
    anywhere,
    blank_sky,
    clouds,
    colour,
    grid,
    inked,
    oval,
)

_FONTS = (
    "DejaVuSans", "DejaVuSans-Bold", "DejaVuSerif", "DejaVuSerif-Italic", "DejaVuSansMono",
    "STIXGeneral", "STIXGeneralItalic", "STIXGeneralBol", "cmr10", "cmss10", "cmti10", "",
)  # fmt: skip
_ALPHABETS = (string.ascii_lowercase, string.ascii_uppercase, string.digits + ".-/")
_EM, _PHRASES = 64, 900


def lettering(picture: Planes, rng: Rng) -> Planes:
    """Pages, labels and signs at any angle, with letters of 6 to 110 pixels."""
    side = max(picture.shape[1:])
    size = log_uniform(rng, 6, 26) if rng.random() < 0.55 else log_uniform(rng, 26, 110)
    fine = 2 if size < 26 else 1
    sheet, zoom = Image.new("L", (fine * side,) * 2), fine * size / _EM
    top, left = sheet.width * rng.uniform(-0.1, 0.75), sheet.width * rng.uniform(-0.3, 0.5)
    for _ in range(rng.choice([1, 2, 3, 8, 14] if size < 26 else [1, 2, 3])):
        strip = _phrase(int(rng.integers(_PHRASES)))
        strip = strip.crop((0, 0, min(strip.width, int(1.3 * sheet.width / zoom)), strip.height))
        extent = max(1, round(zoom * strip.width)), round(zoom * strip.height)
        strip = strip.resize(extent, Image.Resampling.BILINEAR)
        sheet.paste(255, (int(left), int(top)), strip)
        top = (top + extent[1] * rng.uniform(0.9, 1.6)) % sheet.height
    sheet = sheet.rotate(rng.uniform(0, 360) * (rng.random() < 0.4), Image.Resampling.BILINEAR)
    cover = np.asarray(sheet.reduce(fine), np.float32)[: picture.shape[1], : picture.shape[2]]
    if size > 20 and rng.random() < 0.4:  # heavy type, whose counters are small and look like dirt
        cover = 3 * blurred(cover, min(3.0, size * rng.uniform(0.02, 0.05)))
    cover = cover.clip(0, 255) / 255
    return inked(_plain(picture, rng) if rng.random() < 0.6 else picture, cover, rng)


def handwriting(picture: Planes, rng: Rng) -> Planes:
    """Lines of looping script, as in a caption or a signature."""
    sheet, size = Sheet(picture.shape[1], picture.shape[2], rng), log_uniform(rng, 3, 14)
    start, slant, wide = anywhere(picture, rng) - 60, rng.uniform(0, 0.6), rng.uniform(0.12, 0.3)
    for line in range(rng.integers(1, 5)):
        pen = start + 6j * size * line
        for _ in range(rng.integers(1, 5)):
            letters = int(rng.integers(3, 9))
            turns = np.linspace(0, 2 * np.pi * letters, 9 * letters)
            tall = rng.choice([0.7, 1, 1, 1, 2.4, -1.5], letters).repeat(9)
            rise = tall * (1 - np.cos(turns)) / 2
            loop = rng.uniform(0, 0.5, letters).repeat(9) * np.sin(turns)
            word = pen + size * (0.17 * turns + loop + (slant - 1j) * rise)
            sheet.stroke(word, max(0.8, wide * size), 1.0)
            pen = word[-1] + size
    return inked(_plain(picture, rng) if rng.random() < 0.7 else picture, sheet.opacity(), rng)


def rules(picture: Planes, rng: Rng) -> Planes:
    """Evenly spaced lines within an outline: hatching, slats, ruled paper, a table or a mesh."""
    y, x = grid(picture)
    turn = np.exp(1j * (rng.normal(0, 0.01) if rng.random() < 0.6 else rng.uniform(0, np.pi)))
    z = (x - rng.uniform(0, x.size) + 1j * (y - rng.uniform(0, y.size))) * turn
    inside = np.minimum(*(log_uniform(rng, 20, 150) - abs(v) for v in (z.real, z.imag))).clip(0, 1)
    picture = picture + min(1, rng.uniform(0.2, 1.6)) * inside * (rng.random((3, 1, 1)) - picture)
    cover, wide = np.zeros(z.shape), log_uniform(rng, 0.7, 2.2)
    for across in rng.permutation([z.real, z.imag])[: rng.choice([1, 1, 2])]:
        period = log_uniform(rng, 2 * wide + 1.5, 32)
        cover = np.maximum(cover, (wide + 1) / 2 - abs(across % period - period / 2))
    return inked(picture, inside * cover.clip(0, 1), rng)


def dials(picture: Planes, rng: Rng) -> Planes:
    """Rims, engraved arcs, ticks and knurling, on a disc of their own."""
    height, width = picture.shape[1:]
    sheet, centre = Sheet(height, width, rng), anywhere(picture, rng)
    radius, squash = log_uniform(rng, 8, 90), min(1, rng.uniform(0.3, 1.6))

    def at(distance: NDArray | float, angles: NDArray | float) -> NDArray:
        return centre + distance * (np.cos(angles) + 1j * squash * np.sin(angles))

    y, x = grid(picture)
    disc = (radius - np.hypot(x - centre.real, (y - centre.imag) / squash)).clip(0, 1)
    picture = picture + rng.uniform(0.4, 1) * disc * (rng.random() - picture)
    for share in (1, *rng.uniform(0.3, 0.95, rng.integers(3))):
        angles = rng.uniform(0, 7) + np.linspace(0, rng.choice([6.3, rng.uniform(1.5, 5)]), 40)
        sheen = 1 - rng.random() * np.sin(angles + rng.uniform(0, 3)) ** 2
        sheet.stroke(at(share * radius, angles), log_uniform(rng, 0.7, 3.5), sheen)
    if rng.random() < 0.6:
        ends, wide = radius * np.array([rng.uniform(0.7, 0.92), 0.98]), rng.uniform(0.7, 1.5)
        for angle in np.arange(0, 2 * np.pi, rng.uniform(3, 9) / radius):
            sheet.stroke(at(ends, angle), wide, 1.0)
    return inked(picture, sheet.opacity(), rng)


def bevels(picture: Planes, rng: Rng) -> Planes:
    """Plates and panels whose edges catch the light, as on metal, glass and furniture."""
    height, width = picture.shape[1:]
    turn = np.exp(1j * (rng.normal(0, 0.02) if rng.random() < 0.6 else rng.uniform(0, np.pi)))
    for _ in range(rng.integers(1, 5)):
        face, rim = (Sheet(height, width, rng) for _ in range(2))
        across, down = log_uniform(rng, 6, 110), log_uniform(rng, 3, 45)
        box = np.array([-1, 1, 1, -1]) * across + 1j * np.array([-1, -1, 1, 1]) * down
        box[:2] *= 1 if rng.random() < 0.45 else rng.uniform(0.5, 1)
        corners = turn * box + anywhere(picture, rng)
        face.blot(corners, rng.uniform(0.3, 1))
        wide = log_uniform(rng, 0.8, 4)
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


def buttons(picture: Planes, rng: Rng) -> Planes:
    """A shirt's buttons down a seam, a row of rivets, or a pattern of dots."""
    height, width = picture.shape[1:]
    if rng.random() < 0.75:
        folds = 1 + rng.uniform(0.02, 0.15) * clouds(picture, log_uniform(rng, 12, 60), rng)
        picture = _plain(picture, rng) * folds
    discs, holes, seams = (Sheet(height, width, rng) for _ in range(3))
    radius, squash = log_uniform(rng, 1.3, 9), min(1, rng.uniform(0.5, 1.4))
    pitch = min(radius * rng.uniform(4, 16), 0.6 * height)
    angle, centre = np.pi / 2 + rng.normal(0, rng.choice([0.1, 1])), anywhere(picture, rng)
    count = min(24, 2 + int(1.5 * height / pitch))
    row = path_through(centre, angle + rng.normal(0, 0.04, count).cumsum(), pitch)
    across, rows = 1j * np.exp(1j * angle), int(rng.choice([1, 1, 1, 2, 6]))
    for place in (row + pitch * across * (np.arange(rows) - rows // 2)[:, None]).ravel():
        discs.blot(oval(place, radius * squash, radius), 1)
        if radius > 3.5 and rows < 3:
            for corner in (1, 1j, -1, -1j):
                holes.blot(oval(place + 0.3 * radius * corner, radius / 8, radius / 8), 0.6)
    for side in (-1, 1)[: rng.integers(3) if rows == 1 else 0]:
        seams.stroke(row + side * 2.2 * radius * across, rng.uniform(0.8, 2), 1.0)
    cover = discs.opacity()
    shadow = np.roll(cover, (round(radius / 4), rng.integers(-1, 2)), (0, 1))
    picture = picture * (1 - rng.uniform(0, 0.6) * np.maximum(shadow, 0.6 * seams.opacity()))
    tone = rng.uniform(0.6, 1) if rng.random() > picture.mean() else rng.uniform(0.02, 0.3)
    sheen = 1 + rng.uniform(0, 0.5) * (shadow - 0.7)
    paint = tone * colour(*rng.uniform(0.8, 1, 3)) / sheen * (1 - holes.opacity())
    return picture + cover * (paint - picture)


def wires(picture: Planes, rng: Rng) -> Planes:
    """Cables that sag from a pole, or rigging and aerials that fan out from it."""
    height, width = picture.shape[1:]
    picture = blank_sky(picture, rng) if rng.random() < 0.6 else picture
    sheet, top, wide = Sheet(height, width, rng), anywhere(picture, rng), log_uniform(rng, 0.5, 2.5)
    if rng.random() < 0.7:
        sheet.stroke(np.array([top, top + rng.normal(0, 9) + 2j * height]), 3 * wide + 1, 1.0)
        for drop in rng.uniform(0, 25, rng.integers(3)):
            arm = rng.uniform(5, 30) * np.exp(1j * rng.normal(0, 0.15))
            sheet.stroke(top + 1j * drop + np.array([-arm, arm]), 1.5 * wide, 1.0)
    along, sag = np.linspace(-1.5, 1.5, 31), rng.uniform(0, 0.25)
    angle, fan = rng.normal(0, 0.6), rng.choice([0.01, 0.05, 0.6])
    for offset in rng.uniform(3, 16) * np.arange(rng.integers(1, 7)):
        span = along * np.exp(1j * (angle + rng.normal(0, fan)))
        span += 1j * sag * (2 * abs(along) - along**2) * (fan < 0.5)
        sheet.stroke(top + 1j * offset + width * span, wide * rng.uniform(0.7, 1.2), 1.0)
    tone = rng.uniform(0, 0.3) if rng.random() < 0.85 else rng.uniform(0.7, 1)
    return picture + rng.uniform(0.5, 1) * sheet.opacity() * (tone - picture)


def _plain(picture: Planes, rng: Rng) -> Planes:
    """Paper, cloth or paint of one colour, with a little of the picture as its shading."""
    tone = rng.choice([rng.uniform(0.7, 1), rng.uniform(0.03, 0.9)])
    paint = float(tone) * colour(*(1 - rng.random() ** 2 * rng.random(3)))
    return paint + 0.3 * rng.random() ** 2 * (picture - paint)


@cache
def _phrase(seed: int) -> Image.Image:
    rng = np.random.default_rng(seed)
    letters = list(_ALPHABETS[seed % 3])
    words = ("".join(rng.choice(letters, rng.integers(1, 9))) for _ in range(rng.integers(1, 7)))
    text = rng.choice([" ", " ", ", ", ". ", ": "]).join(words) + rng.choice(["", "", ".", "!"])
    font = font_of(_FONTS[rng.integers(len(_FONTS))], _EM)
    strip = Image.new("L", (int(font.getlength(text)) + 8, _EM * 4 // 3))
    ImageDraw.Draw(strip).text((4, 0), text, 255, font)
    return strip
