"""Whole training samples for `Retouch`: a scene, its film or sensor, marks, and the scanner."""

from dataclasses import dataclass, field
from typing import get_args

import numpy as np
import torch
import torch.nn.functional as F
from numpy.typing import NDArray

from torch_blindinpaint import noise
from torch_blindinpaint.noise.afterwards import through_jpeg
from torch_blindinpaint.noise.scans.painting import (
    blurred,
    grain_for,
    with_hot_pixels,
    with_marks,
    with_stuck_pixels,
)
from torch_blindinpaint.noise.scans.sheet import Planes, Rng, log_uniform
from torch_blindinpaint.ops.sliding import window_max
from torch_blindinpaint.training.simulators.base import Simulator
from torch_blindinpaint.training.simulators.pictures.damage import Sample
from torch_blindinpaint.training.simulators.scans import lights, stock
from torch_blindinpaint.training.simulators.scans.drawing import colour
from torch_blindinpaint.training.simulators.scans.scenes import resized, scene_from

_KINDS = {
    "dust": 0.8,
    "dirt": 0.45,
    "hairs": 0.55,
    "scratches": 0.4,
    "dashes": 0.22,
    "cracks": 0.13,
}
_LONE = 0.3  # the share of the dirty scans on which no dust gives a hair, flake or crack away
_THICK = 0.2  # the share that also have a fibre or a flake far thicker than their other marks
_FAINTEST = 3 / 255  # a smaller change is no mark


@dataclass
class Scans(Simulator):
    """Dirty scans of film and prints, photographs with hot pixels, and clean pictures.

    Marks are added before the scanner's noise, sharpening and JPEG, as real ones are. A sample's
    `clean` is the same scan without them, grain and all. Each option is a share, in [0, 1].

    Args:
        kinds: For each `noise.MarkKind` but hot pixels, the share of the dirty scans that have it.
        light: Of the dirty positives, the share whose marks are light. A negative's are dark.
        hot_pixels: The samples that come from a camera with hot pixels.
        stuck: The samples that are given a few stuck pixels, last of all.
        clean: The samples that have no marks.
        details: The samples with print, twigs, lamps, stars and the like, which must stay.
        magnified: The samples whose marks are up to 4.5 times as large, as in a fine scan.
        negatives: The scans that show a negative as it is. A third of them are linear in light.

    Examples:
        >>> photograph = np.full((3, 99, 99), 0.5, np.float32)
        >>> Scans(kinds={"cracks": 1})(photograph, 64, np.random.default_rng(0)).noisy.shape
        torch.Size([3, 64, 64])
    """

    kinds: dict[str, float] = field(default_factory=_KINDS.copy)
    light: float = 0.62
    hot_pixels: float = 0.06
    stuck: float = 0.06
    clean: float = 0.2
    details: float = 0.46
    magnified: float = 0.48
    negatives: float = 0.22

    def __post_init__(self) -> None:
        known = set(get_args(noise.MarkKind)) - {"hot_pixels"}
        if not self.kinds or not set(self.kinds) <= known:
            raise ValueError(f"kinds must name some of {sorted(known)}, got {list(self.kinds)}")
        for name, share in (vars(self) | self.kinds).items():
            if name != "kinds" and not 0 <= share <= 1:
                raise ValueError(f"{name} is a share of the samples, in [0, 1]; got {share}")

    def __call__(self, photograph: Planes, size: int, rng: Rng) -> Sample:
        side, scale = size, log_uniform(rng, 1.2, 4.5) if rng.random() < self.magnified else 1.0
        if rng.random() < 0.4:  # it was not scanned finely, but enlarged afterwards
            side, scale = max(8, round(size / min(scale, 3.5))), 1.0
        source = rng.random()
        is_clean, is_digital = source > 1 - self.clean, source < self.hot_pixels
        is_negative = not is_digital and rng.random() < self.negatives
        is_colour = is_digital or rng.random() < 0.72

        # The lens and the film blur the scene, but not the marks that lie on it.
        is_sharp = rng.random() < (0.6 if is_clean else 0.33)
        zoom = scale ** rng.uniform(0.5, 1) * (1 if is_sharp else log_uniform(rng, 1, 4))
        scan = scene_from(photograph, side, zoom, self.details * (not is_digital), rng)
        if is_digital:
            scan = _at_night(scan, rng)
        if not is_colour:
            scan = stock.monochrome(scan, rng)
        if is_negative:
            scan = stock.negative(scan, is_colour, rng)
        if not is_digital and rng.random() < (0.2 if is_negative else 0.05):
            scan = stock.with_holder(scan, scale, rng)

        is_smooth = rng.random() < (0.6 if is_clean else 0.15)
        most = 10 if is_digital else 14 if is_negative else 26
        sigma = 0 if is_smooth else log_uniform(rng, 1.2, most) / 255
        grain = _grain(scan, sigma, scale, is_colour, rng)
        under = rng.random()  # the film's grain lies under the marks, the scanner's noise on them
        scans = [scan + under * grain]
        if is_digital:
            scans.append(with_hot_pixels(scans[0].clip(0, 1), 1, scale**0.6, rng))
        elif not is_clean:
            scans.append(self._marked(scans[0], is_negative, scale, rng))
        both = np.stack(scans) + (1 - under) * grain
        if len(photograph) == 1:
            both = both.mean(1, keepdims=True)

        is_linear = is_negative and rng.random() < 0.35
        both, hit = _scanned(both, size, scale, sigma, is_linear, rng)
        clean, noisy = both[0], both[-1]
        if rng.random() < self.stuck:
            noisy = with_stuck_pixels(noisy, rng)
            hit = hit | (np.abs(noisy - both[-1]) > _FAINTEST)
        hit = np.broadcast_to(hit, clean.shape).copy()
        return Sample._make([*map(torch.tensor, (noisy, clean, hit, float(sigma)))])

    def _marked(self, scan: Planes, is_negative: bool, scale: float, rng: Rng) -> Planes:
        kinds = [kind for kind, share in self.kinds.items() if rng.random() < share]
        kinds = kinds or [max(self.kinds, key=self.kinds.__getitem__)]
        bold = sorted({"hairs", "dirt"} & set(self.kinds))
        lone = sorted({"hairs", "dirt", "cracks"} & set(self.kinds))
        if lone and rng.random() < _LONE:
            kinds = [str(rng.choice(lone))]
        light = not is_negative and rng.random() < self.light ** (0.3 if "cracks" in kinds else 1)
        amount = log_uniform(rng, 0.1, 1) if rng.random() < 0.35 else 1
        scan = with_marks(scan, kinds, light, amount, scale, rng)
        if rng.random() < 0.2:  # dirt from another surface, with its own focus and perhaps tone
            others = [kind for kind in kinds if kind in ("dust", "dirt", "hairs")]
            light = light != (rng.random() < (0.1 if is_negative else 0.6))
            scan = with_marks(scan, others, light, amount / 2, scale, rng)
        if bold and rng.random() < _THICK:
            wider = min(scale * rng.uniform(1.5, 3), 5)
            scan = with_marks(scan, [str(rng.choice(bold))], light, 0.6, wider, rng)
        return scan


def _at_night(scene: Planes, rng: Rng) -> Planes:
    """Hot pixels show in long exposures."""
    if rng.random() < 0.35:
        return lights.night_sky(scene, rng).clip(0, 1)
    return scene * rng.uniform(0.1, 0.9) * colour(*rng.uniform(0.5, 1, 3))


def _grain(scan: Planes, sigma: float, scale: float, is_colour: bool, rng: Rng) -> Planes:
    if sigma == 0:
        return np.zeros_like(scan)
    size = rng.uniform(0.2, 0.8) * scale ** rng.uniform(0, 0.8)
    grain = grain_for(scan, sigma, size, is_colour * rng.uniform(0.1, 1), rng)
    if rng.random() < 0.25:  # thin film has single grains that stand out, to one side
        grain += rng.uniform(-0.1, 0.15) / sigma * grain * grain
    return grain


def _scanned(
    both: Planes, size: int, scale: float, sigma: float, is_linear: bool, rng: Rng
) -> tuple[Planes, NDArray[np.bool_]]:
    """Sharpen, code, compress and enlarge the clean and the marked scan; label the marks."""
    if rng.random() < 0.5:
        grey, amount = both.mean(1, keepdims=True), log_uniform(rng, 0.3, 1.8)
        both = both + amount * (grey - blurred(grey, log_uniform(rng, 0.6, 1.8) * scale**0.5))
        sigma *= 1 + amount / 2
    both, sharp = both.clip(0, 1, dtype=np.float32), rng.random() < 0.5
    change = np.abs(both[-1] - both[0]).max(0, keepdims=True)
    hit = _labelled(resized(change, size, sharp), sigma)
    if is_linear:
        both = both**2.2
    elif rng.random() < 0.45:
        quality = int(rng.integers(60, 99))
        both = np.stack([through_jpeg(picture, quality) for picture in both])
    both = resized(both, size, sharp).clip(0, 1)
    is_deep = rng.random() < (0.8 if is_linear else 0.1)
    return both if is_deep else (np.rint(255 * both) / 255).astype(np.float32), hit


def _labelled(change: Planes, sigma: float) -> NDArray[np.bool_]:
    """A mark reaches as far as it shows: its rim and halo count unless the grain hides them."""
    peak = window_max(F.pad(torch.from_numpy(change), (3,) * 4), 7).numpy()
    hidden = np.maximum(0.06 * peak, np.minimum(1.1 * sigma, 0.35 * peak))
    return change > np.maximum(hidden, max(_FAINTEST, 0.4 * sigma))
