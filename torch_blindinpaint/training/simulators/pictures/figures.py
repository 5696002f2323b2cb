"""Pictures and heat maps as a figure shows them: in a thin frame with ticks, on a plain page."""

import numpy as np
from matplotlib import colormaps

from torch_blindinpaint.noise.marks import Planes, Rng
from torch_blindinpaint.training.simulators.pictures.graphics import draw_graphic

_COLOUR_MAPS = ("viridis", "viridis", "gray", "magma", "jet", "coolwarm")


def draw_figure(crop: Planes, rng: Rng) -> Planes:
    """A panel of the crop's size or less. Its frame looks like a dead line, and is none."""
    paper = np.full_like(crop, rng.choice([1, 1, 1, 0, rng.random()]))
    ink = float(paper.mean() < 0.5) if rng.random() < 0.8 else rng.random((len(crop), 1, 1))
    page = draw_graphic(paper, rng)[0] if rng.random() < 0.25 else paper
    y, x = np.indices(crop.shape[1:])
    # How far each pixel lies outside the panel, up or down and left or right.
    down, across = (
        np.maximum(round(n * rng.uniform(-0.2, 0.4)) - z, z - round(n * rng.uniform(0.6, 1.2)))
        for z, n in zip((y, x), crop.shape[1:], strict=True)
    )
    outside, pitch, length = np.maximum(down, across), rng.integers(10, 50), rng.integers(-4, 7)
    width = rng.choice([1, 1, 1, 2, rng.uniform(1, 1.5), rng.uniform(1, 3)])
    frame = (width / 2 + 0.5 - abs(outside - (round(width) - 1) / 2)).clip(0, 1)
    on_tick = ((across < 0) & (x % pitch < width)) | ((down < 0) & (y % pitch < width))
    ticks = on_tick & (abs(2 * outside - length) <= abs(length))
    figure = np.where(outside < 0, crop if rng.random() < 0.5 else _heat_map(crop, rng), page)
    return (figure + np.maximum(frame, ticks) * (ink - figure)).astype(np.float32)


def _heat_map(crop: Planes, rng: Rng) -> Planes:
    """The crop with some noise, in false colours and in cells of one pixel or several."""
    values, side = crop.mean(0), rng.uniform(1, 4)
    values = values + rng.normal(0, 0.2 * rng.random() ** 2, values.shape)
    rows, columns = ((np.arange(length) / side).astype(int) for length in values.shape)
    cells = values[rows[:, None], columns].clip(0, 1)
    colours = colormaps[rng.choice(_COLOUR_MAPS)](cells)[..., :3].transpose(2, 0, 1)
    return np.asarray(colours if len(crop) == 3 else colours.mean(0, keepdims=True), np.float32)
