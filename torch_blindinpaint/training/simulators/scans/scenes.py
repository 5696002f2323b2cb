"""The clean scene of a simulated scan: a crop of a photograph, often with details drawn into it."""

from collections.abc import Callable

import numpy as np
from PIL import Image

from torch_blindinpaint.noise.scans.painting import blurred
from torch_blindinpaint.noise.scans.sheet import Planes, Rng, log_uniform
from torch_blindinpaint.training.simulators.pictures.graphics import draw_graphic
from torch_blindinpaint.training.simulators.scans import lights, nature, objects
from torch_blindinpaint.training.simulators.scans.drawing import blank_sky, clouds, colour


def _graphic(picture: Planes, rng: Rng) -> Planes:
    return draw_graphic(picture, rng)[0]


#: Each kind of detail that must stay, and how often it is drawn beside the others.
_DETAILS: dict[Callable[[Planes, Rng], Planes], float] = {
    objects.lettering: 7.5, objects.handwriting: 0.7, objects.rules: 1, objects.dials: 1.5,
    objects.bevels: 2.5, objects.buttons: 2, objects.wires: 1.5, _graphic: 2,
    nature.twigs: 4, nature.strands: 1.2, nature.birds: 0.2, nature.drops: 0.7, nature.eyes: 0.6,
    nature.freckles: 0.5, lights.glints: 2.5, lights.lamps: 3, lights.night_sky: 4,
}  # fmt: skip
_ODDS = np.array(list(_DETAILS.values())) / sum(_DETAILS.values())
#: Dust shows most in shadows. Without them, a light speck on a dark ground is mostly a star.
_SHADOWS = 0.17


def scene_from(photograph: Planes, size: int, zoom: float, details: float, rng: Rng) -> Planes:
    """`[3, size, size]` in [0, 1], whose finest detail is about `zoom` pixels wide.

    With the probability `details`, it has something drawn into it that looks like marks.
    """
    scene = _cut(photograph, max(24, round(size / zoom)), rng)
    if rng.random() < 0.4:
        scene = _regraded(scene, rng)
    if rng.random() < _SHADOWS:
        scene = _in_shadow(scene, rng)
    if rng.random() < details:
        scene = list(_DETAILS)[rng.choice(len(_ODDS), p=_ODDS)](scene, rng)
        scene = scene.clip(0, 1).astype(np.float32)
    elif rng.random() < 0.25:  # photographs of objects have too little open sky
        skyline = (rng.uniform(10, 40) * (clouds(scene, 150, rng) + 0.7)).clip(0, 1)
        scene = scene + skyline * (blank_sky(scene, rng) - scene)
    scene = resized(scene, size)
    if rng.random() < 0.15:  # a part is out of focus
        depth = (0.5 + clouds(scene, 200, rng)).clip(0, 1)
        scene = scene + depth * (blurred(scene, rng.uniform(1, 3)) - scene)
    scene = np.rot90(scene[..., :: rng.choice([-1, 1])], rng.choice([0, 0, 0, 1, 2, 3]), (1, 2))
    return np.ascontiguousarray(scene.clip(0, 1), np.float32)


def resized(planes: Planes, size: int, sharp: bool = False) -> Planes:
    """Square planes with another side, by a bicubic filter, or by Lanczos's if `sharp`."""
    if planes.shape[-1] == size:
        return planes
    method = Image.Resampling.LANCZOS if sharp else Image.Resampling.BICUBIC
    images = map(Image.fromarray, planes.reshape(-1, *planes.shape[-2:]))
    result = np.array([np.asarray(x.resize((size, size), method)) for x in images])
    return result.reshape(*planes.shape[:-2], size, size)


def _cut(photograph: Planes, size: int, rng: Rng) -> Planes:
    """A square of the photograph, at times reduced, and of a few the one with most fine detail."""
    shortest = min(photograph.shape[1:])
    span = min(shortest, size if rng.random() < 0.5 else round(size * log_uniform(rng, 1, 3)))
    corners = rng.integers(
        np.array(photograph.shape[1:]) - span + 1, size=(rng.choice([1, 2, 5]), 2)
    )
    squares = (photograph[:, y : y + span, x : x + span] for y, x in corners)
    square = max(squares, key=lambda x: np.square(np.diff(x[0, ::4], 2)).sum())
    square = resized(square.astype(np.float32), size, sharp=True)
    return np.broadcast_to(square, (3, size, size)).clip(0, 1)


def _regraded(scene: Planes, rng: Rng) -> Planes:
    """With other colours, contrast and brightness, which may saturate large areas."""
    grey = scene.mean(0)
    scene = rng.permutation(scene) if rng.random() < 0.3 else scene
    scene = (grey + rng.uniform(0.3, 1.7) * (scene - grey)) * colour(*rng.lognormal(0, 0.1, 3))
    mean = float(grey.mean())
    return ((scene - mean) * log_uniform(rng, 0.5, 1.7) + mean + rng.normal(0, 0.12)).clip(0, 1)


def _in_shadow(scene: Planes, rng: Rng) -> Planes:
    """Partly or wholly underexposed: dark, with a colour cast, and with little detail left."""
    cast = log_uniform(rng, 0.02, 0.2) * colour(*rng.lognormal(0, 0.35, 3))
    dim = cast + log_uniform(rng, 0.02, 0.3) * blurred(scene, log_uniform(rng, 0.5, 3))
    shade = log_uniform(rng, 1, 20) * (clouds(scene, 120, rng) + rng.uniform(0.3, 2))
    return (scene + shade.clip(0, 1) * (dim - scene)).astype(np.float32)
