"""Damage with a shape. Each function draws marks that cover about `fraction` of one image.

Sizes, colours and sharpness are drawn anew for each image, so that a model cannot rely on them.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw

from torch_blindinpaint.noise.scans.painting import blurred
from torch_blindinpaint.noise.scans.shapes import draw_hair, draw_specks
from torch_blindinpaint.noise.scans.sheet import Sheet

Planes = NDArray[np.float32]  # [C, H, W]
Rng = np.random.Generator

_FINE = 3  # scratches with soft edges are drawn this many times as large


class Marks(NamedTuple):
    """What is laid over an image. Both parts broadcast against it."""

    opacity: Planes
    paint: Planes


def blobs(image: Planes, fraction: float, rng: Rng) -> Marks:
    """Clusters of stuck pixels, up to six wide."""
    largest = int(rng.choice([2, 3, 4, 6], p=[0.33, 0.37, 0.2, 0.1]))
    least = largest if largest < 5 and rng.random() < 0.5 else 1
    count = _count(image, fraction, ((least + largest) / 2) ** 2, rng)
    canvas, pen = _canvas(image)
    draw = pen.ellipse if largest > 2 and rng.random() < 0.2 else pen.rectangle
    corners = (_places(image, count, rng) - largest / 2).round()
    ends = corners + rng.integers(least, largest + 1, (count, 2)) - 1
    for label, box in enumerate(np.hstack([corners, ends]).tolist(), 1):
        draw(box, label)
    return _stuck(image, np.asarray(canvas), count, rng)


def dropouts(image: Planes, fraction: float, rng: Rng) -> Marks:
    """Runs of lost samples along the rows, or now and then down the columns."""
    longest, thickest = int(rng.integers(8, 64)), int(rng.choice([1, 1, 1, 1, 2, 3]))
    count = _count(image, fraction, (3 + longest) * (1 + thickest) / 4, rng)
    extents = np.stack([rng.integers(3, longest, count), rng.integers(1, thickest + 1, count)], 1)
    extents = extents[:, ::-1] if rng.random() < 0.2 else extents
    corners = (_places(image, count, rng) - extents / 2).round()
    canvas, pen = _canvas(image)
    for label, box in enumerate(np.hstack([corners, corners + extents - 1]).tolist(), 1):
        pen.rectangle(box, label)
    return _stuck(image, np.asarray(canvas), count, rng, extreme=0.25)


def dead_lines(image: Planes, fraction: float, rng: Rng) -> Marks:
    """Rows and columns, or parts of them, that are stuck at one value."""
    return _stuck(image, *_lines(image, fraction, rng), rng, extreme=0.7)


def noisy_lines(image: Planes, fraction: float, rng: Rng) -> Marks:
    """Rows and columns with the wrong offset, strong noise, or both."""
    labels, count = _lines(image, fraction, rng)
    offset = rng.choice([-1, 1], count + 1) * rng.uniform(0.08, 0.4, count + 1)
    level, fault = rng.uniform(0.08, 0.4, count + 1), rng.integers(3)
    noise = rng.standard_normal(image.shape)
    paint = image + (fault != 0) * offset[labels] + (fault != 1) * level[labels] * noise
    return Marks((labels > 0).astype(np.float32), paint.clip(0, 1).astype(np.float32))


def scratches(image: Planes, fraction: float, rng: Rng) -> Marks:
    """Straight lines at any angle, mostly light, with hard or soft edges."""
    zoom = _FINE if rng.random() < 0.3 else 1
    widest, longest = int(rng.choice([1, 2, 2, 3])), rng.uniform(0.5, 3) * max(image.shape[1:])
    length = min(longest / 2, 0.8 * max(image.shape[1:]))
    count = _count(image, fraction, length * (1 + widest) / 2, rng)
    canvas, pen = _canvas(image, zoom)
    for label, middle in enumerate(_places(image, count, rng), 1):
        angle = rng.uniform(0, math.pi) if rng.random() < 0.85 else rng.normal(math.pi / 2, 0.03)
        half = rng.uniform(0.1, 1) * longest / 2 * np.array([math.cos(angle), math.sin(angle)])
        ends = (zoom * np.concatenate([middle - half, middle + half])).round().tolist()
        pen.line(ends, label, int(rng.integers(zoom, zoom * widest + 1)))
    if zoom > 1:  # a soft, dark and straight line is more often a wire
        cover = Image.fromarray((np.asarray(canvas) > 0).astype(np.float32)).reduce(zoom)
        return _deposit(np.asarray(cover), rng, light=1.0)
    labels = np.asarray(canvas)
    if rng.random() < 0.15:
        labels = labels * (rng.random(labels.shape) < rng.uniform(0.6, 0.95))
    if rng.random() < 0.55:
        return Marks((labels > 0).astype(np.float32), np.ones((1, 1, 1), np.float32))
    return _stuck(image, labels, count, rng)


def hairs(image: Planes, fraction: float, rng: Rng) -> Marks:
    """Thin, curling fibres, with the shapes of those on scans."""
    sheet = Sheet(image.shape[1], image.shape[2], rng)
    for x, y in _places(image, _count(image, fraction, 60, rng), rng):
        draw_hair(sheet, complex(x, y), rng.uniform(16, 80), rng.uniform(1, 1.7), 2, rng)
    return _deposit(sheet.opacity(), rng, light=0.4)


def dust(image: Planes, fraction: float, rng: Rng) -> Marks:
    """Irregular specks up to about nine pixels wide, with the shapes of those on scans."""
    sheet, largest = Sheet(image.shape[1], image.shape[2], rng), rng.uniform(1.5, 4.5)
    count = _count(image, fraction, 0.5 + 0.9 * largest**2, rng)
    places = _places(image, count, rng) @ np.array([1, 1j])
    draw_specks(sheet, places, 0.85 * rng.uniform(0.8, largest, count), rng, opacity=1)
    return _deposit(sheet.opacity(), rng, light=0.4)


def _count(image: Planes, fraction: float, area: float, rng: Rng) -> int:
    return int(rng.poisson(fraction * image[0].size / area))


def _places(image: Planes, count: int, rng: Rng) -> NDArray[np.float64]:
    """`[count, 2]`: x and y."""
    return rng.random((count, 2)) * image.shape[:0:-1]


def _canvas(image: Planes, zoom: int = 1) -> tuple[Image.Image, ImageDraw.ImageDraw]:
    """A picture in which each mark is drawn with its number, from 1."""
    canvas = Image.new("I", (zoom * image.shape[2], zoom * image.shape[1]))
    return canvas, ImageDraw.Draw(canvas)


def _lines(image: Planes, fraction: float, rng: Rng) -> tuple[NDArray[np.int32], int]:
    """Numbered rows and columns. The outermost are spared: a line there is a picture's frame."""
    labels = np.zeros(image.shape[1:], np.int32)
    count = _count(image, fraction, 1.1 * sum(labels.shape) / 2, rng)
    upright = rng.choice([0, 0.5, 0.7, 1])
    for label in range(1, count + 1):
        rows = labels.T if rng.random() < upright else labels
        thickness = int(rng.choice([1, 2, 3], p=[0.85, 0.12, 0.03]))
        if len(rows) > thickness + 1:
            first, cut = rng.integers(1, len(rows) - thickness), rng.integers(len(rows[0]))
            part = (slice(cut, None), slice(cut), slice(None))[min(2, int(rng.integers(10)))]
            rows[first : first + thickness, part] = label
    return labels, count


def _stuck(
    image: Planes, labels: NDArray[np.int32], count: int, rng: Rng, extreme: float = 0.55
) -> Marks:
    """Opaque marks. With chance `extreme` they are black or white, and else of any value."""
    values = rng.random((len(image) if rng.random() < 0.4 else 1, count + 1), np.float32)
    style = rng.random()
    if rng.random() < extreme:
        values = (values[: len(image) if style < 0.15 else 1] < rng.choice([0, 0.5, 0.5, 1])) * 1.0
        if rng.random() < 0.2:
            values = np.abs(values - rng.uniform(0, 0.1, values.shape))
    elif style < 0.2:
        return Marks((labels > 0).astype(np.float32), rng.random(image.shape, np.float32))
    return Marks((labels > 0).astype(np.float32), values.astype(np.float32)[:, labels])


def _deposit(cover: Planes, rng: Rng, light: float) -> Marks:
    """Marks of one tone that let a little through. With chance `light` they are white."""
    if rng.random() < 0.25:
        cover = blurred(cover, rng.uniform(0.3, 0.6))
        cover[cover < 1 / 255] = 0
    opacity = cover.clip(0, 1) * np.float32(min(1, rng.uniform(0.7, 1.3)))
    tone = abs(float(rng.random() < light) - max(0, rng.uniform(-0.1, 0.15)))
    return Marks(opacity, np.full((1, 1, 1), tone, np.float32))
