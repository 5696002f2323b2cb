"""Whole training samples for `Despike`: a scene, a detector and defects."""

import numpy as np
import torch

from torch_blindinpaint.training.simulators.base import Simulator
from torch_blindinpaint.training.simulators.measurements.dark_frames import DarkFrameDefects
from torch_blindinpaint.training.simulators.measurements.defects import DEFECTS, LIKELY
from torch_blindinpaint.training.simulators.measurements.sensor import expose, no_data
from torch_blindinpaint.training.simulators.measurements.shapes import blank, log_uniform
from torch_blindinpaint.training.simulators.measurements.subjects import SCENES, photographed
from torch_blindinpaint.training.simulators.pictures.damage import Sample
from torch_blindinpaint.training.simulators.pictures.scenes import Planes


class Measurements(Simulator):
    """Synthetic measurements with defects, for `DamagedImages(simulator=...)`.

    In a sample, `hit` marks the defects and `sigma` is a map: the size of an ordinary difference
    around each pixel. `clean` lacks the soft spots as well as the defects, so a soft spot is where
    `noisy` differs from it without a hit. NaN marks missing data.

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
        self, photographs: float = 0.08, dark_frames: str | None = None, dark_share: float = 0.5
    ) -> None:
        for name, share in (("photographs", photographs), ("dark_share", dark_share)):
            if not 0 <= share <= 1:
                raise ValueError(f"{name} must be a share from 0 to 1, got {share}")
        self.photographs, self.defects = photographs, dict(DEFECTS)
        if dark_frames is not None:
            self.defects[DarkFrameDefects(dark_frames)] = dark_share
        self.scenes = list(SCENES)
        self.odds = np.array(list(SCENES.values())) / sum(SCENES.values())

    def __call__(self, photograph: Planes, size: int, rng: np.random.Generator) -> Sample:
        if rng.random() < self.photographs:
            scene = photographed(rng, size, photograph[rng.integers(len(photograph))])
        else:
            scene = self.scenes[rng.choice(len(self.scenes), p=self.odds)](rng, size)
        sound = expose(scene, rng)
        added = blank(size)
        for defect, share in (self.defects | LIKELY.get(scene.instrument, {})).items():
            if rng.random() < share:
                change = defect(sound, rng)
                added = np.where(abs(change) > abs(added), change, added)
        noisy = sound.values + (np.rint(added) if sound.whole else added)
        hit = noisy != sound.values
        clean = sound.values - sound.points
        low, extent = float(sound.values.min()), float(np.ptp(sound.values)) or 1.0

        kind = rng.random()
        if kind < 0.2:
            if kind < 0.03:
                gone, value = rng.random((size, size)) < log_uniform(rng, 0.002, 0.3), np.nan
            else:
                stand_ins = (
                    np.nan,
                    np.nan,
                    min(low, 0),
                    min(low, 0) - 1,
                    low - 30 * extent,
                    low + 9 * extent,
                )
                gone, value = no_data(rng, size), stand_ins[rng.integers(len(stand_ins))]
            noisy[gone], clean[gone], hit[gone] = value, value, False
        damaged, truth, unit = (
            torch.from_numpy((x / extent).astype(np.float32))[None]
            for x in (noisy - low, clean - low, sound.unit)
        )
        return Sample(damaged, truth, torch.from_numpy(hit)[None], unit)
