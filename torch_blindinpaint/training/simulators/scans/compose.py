"""Whole training samples for `Retouch`: a scene, its film or sensor, marks, and the scanner."""

from dataclasses import dataclass, field
from typing import get_args

import numpy as np
import torch
import torch.nn.functional as F
from numpy.typing import NDArray
from PIL import Image

from torch_blindinpaint import noise
from torch_blindinpaint.noise.afterwards import through_jpeg
from torch_blindinpaint.noise.marks import Planes, Rng
from torch_blindinpaint.noise.scans.painting import (
    blurred,
    grain_for,
    with_hot_pixels,
    with_marks,
    with_stuck_pixels,
)
from torch_blindinpaint.noise.scans.shapes import log_uniform
from torch_blindinpaint.ops.sliding import window_max
from torch_blindinpaint.training.simulators.base import Simulator
from torch_blindinpaint.training.simulators.pictures.damage import Sample
from torch_blindinpaint.training.simulators.pictures.scenes import Variety
from torch_blindinpaint.training.simulators.scans.details import add_detail, night_sky

_KINDS = {
    "dust": 0.85,
    "dirt": 0.25,
    "hairs": 0.52,
    "scratches": 0.45,
    "dashes": 0.25,
    "cracks": 0.14,
}
_SCENES = Variety(
    flip=1, tone=0.25, graphics=0.07, lookalikes=0.1, colours=0.15, busy=0.5, spotty=0.25,
    crisp=0.15, textures=0.04,
)  # fmt: skip
_SKIRT, _FAINTEST = 0.15, 3 / 255  # a mark ends at this share of its peak, or at this height


@dataclass
class Scans(Simulator):
    """Dirty scans of film and prints, photographs with hot pixels, and clean pictures.

    Marks are added before the scanner's noise, sharpening and JPEG, as real ones are. A sample's
    `clean` is the same scan without them, grain and all.

    Args:
        kinds: For each `noise.MarkKind` but hot pixels, the share of the dirty scans that have it.
        light: The share of the dirty scans whose marks are light.
        hot_pixels: The share of the samples that come from a camera with hot pixels.
        stuck: The share that is given a few stuck pixels, last of all.
        clean: The share that has no marks.
        details: The share that is given print, glints, eyes, freckles or stars, which must stay.
        magnified: The share whose marks are up to three times as large.

    Examples:
        >>> photograph = np.full((3, 99, 99), 0.5, np.float32)
        >>> Scans(kinds={"cracks": 1})(photograph, 64, np.random.default_rng(0)).noisy.shape
        torch.Size([3, 64, 64])
    """

    kinds: dict[str, float] = field(default_factory=_KINDS.copy)
    light: float = 0.7
    hot_pixels: float = 0.1
    stuck: float = 0.25
    clean: float = 0.24
    details: float = 0.4
    magnified: float = 0.18

    def __post_init__(self) -> None:
        known = set(get_args(noise.MarkKind)) - {"hot_pixels"}
        if not self.kinds or not set(self.kinds) <= known:
            raise ValueError(f"kinds must name some of {sorted(known)}, got {list(self.kinds)}")
        for name, share in (vars(self) | self.kinds).items():
            if name != "kinds" and not 0 <= share <= 1:
                raise ValueError(f"{name} is a share of the samples, in [0, 1]; got {share}")

    def __call__(self, photograph: Planes, size: int, rng: Rng) -> Sample:
        scale = log_uniform(rng, 1.2, 3) if rng.random() < self.magnified else 1.0
        # A large picture was either scanned finely, or enlarged afterwards.
        side, scale = (round(size / scale), 1.0) if rng.random() < 0.5 else (size, scale)
        source = rng.random()
        is_clean, is_digital = source > 1 - self.clean, source < self.hot_pixels
        is_sharp = rng.random() < (0.7 if is_clean else 0.4)
        zoom = scale * (1 if is_sharp else log_uniform(rng, 1, 4.5))
        scene = self._scene(photograph, side, zoom, is_digital, rng)
        is_grey = not is_digital and rng.random() < 0.3
        scene = _aged(scene, rng) if is_grey else scene

        is_smooth = rng.random() < (0.6 if is_clean else 0.1)
        sigma = 0 if is_smooth else log_uniform(rng, 1.5, 10 if is_digital else 22) / 255
        colour = 0 if is_grey else rng.uniform(0.1, 0.9)
        grain = grain_for(scene, sigma, rng.uniform(0.2, 0.8) * scale**0.7, colour, rng)
        under = (
            rng.random()
        )  # the film's grain lies under the marks, and the scanner's noise on them
        clean = marked = scene + under * grain
        if is_digital:
            marked = with_hot_pixels(clean.clip(0, 1), 1, scale, rng)
        elif not is_clean:
            marked = self._marked(clean, scale, rng)
        both = np.stack((marked, clean)) + (1 - under) * grain
        if len(photograph) == 1:
            both = both.mean(1, keepdims=True)
        (marked, clean), hit = _scanned(both, size, rng)
        # Where nothing else is wrong, stuck pixels are the hardest to tell from the scene.
        has_stuck = rng.random() < self.stuck ** (0.5 if is_clean else 1.5)
        noisy = with_stuck_pixels(marked, rng) if has_stuck else marked
        hit = hit | (np.abs(noisy - marked) > _FAINTEST)
        return Sample._make(
            [*map(torch.from_numpy, (noisy, clean, hit)), torch.tensor(sigma * 1.0)]
        )

    def _scene(self, photograph: Planes, size: int, zoom: float, dark: bool, rng: Rng) -> Planes:
        photograph = np.broadcast_to(photograph, (3, *photograph.shape[1:]))
        scene = _SCENES.crop(photograph, max(24, round(size / zoom)), rng).numpy()
        if dark and rng.random() < 0.3:
            scene = night_sky(scene, rng)
        elif dark:
            scene = scene * (rng.uniform(0.1, 0.9) * rng.uniform(0.5, 1, (3, 1, 1)))
        elif rng.random() < self.details:
            scene = add_detail(scene, rng)
        scene = _resized(scene, size)
        if zoom > 1 and rng.random() < 0.25:  # a part is out of focus
            ramp = rng.normal(0, 2) + np.linspace(-2, 2, size, dtype=np.float32)
            ramp = ramp.clip(0, 1).reshape((-1, 1) if rng.random() < 0.5 else (1, -1))
            scene = scene + ramp * (blurred(scene, rng.uniform(1, 4)) - scene)
        return scene.clip(0, 1)

    def _marked(self, scan: Planes, scale: float, rng: Rng) -> Planes:
        kinds = [kind for kind, share in self.kinds.items() if rng.random() < share]
        kinds = kinds or [max(self.kinds, key=self.kinds.__getitem__)]
        light = rng.random() < self.light ** (0.4 if "cracks" in kinds else 1)
        scan = with_marks(scan, kinds, light, 1, scale, rng)
        if rng.random() < 0.15:  # dirt from the negative, and from the print
            others = [kind for kind in kinds if kind in ("dust", "dirt", "hairs")]
            scan = with_marks(scan, others, not light, 0.5, scale, rng)
        return scan


def _aged(scene: Planes, rng: Rng) -> Planes:
    """Black and white, and half of the time faded and toned."""
    grey = scene.mean(0, keepdims=True)
    if rng.random() < 0.5:
        return grey.repeat(3, 0)
    black, white = rng.uniform(0, 0.25), rng.uniform(0.7, 1)
    tone = 1 + rng.uniform(-0.05, 0.35) * np.array([-0.6, rng.uniform(0, 0.4), 1.2], np.float32)
    return (black + (white - black) * grey) ** tone[:, None, None]


def _scanned(both: Planes, size: int, rng: Rng) -> tuple[NDArray, NDArray[np.bool_]]:
    """Sharpen, compress and enlarge the picture with its marks and without, and label them."""
    if rng.random() < 0.4:
        both = both + rng.uniform(0.2, 1.2) * (both - blurred(both, rng.uniform(0.6, 1.3)))
    both = both.clip(0, 1, dtype=np.float32)
    change = torch.from_numpy(_resized(np.abs(both[0] - both[1]).max(0, keepdims=True), size))
    hit = change > (_SKIRT * window_max(F.pad(change, (2,) * 4), 5)).clamp(min=_FAINTEST)
    if rng.random() < 0.5:
        quality = int(rng.integers(60, 99))
        both = np.stack([through_jpeg(picture, quality) for picture in both])
    both = _resized(both, size).clip(0, 1)
    return np.rint(255 * both) / 255 if rng.random() < 0.85 else both, hit.numpy()


def _resized(planes: Planes, size: int) -> Planes:
    if planes.shape[-1] == size:
        return planes
    images = map(Image.fromarray, planes.reshape(-1, *planes.shape[-2:]))
    resized = np.array([x.resize((size, size), Image.Resampling.BICUBIC) for x in images])
    return resized.reshape(*planes.shape[:-2], size, size)
