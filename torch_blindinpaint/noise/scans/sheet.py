"""A canvas for soft marks, and the random paths that are drawn on it."""

import math
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw

Planes = NDArray[np.float32]  # [C, H, W]
Points = NDArray[np.complex128]  # x + iy
Rng = np.random.Generator

_AREA = 128**2  # counts are given for this many pixels


class Sheet:
    """A map of opacity that is finer than the picture, so that marks may be narrower than a pixel.

    Args:
        height: Of the picture, in pixels.
        width: The same.
        rng: The source of `places`.
        scale: The pixels in one unit of length.
        amount: A factor on the number of `places`.
        boldness: A factor on the opacity of all that is drawn.
    """

    def __init__(
        self,
        height: int,
        width: int,
        rng: Rng,
        scale: float = 1,
        amount: float = 1,
        boldness: float = 1,
    ) -> None:
        self.fine = max(2, round(4 / scale))
        self.canvas = Image.new("L", (width * self.fine, height * self.fine))
        self.pen, self.zoom = ImageDraw.Draw(self.canvas), self.fine * scale
        self.size, self.rng = (width / scale, height / scale), rng
        self.scale, self.amount, self.boldness = scale, amount, boldness

    def places(self, least: float, most: float, spanning: bool = False) -> Points:
        """Random places: between `least` and `most` of them in a square of 128 units.

        Marks that are `spanning` the picture grow in number with its side, not with its area.
        """
        share = max(math.prod(self.size) / _AREA, 0.7) ** (0.5 if spanning else 1)
        count = int(self.amount * share * log_uniform(self.rng, least, most) + self.rng.random())
        return self.rng.random((count, 2)) @ np.array([self.size[0], 1j * self.size[1]])

    def blot(self, outline: Points, opacity: float) -> None:
        """A filled polygon."""
        tone = round(255 * min(self.boldness * opacity, 1))
        self.pen.polygon((self.zoom * outline).view(float).tolist(), tone)

    def stroke(self, path: Points, width: NDArray | float, opacity: NDArray | float) -> None:
        """A line whose width and opacity may differ from point to point."""
        wanted = self.zoom * width * np.ones(len(path))
        widths = np.maximum(wanted.round(), 1)
        tones = (255 * np.minimum(self.boldness * opacity * wanted / widths, 1)).astype(int)
        points = (self.zoom * path).view(float).reshape(-1, 2).tolist()
        segments = zip(pairwise(points), widths.tolist(), tones.tolist(), strict=False)
        for (start, end), wide, tone in segments:
            self.pen.line(start + end, tone, int(wide))
            if wide > 4:
                self.pen.circle(start, wide / 2 - 0.5, tone)

    def opacity(self) -> Planes:
        """`[H, W]`, in [0, 1]."""
        return np.asarray(self.canvas.reduce(self.fine), np.float32) / np.float32(255)


def log_uniform(rng: Rng, least: float, most: float) -> float:
    return least * (most / least) ** rng.random()


def path_through(centre: complex, angles: NDArray, step: float) -> Points:
    """The path that takes one `step` in each direction, and has `centre` halfway along it."""
    path = step * np.exp(1j * angles).cumsum()
    return path - path[len(path) // 2] + centre


def scatter(count: int, rng: Rng) -> Points:
    """Offsets with a standard normal distribution."""
    return rng.standard_normal(2 * count).view(complex)


def wander(count: int, period: float, rng: Rng) -> NDArray:
    """Noise of about unit size that changes over `period` points."""
    knots = rng.standard_normal(int(count / period) + 3)
    return np.interp(np.arange(count) / period + rng.random(), np.arange(len(knots)), knots)
