"""Clean training crops, and the changes that make a few photographs stand for many."""

import math
from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np
import torch
from PIL import Image
from torch import Tensor

from torch_blindinpaint import noise
from torch_blindinpaint.noise.marks import Planes
from torch_blindinpaint.training.simulators.pictures.damage import Damage, Sample
from torch_blindinpaint.training.simulators.pictures.figures import draw_figure
from torch_blindinpaint.training.simulators.pictures.graphics import draw_graphic
from torch_blindinpaint.training.simulators.pictures.lookalikes import add_lookalike
from torch_blindinpaint.training.simulators.pictures.patterns import draw_pattern
from torch_blindinpaint.training.simulators.pictures.plots import draw_plot
from torch_blindinpaint.training.simulators.pictures.screens import screened
from torch_blindinpaint.training.simulators.pictures.skies import draw_sky
from torch_blindinpaint.training.simulators.pictures.textures import add_texture

_ZOOM_RANGE, _TRIES = (0.6, 2.2), 8


class Crop(NamedTuple):
    """A crop before its damage."""

    clean: Tensor
    is_drawing: bool  #: no photograph is in it, so that no line in it could be told from a scratch
    is_spared: bool  #: it gets no damage
    sigma: float = 0.0  #: the Gaussian noise that it has even then

    def damaged(self, damage: Damage, rng: np.random.Generator) -> Sample:
        """A training sample, with as much of `damage` as suits the crop."""
        if self.is_spared:
            damage = Damage(sigma=self.sigma, eight_bit=1)
        return (damage.for_drawing() if self.is_drawing else damage)(self.clean, rng)


@dataclass
class Variety:
    """The share of crops that get each change. With none, crops are only cut out.

    Args:
        flip: Mirrored or turned by a right angle.
        zoom: Resampled, from a little sharper to much smoother.
        tone: Given another brightness and contrast, which may saturate large areas.
        graphics: Replaced by, or overlaid with, synthetic text, charts and drawings.
        lookalikes: Given wires, highlights, markings or a frame, which are no damage.
        colours: With their channels in another order, and more or less saturated.
        busy: The more detailed of two crops. Flat ones teach little.
        pristine: Of the crops that might be taken for damaged, the share that gets no damage.
            Those are the graphics, lookalikes, crisp crops, and the last five kinds.
        spotty: Of several crops, the one whose own spots and lines look most like damage.
        crisp: Reduced and sharpened, as for the web, so that lamps and rails are a pixel wide.
        textures: Given a fine texture, such as grass or gravel, which is no noise.
        plots: Replaced by a scatter plot.
        screens: Dithered, or printed as a halftone.
        skies: Replaced by a field of stars.
        patterns: Replaced by a matrix code, a grid of cells, a mask or a map of edges.
        figures: Set in a thin frame on a page, perhaps as a heat map.

    Examples:
        >>> photograph = np.ones((3, 100, 100), np.float32)
        >>> Variety(flip=1, zoom=0.5).crop(photograph, 32, np.random.default_rng(0)).shape
        torch.Size([3, 32, 32])
    """

    flip: float = 0.0
    zoom: float = 0.0
    tone: float = 0.0
    graphics: float = 0.0
    lookalikes: float = 0.0
    colours: float = 0.0
    busy: float = 0.0
    pristine: float = 0.0
    spotty: float = 0.0
    crisp: float = 0.0
    textures: float = 0.0
    plots: float = 0.0
    screens: float = 0.0
    skies: float = 0.0
    patterns: float = 0.0
    figures: float = 0.0

    def __post_init__(self) -> None:
        for field in fields(self):
            if not 0 <= (share := getattr(self, field.name)) <= 1:
                raise ValueError(f"{field.name} is a share of the crops, in [0, 1]; got {share}")

    def crop(self, image: Planes, size: int, rng: np.random.Generator) -> Tensor:
        """A random `[C, size, size]` crop of an image that is at least that large."""
        return self.scene(image, size, rng).clean

    def scene(self, image: Planes, size: int, rng: np.random.Generator) -> Crop:
        """`crop`, and what that means for its damage."""
        crop, is_drawing, is_deceptive = self._cut(image, size, rng), False, False
        if self.busy and rng.random() < self.busy:
            crop = max(crop, self._cut(image, size, rng), key=lambda x: np.abs(np.diff(x)).mean())
        if self.spotty and rng.random() < self.spotty:
            crop = max(crop, *(_cut(image, size, rng) for _ in range(_TRIES)), key=_spottiness)
        if self.crisp and rng.random() < self.crisp:
            crop, is_deceptive = _crisp(image, size, rng), True
        if rng.random() < self.tone:
            crop = _toned(crop, rng)
        if self.textures and rng.random() < self.textures:
            crop = add_texture(crop, rng)
        if rng.random() < self.graphics:
            crop, is_drawing = draw_graphic(crop.clip(0, 1), rng)
        if self.lookalikes and rng.random() < self.lookalikes:
            crop, is_deceptive = add_lookalike(crop, rng), True
        sigma, pristine = 0.0, self.pristine
        if self.plots and rng.random() < self.plots:
            crop, is_drawing = _compressed(_plot(crop, rng), rng), True
        elif self.screens and rng.random() < self.screens:
            crop, is_drawing = _compressed(screened(crop.clip(0, 1), rng), rng), True
            pristine = 1 - (1 - pristine) ** 2  # most damage to a screen cannot be found
        elif self.patterns and rng.random() < self.patterns:
            crop, is_drawing = _compressed(draw_pattern(crop.clip(0, 1), rng), rng), True
        elif self.figures and rng.random() < self.figures:
            crop, is_drawing = _compressed(draw_figure(crop.clip(0, 1), rng), rng), True
        elif self.skies and rng.random() < self.skies:
            crop, is_deceptive = _compressed(draw_sky(crop, rng), rng), True
            sigma = 0.2 * rng.random() ** 3
        elif self.colours and len(crop) > 1 and rng.random() < self.colours:
            crop = _recoloured(crop, rng)
        if rng.random() < self.flip:
            crop = np.rot90(crop[..., :: rng.choice([-1, 1])], int(rng.integers(4)), (1, 2))
        may_be_spared = self.pristine > 0 and (is_drawing or is_deceptive)
        is_spared = may_be_spared and rng.random() < pristine
        return Crop(torch.from_numpy(crop.copy()), is_drawing, is_spared, sigma)

    def _cut(self, image: Planes, size: int, rng: np.random.Generator) -> Planes:
        return (_zoomed if rng.random() < self.zoom else _cut)(image, size, rng)


def _cut(image: Planes, size: int, rng: np.random.Generator) -> Planes:
    y, x = (rng.integers(length - size + 1) for length in image.shape[1:])
    return image[:, y : y + size, x : x + size]


def _plot(crop: Planes, rng: np.random.Generator) -> Planes:
    """Markers on plain paper, or among the rules and text of a chart."""
    paper = np.full_like(crop, rng.choice([1, 1, 1, 0, rng.uniform(0.85, 1), rng.random()]))
    plot = draw_plot(draw_graphic(paper, rng)[0] if rng.random() < 0.35 else paper, rng)
    return plot if len(crop) == 3 else plot.mean(0, keepdims=True)


def _compressed(crop: Planes, rng: np.random.Generator) -> Planes:
    """Now and then, the crop as a JPEG file would hold it."""
    if rng.random() < 0.85:
        return crop
    return noise.jpeg(torch.from_numpy(crop), int(rng.integers(60, 98))).numpy()


def _spottiness(crop: Planes) -> float:
    """How far pixels stand out from both sides, across and down. An edge scores nothing."""
    grey, total = crop.mean(0), 0.0
    for rows in (grey, grey.T):
        ridges = ((rows[3:-3] - rows[:-6]) * (rows[3:-3] - rows[6:])).clip(min=0)
        total += float((ridges * ridges).sum())
    return total


def _zoomed(image: Planes, size: int, rng: np.random.Generator) -> Planes:
    zoom = math.exp(rng.uniform(*np.log(_ZOOM_RANGE)))
    span = min(size / zoom, *image.shape[1:])
    y, x = (rng.uniform(0, length - span) for length in image.shape[1:])
    method = Image.Resampling.LANCZOS if rng.random() < 0.7 else Image.Resampling.BICUBIC
    box = (x, y, x + span, y + span)
    resized = [Image.fromarray(plane).resize((size, size), method, box) for plane in image]
    crop = np.array(resized, np.float32)
    # Enlarging also smooths away the grain that every real photograph has.
    grain = rng.uniform(0, 2.5 / 255) if zoom > 1 and rng.random() < 0.5 else 0
    return (crop + grain * rng.standard_normal(crop.shape, np.float32)).clip(0, 1)


def _crisp(image: Planes, size: int, rng: np.random.Generator) -> Planes:
    shortest = min(image.shape[1:])
    scale = max(rng.uniform(0.25, 0.8), size / shortest)
    span = min(shortest, round(2 * size / scale))
    side, method = max(size, round(span * scale)), Image.Resampling.LANCZOS
    planes = _cut(image, span, rng)
    small = np.array([Image.fromarray(x).resize((side, side), method) for x in planes], np.float32)
    crop = max((_cut(small, size, rng) for _ in range(_TRIES // 2)), key=_spottiness)
    wide = np.pad(crop, ((0, 0), (1, 1), (1, 1)), "edge")
    around = wide[:, :-2, 1:-1] + wide[:, 2:, 1:-1] + wide[:, 1:-1, :-2] + wide[:, 1:-1, 2:]
    return (crop + max(0.0, rng.uniform(-0.4, 0.7)) * (crop - around / 4)).clip(0, 1)


def _toned(crop: Planes, rng: np.random.Generator) -> Planes:
    mean, gain = float(crop.mean()), math.exp(rng.uniform(-0.5, 0.6))
    toned = (crop - mean) * gain + mean + rng.uniform(-0.3, 0.3)
    return (1 - toned if rng.random() < 0.2 else toned).clip(0, 1).astype(np.float32)


def _recoloured(crop: Planes, rng: np.random.Generator) -> Planes:
    grey, saturation = crop.mean(0), max(0.0, rng.uniform(-0.2, 2.2))
    crop = (grey + saturation * (rng.permutation(crop) - grey)).clip(0, 1).astype(np.float32)
    if rng.random() < 0.1:  # the bands of a false-colour image may have nothing in common
        crop[0] = crop[0].T.copy()
    return crop
