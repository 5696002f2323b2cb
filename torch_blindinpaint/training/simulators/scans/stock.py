"""What the scene was recorded on: old prints, and negatives that were scanned as they are."""

import numpy as np

from torch_blindinpaint.noise.scans.painting import blurred
from torch_blindinpaint.noise.scans.sheet import Planes, Rng, Sheet, log_uniform
from torch_blindinpaint.training.simulators.scans.drawing import colour


def monochrome(scene: Planes, rng: Rng) -> Planes:
    """Black and white, and half of the time faded and toned."""
    grey = scene.mean(0, keepdims=True)
    if rng.random() < 0.5:
        return grey.repeat(3, 0)
    black, white = rng.uniform(0, 0.25), rng.uniform(0.7, 1)
    tone = 1 + rng.uniform(-0.05, 0.35) * colour(-0.6, rng.uniform(0, 0.4), 1.2)
    return (black + (white - black) * grey) ** tone


def negative(scene: Planes, is_colour: bool, rng: Rng) -> Planes:
    """The light that a negative lets through, coded with a gamma of 2.2.

    Colour film has an orange base, which the scanner's exposure may have balanced, or overdone.
    """
    orange = rng.uniform(-0.5, 1.6) * colour(0, rng.uniform(0.25, 0.45), rng.uniform(0.5, 0.9))
    base = rng.uniform(0, 0.6) + is_colour * (orange - orange.min())
    contrast = log_uniform(rng, 0.5, 1.8) * colour(*rng.lognormal(0, 0.12 * is_colour, 3))
    light = np.exp(-np.float32(np.log(10) / 2.2) * (base + contrast * scene))
    if rng.random() < 0.4:  # the scanner has stretched it from near black to near white
        black = rng.uniform(0, 0.7) * light.min()
        return (light - black) * rng.uniform(0.8, 1.05) / (light.max() - black)
    return light


def with_holder(scan: Planes, scale: float, rng: Rng) -> Planes:
    """With the edge of the frame: a black holder, a white border, or the film's perforations."""
    sheet = Sheet(scan.shape[1], scan.shape[2], rng, scale=2)
    side, turn = sheet.size[0], 1j ** rng.integers(4) * np.exp(1j * rng.normal(0, 0.01))

    def box(near: float, far: float, start: float, end: float) -> None:
        corners = np.array([near, far, far, near]) + 1j * np.array([start, start, end, end])
        sheet.blot((corners - side * (0.5 + 0.5j)) * turn + side * (0.5 + 0.5j), 1)

    edge = side * rng.uniform(0.01, 0.35)
    box(-side if rng.random() < 0.75 else edge - rng.uniform(2, 15), edge, -side, 2 * side)
    tone = rng.choice([rng.uniform(0, 0.08), rng.uniform(0, 0.08), rng.uniform(0.85, 1)])
    scan = scan + blurred(sheet.opacity(), rng.uniform(0.4, 1) * scale) * (float(tone) - scan)
    if rng.random() < 0.5:
        sheet, hole = Sheet(scan.shape[1], scan.shape[2], rng, scale=2), log_uniform(rng, 4, 30)
        near = rng.uniform(0, edge)
        for start in np.arange(-rng.uniform(0, 2 * hole), side, 2.3 * hole):
            box(near, near + hole * 1.2, start, start + hole)
        scan = scan + blurred(sheet.opacity(), 0.5 * scale) * (float(rng.random() < 0.75) - scan)
    return scan
