"""Synthetic text and drawings: sharp, thin and often pure black or white, unlike photographs."""

import string
from functools import cache

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageFont

_CHARACTERS = list(3 * string.ascii_lowercase + string.ascii_uppercase + string.digits + ".,:-()")


def draw_graphic(backdrop: NDArray[np.float32], rng: np.random.Generator) -> NDArray[np.float32]:
    """Text, shapes or both, on a flat tone or over `backdrop`, an `[H, W]` image in [0, 1]."""
    size = backdrop.shape[::-1]
    zoom = int(rng.choice([1, 2]))  # drawing at twice the size gives smooth edges
    paper = _tone(rng)
    if rng.random() < 0.25:
        canvas = Image.fromarray((backdrop * 255).round().astype(np.uint8))
    else:
        canvas = Image.new("L", size, paper)
    canvas = canvas.resize((size[0] * zoom, size[1] * zoom), Image.Resampling.NEAREST)
    pen, content = ImageDraw.Draw(canvas), rng.random()
    if content < 0.6:
        _draw_shapes(pen, max(canvas.size), rng)
    if content > 0.4:
        ink = 255 * (paper < 128) if rng.random() < 0.7 else _tone(rng)
        _draw_text(pen, canvas.height, ink, int(rng.integers(9, 26)) * zoom, rng)
    return np.asarray(canvas.reduce(zoom), np.float32) / np.float32(255)


def _tone(rng: np.random.Generator) -> int:
    return int(rng.choice([0, 255, int(rng.integers(256))], p=[0.25, 0.35, 0.4]))


def _draw_shapes(pen: ImageDraw.ImageDraw, extent: int, rng: np.random.Generator) -> None:
    for _ in range(rng.integers(1, 8)):
        points = rng.integers(-extent // 4, extent * 5 // 4, (4, 2))
        box = [*points[:2].min(0).tolist(), *points[:2].max(0).tolist()]
        tone, width, shape = _tone(rng), int(rng.integers(1, 4)), rng.integers(4)
        fill = _tone(rng) if rng.random() < 0.5 else None
        if shape == 0:
            pen.rectangle(box, fill, tone, width)
        elif shape == 1:
            pen.ellipse(box, fill, tone, width)
        elif shape == 2:
            pen.polygon(points[:3].flatten().tolist(), tone)
        else:
            pen.line(points.flatten().tolist(), tone, width)


def _draw_text(
    pen: ImageDraw.ImageDraw, height: int, ink: int, size: int, rng: np.random.Generator
) -> None:
    pen.fontmode = "1" if rng.random() < 0.15 else "L"
    for y in range(-int(rng.integers(size)), height, int(size * rng.uniform(1.1, 2))):
        words = ("".join(rng.choice(_CHARACTERS, rng.integers(2, 8))) for _ in range(4))
        pen.text((-int(rng.integers(size)), y), " ".join(words), ink, _font(size))


@cache
def _font(size: int) -> ImageFont.FreeTypeFont | ImageFont.ImageFont:
    return ImageFont.load_default(size)
