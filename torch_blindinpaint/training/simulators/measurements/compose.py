"""Whole training samples for `Despike`: a scene, a detector and defects."""

import numpy as np
import torch
from numpy.typing import NDArray

from torch_blindinpaint.training.simulators.base import Simulator
from torch_blindinpaint.training.simulators.measurements.dark_frames import DarkFrameDefects
from torch_blindinpaint.training.simulators.measurements.defects import DEFECTS, LIKELY
from torch_blindinpaint.training.simulators.measurements.graphics import plot, render, screened
from torch_blindinpaint.training.simulators.measurements.sensor import expose, no_data
from torch_blindinpaint.training.simulators.measurements.shapes import Frame, blank, log_uniform
from torch_blindinpaint.training.simulators.measurements.spectra import narrow_frame
from torch_blindinpaint.training.simulators.measurements.subjects import SCENES, Scene, photographed
from torch_blindinpaint.training.simulators.pictures.damage import Sample
from torch_blindinpaint.training.simulators.pictures.scenes import Planes

_SCENES = SCENES | {plot: 3, render: 3}
_BOUNDS = np.cumsum(list(_SCENES.values()))[:-1] / sum(_SCENES.values())
_NARROW = 0.13  # the share of the frames that are only a few spectra high
_SCREENED = 0.15  # the share of the photographs that are dithered or halftoned


class Measurements(Simulator):
    """Synthetic measurements with defects, for `DamagedImages(simulator=...)`.

    In a sample, `hit` marks the defects and `sigma` is a map: the size of an ordinary difference
    around each pixel. Where `noisy` differs from `clean` without a hit, there is a soft spot, such
    as a star. NaN in `noisy` marks missing data, and in `sigma` the padding of a narrow frame.

    Args:
        photographs: The share of the scenes that are crops of the data module's images.
        dark_frames: A folder of frames taken without light, whose defects join the synthetic ones.
        dark_share: The share of the samples that get those.

    Examples:
        >>> import numpy as np
        >>> sample = Measurements()(np.ones((1, 64, 64), np.float32), 48, np.random.default_rng(0))
        >>> tuple(sample.noisy.shape)
        (1, 48, 48)
    """

    def __init__(
        self, photographs: float = 0.1, dark_frames: str | None = None, dark_share: float = 0.5
    ) -> None:
        for name, share in (("photographs", photographs), ("dark_share", dark_share)):
            if not 0 <= share <= 1:
                raise ValueError(f"{name} must be a share from 0 to 1, got {share}")
        self.photographs, self.defects = photographs, dict(DEFECTS)
        if dark_frames is not None:
            self.defects[DarkFrameDefects(dark_frames)] = dark_share

    def __call__(self, photograph: Planes, size: int, rng: np.random.Generator) -> Sample:
        if rng.random() < _NARROW:
            noisy, clean, unit = narrow_frame(rng, size)
            return _sample(noisy, clean, noisy != clean, unit, clean)
        scene = self._scene(photograph, size, rng)
        sound, added = expose(scene, rng), blank(size)
        for defect, share in (self.defects | LIKELY.get(scene.instrument, {})).items():
            if rng.random() < share:
                change = defect(sound, rng)
                added = np.where(abs(change) > abs(added), change, added)
        noisy = sound.values + (np.rint(added) if sound.whole else added)
        # The faint edge of a hit is no reason to flag a star's pixel: its fill would be worse.
        hit = abs(noisy - sound.values) > 0.5 * abs(sound.points)
        clean = np.where(hit, sound.values, noisy - sound.points)
        if rng.random() < 0.2:
            gone, value = _missing_data(sound.values, rng)
            noisy[gone], clean[gone], hit[gone] = value, value, False
        return _sample(noisy, clean, hit, sound.unit, sound.values)

    def _scene(self, photograph: Planes, size: int, rng: np.random.Generator) -> Scene:
        if rng.random() >= self.photographs:
            return list(_SCENES)[_BOUNDS.searchsorted(rng.random())](rng, size)
        top, left = (rng.integers(length - size + 1) for length in photograph.shape[1:])
        crop = photograph[rng.integers(len(photograph)), top : top + size, left : left + size]
        crop = np.maximum(np.rot90(crop, int(rng.integers(4))), 0).astype(np.float32)
        return (screened if rng.random() < _SCREENED else photographed)(rng, crop)


def _missing_data(values: Frame, rng: np.random.Generator) -> tuple[NDArray[np.bool_], float]:
    """Pixels without data, and the value that stands in for them."""
    size, low, extent = len(values), float(values.min()), float(np.ptp(values)) or 1.0
    if rng.random() < 0.15:
        return rng.random((size, size)) < log_uniform(rng, 0.002, 0.3), np.nan
    stand_ins = np.nan, np.nan, min(low, 0), min(low, 0) - 1, low - 30 * extent, low + 9 * extent
    return no_data(rng, size), stand_ins[rng.integers(len(stand_ins))]


def _sample(
    noisy: Frame, clean: Frame, hit: NDArray[np.bool_], unit: Frame, sound: Frame
) -> Sample:
    """As tensors, scaled so that the `sound` frame spans [0, 1]."""
    low, extent = float(sound.min()), float(np.ptp(sound)) or 1.0
    damaged, truth, sigma = (
        torch.from_numpy((x / extent).astype(np.float32))[None]
        for x in (noisy - low, clean - low, unit)
    )
    return Sample(damaged, truth, torch.from_numpy(hit)[None], sigma)
