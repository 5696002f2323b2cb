"""Fit the constants of `RetouchFilm` on simulated films, score it on others, and draw its picture.

    python -m experiments.film fit PHOTOS      # prints the constants of layers/series/marks.py
    python -m experiments.film score PHOTOS
    python -m experiments.film picture docs/images/film.png

`PHOTOS` is a folder of at least 300 photographs. The first 200 by name are for the fit, and the
next 100 for the scores.
"""

import argparse
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import numpy as np
import torch
import torch.nn.functional as F
from PIL import Image
from scipy import ndimage
from torch import Tensor

import torch_blindinpaint as bi
from experiments.common import Row, markdown, psnr
from experiments.film_simulator import Film, add_dirt, simulate
from torch_blindinpaint.layers.series import marks
from torch_blindinpaint.layers.series.neighbours import Clips
from torch_blindinpaint.layers.series.suspects import Comparison, find_suspects
from torch_blindinpaint.layers.series.windows import dilated
from torch_blindinpaint.ops.blocks import enlarged
from torch_blindinpaint.samples import sample_photograph

Weights = dict[str, tuple[float, ...]]

#: Frames have about as many cells at any resolution, so a large cell stands for a large frame.
_CELLS = (2, 3, 1, 2, 4)
#: Beside its middle frame, each film gives one of these: a part of it, and the frame to restore.
_PARTS = [(slice(5), 0), (slice(5), 4), (slice(3), 0), (slice(2, 5), 1), (slice(2), 0)]
_EXPLANATIONS = 8
_HARM = 0.5  # a limb that is gone is far worse than a blotch that stays
#: A fill is worth its risk only if it saves more squared error than this: one faint pixel's.
_LEAST_GAIN = (25 / 255) ** 2


def photographs(folder: str, part: slice) -> list[Tensor]:
    paths = sorted(Path(folder).iterdir())[part]
    pixels = (np.array(Image.open(path).convert("RGB")) for path in paths)
    return [torch.from_numpy(x).permute(2, 0, 1) / 255 for x in pixels]


def comparisons(photos: list[Tensor], seeds: range) -> Iterator[tuple[Comparison, Tensor]]:
    """Two dirty frames from each simulated film, with their neighbours and their clean versions."""
    for seed in seeds:
        cell, random = _CELLS[seed % 5], np.random.default_rng(seed)
        clean, dirty = simulate(photos, random, size=(192, 272) if cell > 1 else (112, 160))
        for part, t in ((slice(5), 2), _PARTS[seed // 5 % 5]):
            clips = Clips(dirty[None, part], None)
            yield bi.RetouchFilm().compare(clips, range(t, t + 1), cell), clean[part][t]


def suspects_of(frames: Iterable[tuple[Comparison, Tensor]]) -> dict[str, Tensor]:
    """The measures of all suspects, their frame, and how much squared error filling each saves."""
    rows = []
    for k, (compared, clean) in enumerate(frames):
        labels, exists, measures, _, differs = find_suspects(compared)
        owners = labels.where(labels > 0, dilated(labels, 1))
        owners = enlarged(owners, compared.cell, clean) * differs
        fill = compared.neighbours.weighted_median()
        gain = ((compared.frame - clean) ** 2 - (fill - clean) ** 2).mean(1)
        gain = owners.flatten().bincount(gain.flatten(), exists.shape[1]).unsqueeze(0)
        row = measures | {"gain": gain, "frame": torch.full_like(gain, k)}
        rows.append({name: x[exists] for name, x in row.items()})
    return {name: torch.cat([row[name] for row in rows]) for name in rows[0]}


def fit(suspects: dict[str, Tensor]) -> tuple[Weights, tuple[float, ...]]:
    """`WEIGHTS` and then `PRIOR`, each by logistic regression on whether a fill gains."""
    measures = dict(suspects)
    gain, frame = measures.pop("gain") - _LEAST_GAIN, measures.pop("frame").long()
    values = torch.stack(list(measures.values()), 1)
    mean, std = values.mean(0), values.std(0)
    mean[0], std[0] = 0, 1  # the first is the constant
    standard, random = (values - mean) / std, torch.Generator().manual_seed(0)
    start = 0.1 * torch.randn(len(measures), _EXPLANATIONS, generator=random)
    table = _regression(lambda w: -(standard @ w).logsumexp(1), start, gain) / std[:, None]
    table[0] -= mean @ table
    weights = dict(zip(measures, map(_rounded, table), strict=True))

    alone = marks.log_odds_alone(measures, weights)
    is_obvious = (alone > marks.OBVIOUS).float()
    others = (frame.bincount(is_obvious)[frame] - is_obvious).log1p()
    prior = _regression(lambda w: alone + w[0] + w[1] * others, torch.zeros(2), gain)
    return weights, _rounded(prior)


def _regression(log_odds: Callable[[Tensor], Tensor], start: Tensor, gain: Tensor) -> Tensor:
    """A region counts by the root of the squared error at stake, and a large harm by more."""
    stakes = gain.abs().sqrt() + _HARM * (-gain).clamp(min=0)
    weights, stakes = start.requires_grad_(), stakes / stakes.mean()
    optimiser = torch.optim.LBFGS([weights], max_iter=300, line_search_fn="strong_wolfe")

    def loss() -> Tensor:
        optimiser.zero_grad()
        value = F.binary_cross_entropy_with_logits(log_odds(weights), (gain > 0).float(), stakes)
        value = value + 5e-5 * weights.square().sum()
        value.backward()
        return value.detach()

    optimiser.step(loss)
    return weights.detach()


def _rounded(weights: Tensor) -> tuple[float, ...]:
    return tuple(round(w, 2) + 0.0 for w in weights.tolist())


def score(films: Iterable[Film]) -> list[Row]:
    """On each film's middle frame: the marks whose error is halved, and the harm without dirt."""
    middle = slice(2, 3)
    methods = {
        "`Retouch` on the frame alone": lambda f: bi.restore(f[middle], "retouch", data_range=1),
        "`RetouchFilm()`": lambda f: bi.RetouchFilm()(f, frames=middle),
        "`RetouchFilm(threshold=0.9)`": lambda f: bi.RetouchFilm(0.9)(f, frames=middle),
    }
    gone: dict[str, list[bool]] = {name: [] for name in methods}
    kept: dict[str, list[float]] = {name: [] for name in methods}
    for clean, dirty in films:
        before = (dirty[2] - clean[2]).abs().mean(0).numpy()
        labels, count = ndimage.label(before > 20 / 255, np.ones((3, 3)))
        large = 1 + np.flatnonzero(np.bincount(labels.ravel(), minlength=count + 1)[1:] >= 4)
        for name, method in methods.items():
            after = (method(dirty)[0] - clean[2]).abs().mean(0).numpy()
            was, now = (ndimage.sum(x**2, labels, large) for x in (before, after))
            gone[name] += list(now < was / 4)
            kept[name].append(psnr(method(clean)[0], clean[2]))
    return [
        {
            "Method": name,
            "Marks gone (%)": round(100 * np.mean(gone[name])),
            "Clean frames at 55 dB or more (%)": round(100 * np.mean(np.array(kept[name]) >= 55)),
            "Worst clean frame (dB)": min(kept[name]),
        }
        for name in methods
    ]


def picture(path: str) -> None:
    """Three frames of a pan with a ball and simulated dirt, and the middle one restored."""
    from matplotlib import pyplot as plt

    photo, random = torch.from_numpy(sample_photograph("camera")), np.random.default_rng(0)
    y, x = torch.meshgrid(torch.arange(240), torch.arange(320), indexing="ij")
    frames = []
    for t in range(5):
        frame = photo[:, 40 + t : 280 + t, 130 + 5 * t : 450 + 5 * t] * random.normal(0.9, 0.03)
        ball = (6 - torch.hypot(y - 50.0 + 4 * t, x - 200.0 - 22 * t)).clamp(0, 1)
        grain = 0.01 * torch.from_numpy(random.standard_normal(frame.shape, np.float32))
        frames.append(add_dirt(frame * (1 - 0.8 * ball), random, 25) + grain)
    film = torch.stack(frames)
    panels = {
        "The frame before": film[1],
        "A frame with simulated dirt": film[2],
        "The frame after": film[3],
        "Restored: the fast ball stays": bi.RetouchFilm()(film)[2],
    }
    figure, axes = plt.subplots(2, 2, figsize=(6.8, 5.6), layout="constrained")
    for axis, (title, image) in zip(axes.flat, panels.items(), strict=True):
        axis.imshow(image[0], cmap="gray", vmin=0, vmax=1)
        axis.set(title=title, xticks=[], yticks=[])
    figure.canvas.draw()
    Image.fromarray(np.asarray(figure.canvas.buffer_rgba())).convert("L").save(path)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("task", choices=["fit", "score", "picture"])
    parser.add_argument("path", help="the folder of photographs, or the picture to write")
    arguments = parser.parse_args()
    if arguments.task == "fit":
        frames = comparisons(photographs(arguments.path, slice(200)), range(1400))
        print("WEIGHTS = {}\nPRIOR = {}".format(*fit(suspects_of(frames))))
    elif arguments.task == "score":
        photos = photographs(arguments.path, slice(200, 300))
        films = (simulate(photos, np.random.default_rng(seed)) for seed in range(1000, 1060))
        print(markdown(score(films), 1))
    else:
        picture(arguments.path)
