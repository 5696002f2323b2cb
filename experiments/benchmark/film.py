"""The benchmark's section on film."""

from functools import partial

import numpy as np
import torch
from torch import Tensor

import torch_blindinpaint as bi
from experiments.benchmark.contenders import images
from experiments.benchmark.meter import seconds, threads
from experiments.benchmark.settings import Settings
from experiments.common import Row
from experiments.film_simulator import add_dirt

_FRAMES = 8


def film(settings: Settings) -> list[Row]:
    """A frame of an 8-bit film on one thread, alone and with its neighbours."""
    rows = []
    for kind in ("grey", "colour"):
        frames = _pan(images(settings.side, colour=kind == "colour")[0][0])
        jobs = [partial(bi.restore, frames, "retouch", across_frames=x) for x in (False, True)]
        with threads(1):
            alone, together = seconds(*jobs, budget=6 * settings.budget)
        rows.append(
            {
                "Input": kind,
                "Alone (ms)": 1e3 * alone / _FRAMES,
                "Across frames (ms)": 1e3 * together / _FRAMES,
                "Ratio": together / alone,
            }
        )
    return rows


def _pan(picture: Tensor) -> Tensor:
    random = np.random.default_rng(0)
    frames = [add_dirt(picture.roll(3 * t, -1), random, 20) for t in range(_FRAMES)]
    return (255 * torch.stack(frames)).round().clamp(0, 255).byte()
