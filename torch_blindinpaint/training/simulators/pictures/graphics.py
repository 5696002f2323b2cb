"""Synthetic text, charts and drawings: sharp, thin and often of pure colours."""

import string
from functools import cache
from pathlib import Path

import matplotlib
import numpy as np
from PIL import Image, ImageDraw, ImageFont

from torch_blindinpaint.noise.marks import Planes, Rng

Colour = tuple[int, ...]

_CHARACTERS = 3 * string.ascii_lowercase + string.ascii_uppercase + 2 * string.digits
_CHARACTERS += 3 * "..,:;" + "-()%|_"
_FONTS = ("DejaVuSans", "DejaVuSans-Bold", "DejaVuSerif", "DejaVuSansMono", "STIXGeneral", "")


def draw_graphic(backdrop: Planes, rng: Rng) -> tuple[Planes, bool]:
    """Text, shapes or a chart, as `[1 or 3, H, W]` in [0, 1], and whether it hides `backdrop`."""
    size = backdrop.shape[:0:-1]
    zoom = int(rng.choice([1, 1, 2, 3]))  # drawing larger gives smooth edges
    content, paper = rng.random(), (255, 255, 255) if rng.random() < 0.4 else _colour(rng)
    ink = (255 * (sum(paper) < 384),) * 3 if rng.random() < 0.6 else _colour(rng)
    canvas = Image.new("RGB", size, paper)
    if over_photograph := rng.random() < 0.2:
        pixels = np.broadcast_to(255 * backdrop, (3, *size[::-1])).transpose(1, 2, 0)
        canvas = Image.fromarray(pixels.round().astype(np.uint8))
    canvas = canvas.resize((size[0] * zoom, size[1] * zoom), Image.Resampling.NEAREST)
    pen = ImageDraw.Draw(canvas)
    # A hard, thin line across a photograph would be a scratch.
    if content < 0.7 and not over_photograph:
        (_draw_shapes if content < 0.22 else _draw_chart)(pen, max(canvas.size), zoom, ink, rng)
    if over_photograph or content > 0.7 or rng.random() < 0.4:
        font_size = int(rng.choice([rng.integers(7, 15), rng.integers(9, 30)]))
        _draw_text(pen, canvas.height, ink, font_size * zoom, rng)
    if zoom > 1:
        method = Image.Resampling.LANCZOS if rng.random() < 0.5 else Image.Resampling.BOX
        canvas = canvas.resize(size, method)
    pixels = np.atleast_3d(np.asarray(canvas if len(backdrop) == 3 else canvas.convert("L")))
    return pixels.transpose(2, 0, 1).astype(np.float32) / np.float32(255), not over_photograph


def _colour(rng: Rng) -> Colour:
    kind, values = rng.random(), rng.integers(256, size=3)
    if kind < 0.45:
        return (0 if kind < 0.15 else 255 if kind < 0.28 else int(values[0]),) * 3
    return tuple((255 * (values > 127) if kind < 0.6 else values).tolist())


def _draw_shapes(pen: ImageDraw.ImageDraw, extent: int, zoom: int, ink: Colour, rng: Rng) -> None:
    for _ in range(rng.integers(1, 8)):
        points = rng.integers(-extent // 4, extent * 5 // 4, (4, 2))
        box = [*points[:2].min(0).tolist(), *points[:2].max(0).tolist()]
        tone = ink if rng.random() < 0.5 else _colour(rng)
        width, shape = int(rng.integers(1, 3 + zoom)), rng.integers(4)
        fill = _colour(rng) if rng.random() < 0.5 else None
        if shape == 0:
            pen.rectangle(box, fill, tone, width)
        elif shape == 1:
            pen.ellipse(box, fill, tone, width)
        elif shape == 2:
            pen.polygon(points[:3].flatten().tolist(), tone)
        else:
            pen.line(points.flatten().tolist(), tone, width)


def _draw_chart(pen: ImageDraw.ImageDraw, extent: int, zoom: int, ink: Colour, rng: Rng) -> None:
    """A grid or a table's rules, an axis with ticks, and bars, curves or markers."""
    width = int(rng.choice([zoom, int(rng.integers(1, zoom + 2))]))
    pitch = zoom * int(rng.integers(7, 48))
    for _ in range(rng.choice([0, 1, 1, 2])):
        tone = ink if rng.random() < 0.55 else (int(rng.integers(100, 240)),) * 3
        dash = extent if rng.random() < 0.45 else zoom * int(rng.choice([1, 1, 1, 2, 3, 4]))
        period = dash + zoom * int(rng.integers(1, 4))
        for upright in ((False,), (True,), (False, True))[rng.integers(3)]:
            for at in range(int(rng.integers(pitch)), extent, pitch):
                for start in range(0, extent, period):
                    corners = (start, at), (start + dash - 1, at + width - 1)
                    pen.rectangle([corner[:: -1 if upright else 1] for corner in corners], tone)
    base = int(rng.integers(extent))
    for _ in range(rng.integers(3)):
        tone, series = _colour(rng), rng.integers(3)
        stride = max(2 * zoom, pitch // 3) if series or rng.random() < 0.5 else extent // 2
        xs = np.arange(-rng.integers(pitch), extent + pitch + stride, stride)
        ys = rng.integers(extent) + np.cumsum(rng.normal(0, rng.uniform(0.1, 1) * stride, len(xs)))
        if series == 0:
            pen.line(np.stack([xs, ys], 1).ravel().tolist(), tone, int(rng.integers(1, 3 * zoom)))
            continue
        radius = zoom * rng.uniform(1.5, 4)
        for x, y in zip(xs.tolist(), ys.tolist(), strict=True):
            if series == 1:
                pen.rectangle((x, min(y, base), x + pitch // 4, max(y, base)), tone)
            else:
                pen.circle((x, y), radius, tone)
    if rng.random() < 0.6:
        pen.rectangle((0, base, extent, base + width - 1), ink)
        for x in range(int(rng.integers(pitch)), extent, pitch):
            pen.rectangle((x, base, x + width - 1, base + 4 * zoom), ink)


def _draw_text(pen: ImageDraw.ImageDraw, height: int, ink: Colour, size: int, rng: Rng) -> None:
    pen.fontmode = "1" if rng.random() < 0.35 else "L"
    font, left = font_of(_FONTS[rng.integers(len(_FONTS))], size), -int(rng.integers(size))
    for y in range(-int(rng.integers(size)), height, int(size * rng.uniform(1.1, 3))):
        picks = rng.integers(-20, len(_CHARACTERS), 2 + 2 * height // size)
        pen.text((left, y), "".join(" " if k < 0 else _CHARACTERS[k] for k in picks), ink, font)


@cache
def font_of(name: str, size: int) -> ImageFont.FreeTypeFont | ImageFont.ImageFont:
    """One of the fonts that matplotlib ships, or without a name Pillow's own."""
    if not name:
        return ImageFont.load_default(size)
    path = Path(matplotlib.get_data_path(), "fonts", "ttf", f"{name}.ttf")
    return ImageFont.truetype(path, size, layout_engine=ImageFont.Layout.BASIC)
