"""Short films made from photographs, with the motion and the faults of real ones."""

import io
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
import torch.nn.functional as F
from PIL import Image
from scipy import ndimage
from torch import Tensor

Random = np.random.Generator
Grid = tuple[Tensor, Tensor]


class Film(NamedTuple):
    """Both are `[T, C, H, W]` in [0, 1], with the same grain, flicker and weave."""

    clean: Tensor
    dirty: Tensor


def simulate(
    photos: Sequence[Tensor], random: Random, length: int = 5, size: tuple[int, int] = (192, 272)
) -> Film:
    """A camera moves over one of the `[3, H, W]` photos, behind figures that are cut from others.

    The figures have limbs that swing. Balls fly past, bars slide by, patches ripple like water,
    and a light may flash.
    """
    y, x = torch.meshgrid(*(torch.arange(n, dtype=torch.float32) for n in size), indexing="ij")
    pace = _log_uniform(random, 0.3, 3)
    parts, crowd = [_backdrop(photos, random, size, pace)], random.uniform(0.1, 1.3)
    for kind, mean_count in ((_figure, 1.8), (_ball, 1.6), (_bars, 0.3), (_flash, 0.15)):
        number = random.poisson(crowd * mean_count)
        parts += [kind(photos, random, size, pace) for _ in range(number)]
    if random.random() < 0.3:  # people in black cross each other's paths
        people = random.integers(2, 6)
        parts += [_figure(photos, random, size, pace, is_black=True) for _ in range(people)]
    is_old, shutter = random.random() < 0.5, random.choice([0, 0, 0.25, 0.5])
    grain = _log_uniform(random, 0.002, 0.025)
    flicker = _log_uniform(random, 0.005, 0.06) * is_old
    is_grey, border = is_old and random.random() < 0.8, random.choice([0, 0, 0, 6])
    softness = random.uniform(0.2, 1.0 if is_old else 0.6)
    contrast = 0.2 * random.random() ** 3 if random.random() < 0.14 else 1  # fog, or a blank leader
    frames = []
    for t in range(-(length // 2), length - length // 2):
        weave = random.normal(0, 0.8 * is_old, 2)
        moments = t + shutter * np.array([-0.4, 0, 0.4]) if shutter else [t]
        frame = sum(_drawn(parts, (y + weave[0], x + weave[1]), s) for s in moments) / len(moments)
        frame = 0.5 + contrast * ((frame.mean(0, keepdim=True) if is_grey else frame) - 0.5)
        if is_old:
            uneven = _smooth_noise(random, 3, size) + 0.3 * _smooth_noise(random, 10, size)
            frame = frame.clamp(min=0) ** random.normal(1, flicker)
            frame = frame * (random.normal(0.9, flicker) + flicker * uneven / 2)
            frame[..., :border] = 0.03
        frames.append(_blurred(frame, softness * random.uniform(0.85, 1.15)))
    scene = torch.stack(frames)
    layers = random.choice([1, scene.shape[1]])  # the grain of each colour may be its own
    noise = torch.from_numpy(random.standard_normal((length, layers, *size), np.float32))
    noise = _blurred(noise, random.uniform(0.1, 0.9))
    grain_by_level = 1 + random.uniform(0, 1.5) * (scene.mean(1, keepdim=True) - 0.5)
    noise *= grain / noise.std() * grain_by_level
    count = _log_uniform(random, 1, 60) * (random.random() < 0.85)
    dirty = torch.stack([add_dirt(frame, random, random.poisson(count)) for frame in scene])
    quality = int(random.choice([0, 0, 60, 85]))
    return Film(*(_stored(x + noise, quality) for x in (scene, dirty)))


def add_dirt(frame: Tensor, random: Random, count: int) -> Tensor:
    """Specks, ragged blotches, soft stains and hairs on a `[C, H, W]` frame. Most are grey."""
    frame, (channels, height, width) = frame.clone(), frame.shape
    for _ in range(count):
        angle, kind = random.uniform(0, math.pi), random.random()
        radius = random.uniform(12, 35) if kind > 0.99 else 0.7 * 16 ** random.random() ** 1.5
        reach = 30 if kind < 0.2 else int(2.5 * radius) + 5
        y, x = np.mgrid[-reach : reach + 1, -reach : reach + 1]
        along, across = x * np.cos(angle) + y * np.sin(angle), y * np.cos(angle) - x * np.sin(angle)
        softness = _log_uniform(random, 0.4, 1.2)
        if kind < 0.2:
            bend = across - random.normal(0, 0.03) * along**2
            shape = (abs(bend) < random.uniform(0.4, 1.2)) & (abs(along) < random.uniform(4, 25))
        else:
            ragged = 1 + random.uniform(0, 0.3) * _smooth_noise(random, 6, x.shape).numpy()
            shape = np.hypot(along, across / random.uniform(0.4, 1)) < radius * ragged
            softness += radius * random.uniform(0.2, 0.6) * (kind < 0.4)
        cover = torch.from_numpy(ndimage.gaussian_filter(np.float32(shape), softness))
        row, column = random.integers(height), random.integers(width)
        top, left = max(0, row - reach), max(0, column - reach)
        patch = frame[:, top : row + reach + 1, left : column + reach + 1]
        cover = cover[top - row + reach :, left - column + reach :]
        cover = cover[: patch.shape[1], : patch.shape[2]] * random.uniform(0.15, 1)
        grey = random.choice([random.uniform(0, 0.1), random.uniform(0.8, 1)])
        tint = random.normal(0, 0.25 * (random.random() < 0.15), (channels, 1, 1))
        patch.lerp_(torch.from_numpy(np.float32((grey + tint).clip(0, 1))), cover)
    return frame


def _stored(frames: Tensor, quality: int) -> Tensor:
    """The frames after a round trip through 8 bits, and through JPEG unless `quality` is 0."""
    pixels = (255 * frames).round().clamp(0, 255).byte().movedim(1, -1).numpy().copy()
    for frame in pixels if quality else []:
        Image.fromarray(frame.squeeze()).save(file := io.BytesIO(), "JPEG", quality=quality)
        frame[:] = np.atleast_3d(Image.open(file))
    return torch.from_numpy(pixels).movedim(-1, 1).contiguous() / 255


def _drawn(parts, grid: Grid, t: float) -> Tensor:
    frame = torch.zeros(3, *grid[0].shape)
    for part in parts:
        part(frame, grid, t)
    return frame


def _backdrop(photos, random: Random, size: tuple[int, int], pace: float):
    photo, moves = _any(photos, random), random.random() < 0.6
    magnified = random.choice([1, 1, 3])  # then it has large plain areas, as walls and skies are
    pan, zoom = moves * pace * random.normal(0, 3, 2), moves * pace * random.normal(0, 0.006)
    waves = [_smooth_noise(random, random.integers(3, 40), size) for _ in range(4)]
    water = (_smooth_noise(random, 4, size) - 0.6).clamp(0, 1) * random.choice([0, 0, 1, 4])
    light = random.choice([0, 0, 0.04]) * _smooth_noise(random, 8, size)

    def draw(frame: Tensor, grid: Grid, t: float) -> None:
        y, x = ((grid[k] - size[k] / 2) * (1 + zoom * t) + pan[k] * t for k in (0, 1))
        y = y + water * (waves[0] * math.sin(1.3 * t) + waves[1] * math.cos(2.1 * t))
        x = x + water * (waves[2] * math.sin(1.7 * t) + waves[3] * math.cos(0.9 * t))
        frame += _texture(photo, y / magnified, x / magnified) * (1 + light * math.sin(1.2 * t + 1))

    return draw


def _figure(photos, random: Random, size: tuple[int, int], pace: float, is_black: bool = False):
    """A trunk with four limbs of three segments each."""
    photo, skin = _any(photos, random), _any(photos, random)
    plain, colour = random.uniform(0, 0.9), _colour(random)
    start, speed = random.uniform(0, size), pace * random.normal(0, (2, 4))
    if is_black:
        plain, colour = random.uniform(0.85, 1), 0.12 * colour
        speed = random.normal(0, (1, 9))
        pace = random.uniform(1, 3)
    skin_colour = colour if is_black else 1 - colour
    length, turn = _log_uniform(random, 20, 90), pace * random.normal(0, 2)
    angles, phases = random.uniform(0, 2 * math.pi, (2, 4, 3))
    swing, rate = random.uniform(0.2, 0.9), pace * random.uniform(0.15, 0.5)
    thickness = length * random.uniform(0.06, 0.18)

    def draw(frame: Tensor, grid: Grid, t: float) -> None:
        top = start + speed * t + (3 * math.sin(2 * rate * t), 0)
        bottom = top + np.array([length, 0])
        _capsule(frame, grid, top, bottom, length / 3, photo, colour, plain, turn * t)
        for limb, joint in enumerate((top, top, bottom, bottom)):
            angle = angles[limb, 0]
            for k, share in enumerate((0.6, 0.55, 0.2)):
                angle = angle + swing * math.sin(rate * t + phases[limb, k])
                end = joint + share * length * np.array([math.cos(angle), math.sin(angle)])
                look = (photo, colour, plain) if k < 2 else (skin, skin_colour, plain)
                _capsule(frame, grid, joint, end, thickness * (1 - 0.2 * k), *look)
                joint = end

    return draw


def _ball(photos, random: Random, size: tuple[int, int], pace: float):
    photo, colour, radius = _any(photos, random), _colour(random), _log_uniform(random, 2, 14)
    if random.random() < 0.5:  # as white or as black as dirt
        colour = torch.full_like(colour, random.choice([0, 1, 1]))
    start, speed = random.uniform(0, size), random.normal(0, 17, 2)
    fall, plain = random.normal(0, 1, 2), random.uniform(0.7, 1)

    def draw(frame: Tensor, grid: Grid, t: float) -> None:
        centre = start + speed * t + fall * t**2
        _capsule(frame, grid, centre, centre + 0.5, radius, photo, colour, plain, 2 * t)

    return draw


def _bars(photos, random: Random, size: tuple[int, int], pace: float):
    """A railing or some wires, nearer to the camera than the backdrop."""
    photo, colour, radius = _any(photos, random), _colour(random), _log_uniform(random, 0.4, 5)
    start, along = random.uniform(0, size), random.normal(0, 70, 2)
    gap, speed = random.normal(0, 16, 2), pace * random.normal(0, 3, 2)

    def draw(frame: Tensor, grid: Grid, t: float) -> None:
        for k in range(5):
            end = start + k * gap + speed * t
            _capsule(frame, grid, end, end + along, radius, photo, colour, 0.6)

    return draw


def _flash(photos, random: Random, size: tuple[int, int], pace: float):
    """A wide glow that lasts for a frame or two."""
    centre, radius = random.uniform(0, size), random.uniform(15, 60)
    moment, duration = random.uniform(-2, 1), random.uniform(0.4, 1.2)
    colour = random.uniform(0.2, 1) * (0.6 + 0.4 * _colour(random))

    def draw(frame: Tensor, grid: Grid, t: float) -> None:
        distance = torch.hypot(grid[0] - centre[0], grid[1] - centre[1])
        frame += colour * (-((distance / radius) ** 2) - ((t - moment) / duration) ** 2).exp()

    return draw


def _capsule(frame, grid, start, end, radius, photo, colour, plain, turned=0.0) -> None:
    """Paint a thick line with round ends, whose texture moves with it."""
    first = np.maximum(np.minimum(start, end) - radius - 4, 0).astype(int)
    last = np.maximum(np.maximum(start, end) + radius + 5, 0).astype(int)
    box = slice(first[0], last[0]), slice(first[1], last[1])
    y, x = grid[0][box] - start[0], grid[1][box] - start[1]
    if y.numel() == 0:
        return
    length = math.dist(start, end)
    down, right = (end - start) / length
    along, across = y * down + x * right, x * down - y * right
    cover = (radius + 0.5 - torch.hypot(along - along.clamp(0, length), across)).clamp(0, 1)
    look = _texture(photo, along, across + turned).lerp(colour, plain)
    frame[:, *box] = frame[:, *box].lerp(look, cover)


def _texture(photo: Tensor, y: Tensor, x: Tensor) -> Tensor:
    """The photo at pixels counted from its centre, mirrored beyond its edges."""
    grid = torch.stack([2 * x / photo.shape[2], 2 * y / photo.shape[1]], -1)
    return F.grid_sample(photo[None], grid[None], padding_mode="reflection", align_corners=False)[0]


def _smooth_noise(random: Random, cells: int, size: tuple[int, int]) -> Tensor:
    noise = torch.from_numpy(random.standard_normal((1, 1, cells, cells), np.float32))
    return F.interpolate(noise, size, mode="bicubic")[0, 0]


def _blurred(image: Tensor, sigma: float) -> Tensor:
    return torch.from_numpy(ndimage.gaussian_filter(image.numpy(), sigma, axes=(-2, -1)))


def _any(photos: Sequence[Tensor], random: Random) -> Tensor:
    return photos[random.integers(len(photos))]


def _colour(random: Random) -> Tensor:
    colour = (random.uniform(0, 1) + random.normal(0, 0.12, (3, 1, 1))).clip(0, 1)
    return torch.from_numpy(np.float32(colour))


def _log_uniform(random: Random, low: float, high: float) -> float:
    return math.exp(random.uniform(math.log(low), math.log(high)))
