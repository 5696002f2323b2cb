"""Frames that no detector recorded: renders, plots, dithers and halftones."""

import io
import math

import numpy as np
from PIL import Image, ImageDraw

from torch_blindinpaint.training.simulators.measurements.shapes import (
    Frame,
    Rng,
    axes,
    fractal,
    log_uniform,
    normal,
    path,
)
from torch_blindinpaint.training.simulators.measurements.subjects import Scene

_LETTERS = list("abcdefghijklmnopqrstuvwxyz  iil..,:;-=()0123456789ABCDEFGHT")


def render(rng: Rng, size: int) -> Scene:
    """Lamps and windows with hard edges and corners, far brighter than the room around them."""
    light = 30 * np.exp(log_uniform(rng, 0.1, 1) * fractal(rng, size, rng.uniform(1, 2)))
    for _ in range(rng.integers(1, 4)):
        u, v = axes(rng, size, aligned=0.7)
        u = abs(u + rng.uniform(-0.4, 0.4) * size) / log_uniform(rng, 4.5, 25)
        v = abs(v + rng.uniform(-0.4, 0.4) * size) / log_uniform(rng, 4.5, 25)
        distance = np.maximum(u, v) if rng.random() < 0.75 else np.hypot(u, v)
        light += (distance < 1) * np.float32(log_uniform(rng, 100, 1e6))
    # The noise of a path tracer is a share of the signal.
    noise = log_uniform(rng, 0.005, 0.15) * normal(rng, size)
    return Scene(light * np.exp(noise), counted=False)


def plot(rng: Rng, size: int) -> Scene:
    """Markers, curves, rules and labels on a plain ground, with or without anti-aliasing."""
    zoom = 3 if rng.random() < 0.75 else 1
    paper = int(rng.choice([255, 255, 255, int(rng.integers(200, 256)), int(rng.integers(60))]))
    canvas = Image.new("L", (size * zoom,) * 2, paper)
    pen = ImageDraw.Draw(canvas)

    def ink() -> int:
        return round(paper + (255 * (paper < 128) - paper) * min(1, rng.uniform(0.15, 1.3)))

    for _ in range(rng.integers(4)):  # axes and grid lines, which may be dotted
        at, colour, gap = zoom * int(rng.integers(size)), ink(), int(rng.choice((0, 0, 1, 3)))
        dash, is_upright = int(rng.integers(1, 5)) if gap else size, rng.random() < 0.5
        for start in range(0 if rng.random() < 0.6 else rng.integers(size), size, dash + gap):
            box = zoom * start, at, zoom * (start + dash) - 1, at + zoom - 1
            pen.rectangle((box[1], box[0], box[3], box[2]) if is_upright else box, colour)
    for _ in range(rng.integers(3)):
        curve = zoom * path(rng, size, log_uniform(rng, 20, 200), 0.3 * rng.random() ** 2, 3)
        pen.line(curve.ravel().tolist(), ink(), round(zoom * rng.uniform(0.7, 2)))
    for _ in range(rng.choice((0, 1, 1, 2))):
        side, colour = max(1, round(zoom * log_uniform(rng, 0.9, 6))), ink()
        corners = rng.integers(zoom * size, size=(round(log_uniform(rng, 1, 200 * zoom / side)), 2))
        marker = pen.ellipse if side > 3 and rng.random() < 0.8 else pen.rectangle
        for x, y in (corners // zoom * zoom if rng.random() < 0.5 else corners).tolist():
            marker((x, y, x + side - 1, y + side - 1), colour)
    canvas = canvas.reduce(zoom)
    if rng.random() < 0.3:
        words = "\n".join("".join(rng.choice(_LETTERS, 7)) for _ in range(rng.integers(1, 3)))
        ImageDraw.Draw(canvas).text(tuple(rng.uniform(0, 0.7 * size, 2)), words, ink())
    values = np.asarray(canvas, np.float32)
    return _drawn(compressed(rng, values) if rng.random() < 0.15 else values)


def screened(rng: Rng, crop: Frame) -> Scene:
    """A square picture in [0, 1], reduced to a few levels by error diffusion or by a screen."""
    crop, kind = crop.clip(0, 1), rng.random()
    if kind < 0.6:  # one channel of a picture with a palette of a few colours
        tints = [crop, crop[::-1] * 0.4 + 0.6 * crop, crop.T * 0.4 + 0.6 * crop]
        picture = Image.fromarray((255 * np.stack(tints, -1)).astype(np.uint8))
        colours = picture.reduce(4).quantize(round(log_uniform(rng, 2, 64)))
        return _drawn(np.asarray(picture.quantize(palette=colours).convert("RGB"))[..., 0])
    u, v = axes(rng, len(crop), aligned=0.3)
    frequency = 2 * math.pi / log_uniform(rng, 2.5, 10)
    screen = 0.5 + (np.cos(frequency * u) + np.cos(frequency * v)) / 4
    return _drawn(np.rint(255 * (log_uniform(rng, 2, 30) * (crop - screen) + 0.5).clip(0, 1)))


def compressed(rng: Rng, values: Frame) -> Frame:
    """Values from 0 to 255, after a trip through a JPEG file."""
    picture = Image.fromarray(np.rint(values).clip(0, 255).astype(np.uint8))
    picture.save(file := io.BytesIO(), "JPEG", quality=int(rng.integers(70, 98)))
    return np.asarray(Image.open(file), np.float32)


def _drawn(values: Frame) -> Scene:
    return Scene(values.astype(np.float32), counted=False, instrument="screen")
