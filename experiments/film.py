"""Fit the constants of `RetouchFilm` on simulated films, score it on others, and draw its picture.

    python -m experiments.film fit PHOTOS      # prints the constants of layers/series/marks.py
    python -m experiments.film score PHOTOS
    python -m experiments.film picture docs/images/film.png

`PHOTOS` is a folder of at least 400 photographs. The first 300 by name are for the fit, and the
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
from torch_blindinpaint.layers.series.film import cell_size
from torch_blindinpaint.layers.series.neighbours import Clips
from torch_blindinpaint.layers.series.windows import dilated
from torch_blindinpaint.samples import sample_photograph

Weights = dict[str, dict[str, float]]


def films(folder: str, photos: slice, seeds: range) -> Iterator[Film]:
    """One simulated film for each seed, from some of the folder's photographs."""
    paths = sorted(Path(folder).iterdir())[photos]
    pixels = (np.array(Image.open(path).convert("RGB")) for path in paths)
    tensors = [torch.from_numpy(x).permute(2, 0, 1) / 255 for x in pixels]
    return (simulate(tensors, np.random.default_rng(seed)) for seed in seeds)


def suspects_of(films: Iterable[Film]) -> dict[str, Tensor]:
    """The measures of the suspects in a frame of each film, and what filling each would gain."""
    rows = []
    for k, (clean, dirty) in enumerate(films):
        t = 2 if k % 5 else 0  # one in five is at the start of its shot
        neighbours, suspects = bi.RetouchFilm().compare(Clips(dirty[None], None), range(t, t + 1))
        labels = suspects.labels
        owners = labels.where(labels > 0, dilated(labels.float(), 1).long())
        owners = marks.enlarged(owners, cell_size(dirty), dirty) * suspects.differs
        gain = ((dirty[t] - clean[t]) ** 2 - (neighbours.median()[0] - clean[t]) ** 2).mean(0)
        found = labels[labels > 0].unique()
        row = {name: x.flatten()[found - 1] for name, x in suspects.measures.items()}
        row["gain"] = owners.flatten().bincount(gain.flatten(), labels.numel() + 1)[found]
        rows.append(row | {"film": torch.full_like(found, k)})
    return {name: torch.cat([row[name] for row in rows]).double() for name in rows[0]}


def fit(suspects: dict[str, Tensor]) -> tuple[Weights, dict[str, float]]:
    """`EXPLANATIONS` and then `PRIOR`, each by logistic regression on whether a fill gains."""
    gain, film = suspects["gain"], suspects["film"].long()
    weights = _regression(lambda w: marks.log_odds_alone(suspects, w), marks.EXPLANATIONS, gain)
    alone = marks.log_odds_alone(suspects, weights)
    plain = film.bincount((alone > marks.PLAIN).double())[film].log1p()

    def with_prior(w: dict) -> Tensor:
        return alone + w["prior"]["one"] + w["prior"]["plain_marks"] * plain

    return weights, _regression(with_prior, {"prior": marks.PRIOR}, gain)["prior"]


def _regression(log_odds: Callable[[dict], Tensor], names: Weights, gain: Tensor) -> Weights:
    """Weights with these names. A region counts by the root of the squared error at stake."""
    weights = {key: {name: gain.new_zeros(()) for name in part} for key, part in names.items()}
    flat = [w.requires_grad_() for part in weights.values() for w in part.values()]
    stakes = gain.abs().sqrt() / gain.abs().sqrt().mean()
    optimiser = torch.optim.LBFGS(flat, max_iter=300, line_search_fn="strong_wolfe")

    def loss() -> Tensor:
        optimiser.zero_grad()
        value = F.binary_cross_entropy_with_logits(log_odds(weights), (gain > 0).double(), stakes)
        value = value + 1e-5 * torch.stack(flat).square().sum()
        value.backward()
        return value.detach()

    optimiser.step(loss)
    return {key: {n: round(w.item(), 1) for n, w in part.items()} for key, part in weights.items()}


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
        explanations, prior = fit(suspects_of(films(arguments.path, slice(300), range(400))))
        print(f"EXPLANATIONS = {explanations}\nPRIOR = {prior}")
    elif arguments.task == "score":
        print(markdown(score(films(arguments.path, slice(300, 400), range(1000, 1100))), 1))
    else:
        picture(arguments.path)
