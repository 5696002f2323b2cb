"""Scatter plots and dotted curves, whose markers are data and no specks."""

import numpy as np
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.markers import MarkerStyle
from matplotlib.path import Path
from matplotlib.transforms import Affine2D
from numpy.typing import NDArray

from torch_blindinpaint.noise.marks import Planes, Rng

_MARKERS = "ooooooooss^vDd++x*p||_"


def draw_plot(backdrop: Planes, rng: Rng) -> Planes:
    """One to three series of markers, as RGB. They lie on paper, on a chart or on `backdrop`."""
    height, width = backdrop.shape[1:]
    renderer = RendererAgg(width, height, 72)  # type: ignore[no-untyped-call]
    for _ in range(rng.choice([1, 1, 2, 3])):
        _draw_series(renderer, _points(max(height, width), rng), backdrop.mean() < 0.4, rng)
    pixels = np.asarray(renderer.buffer_rgba()).transpose(2, 0, 1) / np.float32(255)  # type: ignore[no-untyped-call]
    return backdrop + pixels[3] * (pixels[:3] - backdrop)


def _points(extent: int, rng: Rng) -> NDArray[np.float64]:
    """`[count, 2]`: spread evenly, in a cloud, along a noisy curve, or on a grid."""
    count, layout = round(extent**2 * 10 ** rng.uniform(-3.8, -1.2)) + 1, rng.random()
    if layout < 0.35:
        return extent * rng.random((count, 2))
    if layout < 0.75:
        return extent * (rng.random(2) + rng.normal(size=(count, 2)) @ rng.normal(0, 0.25, (2, 2)))
    if layout < 0.93:
        x = np.arange(0, extent, rng.uniform(1, 12))
        wave = extent * (rng.random() + rng.normal(0, 0.2) * np.sin(x / rng.uniform(5, 60)))
        return np.stack([x, wave + rng.normal(0, 15 * rng.random() ** 2, len(x))], 1)
    steps = np.arange(rng.uniform(0, 5), extent, rng.uniform(6, 24))
    return np.stack(np.meshgrid(steps, steps), -1).reshape(-1, 2)


def _draw_series(renderer: RendererAgg, points: NDArray[np.float64], dark: bool, rng: Rng) -> None:
    marker = MarkerStyle(_MARKERS[rng.integers(len(_MARKERS))])
    size = 10 ** rng.uniform(-0.1, 0.9)
    ink = np.full(3, float(dark)) if rng.random() < 0.3 else rng.uniform(-0.2, 1.2, 3).clip(0, 1)
    opacity = 1.0 if rng.random() < 0.75 else rng.uniform(0.2, 0.9)
    is_hollow = size > 3 and rng.random() < 0.2
    pen = renderer.new_gc()
    red, green, blue = rng.random(3).round() if rng.random() < 0.1 else ink
    pen.set_foreground((red, green, blue, opacity))
    pen.set_linewidth(rng.uniform(0.6, 2.2))
    pen.set_antialiased(size < 3 or rng.random() < 0.85)  # a tiny hard marker would be a speck
    pen.set_snap(rng.random() < 0.5)
    outline, scale = marker.get_path(), marker.get_transform() + Affine2D().scale(size)
    fill = None if is_hollow else (ink[0], ink[1], ink[2], opacity)
    if len(points) > 300 or rng.random() < 0.55:  # one stamp, which is moved by whole pixels
        renderer.draw_markers(pen, outline, scale, Path(points), Affine2D(), fill)
        return
    spin = rng.choice([0, np.pi])  # turned and of unequal sizes, as arrows and bubbles are
    for x, y in points:
        place = Affine2D().rotate(spin * rng.random()).scale(1 + spin * rng.random() / 3)
        renderer.draw_path(pen, outline, scale + place.translate(x, y), fill)
