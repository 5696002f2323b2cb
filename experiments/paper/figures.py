"""Draw the paper's figures, and three that it lacks.

python -m experiments.paper.figures
"""

import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from jsonargparse import auto_cli
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image
from scipy.optimize import curve_fit
from scipy.stats import norm
from torch import Tensor
from tqdm import tqdm

from experiments.common import psnr
from experiments.paper.study import load_image
from experiments.paper.tuning import METHODS, Degradation, Tuned, tune
from torch_blindinpaint import baselines, kernels

_ROUNDS, _INNER = 10, 16
_ALGORITHMS = {"penalized_aop": "Algorithm 1 (λ2)", "aop": "Algorithm 2 (L)"}


@dataclass
class Drawing:
    """Draw the paper's figures, with every method tuned against the clean image.

    Args:
        images: The names of files in `folder`, less their suffixes, or of packaged photographs.
        output: The folder for the figures.
        folder: The folder that holds the images.
        crop: The side of the central square that is used.
        trials: The most solves that the search may spend on one picture.
        only: The names of the figures to draw; by default, all.
    """

    images: list[str] = field(default_factory=lambda: ["camera", "astronaut"])
    output: Path = Path("results/paper_figures")
    folder: Path | None = None
    crop: int = 224
    trials: int = 24
    only: list[str] = field(default_factory=list)


def negative_log_likelihood(x: np.ndarray, value: float, sigma: float, share: float) -> np.ndarray:
    """Of reading `x` in [0, 255] for `value`, under Gaussian noise and a `share` of impulses."""
    return -np.log((1 - share) * norm.pdf(x, value, sigma) + share / 255)


def likelihood(drawing: Drawing) -> Figure:
    """The exact negative log-likelihood, and R0 and R1 with its parabola and a fitted λ2."""
    x, sigma = np.arange(256.0), 10
    exact = negative_log_likelihood(x, 128, sigma, 0.25)

    def r0(r: np.ndarray, knee: float) -> np.ndarray:
        return exact.min() + np.minimum(r * r, knee * knee) / (2 * sigma**2)

    def r1(r: np.ndarray, knee: float) -> np.ndarray:
        return r0(r, knee) + knee * np.maximum(abs(r) - knee, 0) / sigma**2

    figure = Figure((6, 3.4), layout="constrained")
    axes = figure.subplots()
    axes.plot(x, exact, color="0.7", linewidth=5, label="σ = 10, 25% random values")
    for name, loss in (("$R_0$", r0), ("$R_1$", r1)):
        fit = curve_fit(loss, x - 128, exact, [sigma], bounds=(0, np.inf))[0]
        axes.plot(x, loss(x - 128, *fit), label=f"{name}, fitted")
    axes.set(xlabel="observed value, where the true one is 128", ylabel="negative log-likelihood")
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    return figure


def salt_pepper(drawing: Drawing) -> Figure:
    """The paper's visual comparison for σ = 10 and 30% of salt and pepper."""
    titles = {"noisy": "noisy", "median_filter": "AMF", "tvl1": "TV-L1", "aop": "AOP"}
    return _comparison(drawing, Degradation("salt_pepper", 0.3, 10 / 255), titles)


def random_valued(drawing: Drawing) -> Figure:
    """The paper's visual comparison for σ = 10 and 25% of random-valued impulses."""
    titles = {"noisy": "noisy", "median_filter": "ACWMF", "tvl1": "TV-L1", "aop": "AOP"}
    return _comparison(drawing, Degradation("random", 0.25, 10 / 255), titles)


def deblurring(drawing: Drawing) -> Figure:
    """The same for defocus blur, σ = 2 and 25% of random-valued impulses."""
    titles = {"noisy": "noisy", "two_stage": "two-stage", "tvl1": "TV-L1", "aop": "AOP"}
    return _comparison(drawing, Degradation("random", 0.25, 2 / 255, kernels.disk(3)), titles)


def masks(drawing: Drawing) -> Figure:
    """The pixels that ACWMF and AOP flag among 40% of random-valued impulses."""
    clean, damage = _cleans(drawing)[0], Degradation("random", 0.4, 0.0)
    noisy = damage.apply(clean, 0)
    layer = METHODS["aop"](damage).build(**_tuned(drawing, "aop", damage, clean).settings)
    flags = {"ACWMF": baselines.ACWMF().detect(noisy), "AOP": layer.solve(noisy).outliers}
    figure, (row,) = _panels(1, 3, clean)
    _show(row[0], clean, "clean")
    for axes, (name, flagged) in zip(row[1:], flags.items(), strict=True):
        found = flagged[noisy != clean].float().mean()
        _show(axes, ~flagged, f"{name}: finds {found:.0%}")
    return figure


def convergence(drawing: Drawing) -> Figure:
    """Each algorithm's energy and PSNR after each round."""
    clean, damage = _cleans(drawing)[0], Degradation("random", 0.4, 10 / 255)
    noisy, rounds = damage.apply(clean, 0), range(1, _ROUNDS + 1)
    figure = Figure((8, 3), layout="constrained")
    energy, quality = figure.subplots(1, 2)
    for method, label in _ALGORITHMS.items():
        options = {"outer_iterations": _ROUNDS, "iterations": _ROUNDS * _INNER}
        settings = _tuned(drawing, method, damage, clean, **options).settings
        build = METHODS[method](damage).build
        layers = [build(**settings, outer_iterations=k, iterations=k * _INNER) for k in rounds]
        history = layers[-1].solve(noisy).energy
        energy.plot(rounds, history / history[0], "o-", label=label)
        quality.plot(rounds, [psnr(layer(noisy), clean) for layer in layers], "o-")
    energy.set(xlabel="outer iteration", ylabel="energy, relative to the first")
    quality.set(xlabel="outer iteration", ylabel="PSNR (dB)")
    energy.legend(frameon=False)
    return figure


def algorithms(drawing: Drawing) -> Figure:
    """Algorithm 1 beside Algorithm 2, for σ = 10 and 40% of random-valued impulses."""
    titles = {"noisy": "noisy", "penalized_aop": "Algorithm 1", "aop": "Algorithm 2"}
    return _comparison(drawing, Degradation("random", 0.4, 10 / 255), titles)


FIGURES: dict[str, Callable[[Drawing], Figure]] = {
    draw.__name__.replace("_", "-"): draw
    for draw in (likelihood, salt_pepper, random_valued, masks, convergence, algorithms, deblurring)
}


def _cleans(drawing: Drawing) -> list[Tensor]:
    return [load_image(name, drawing.folder, drawing.crop) for name in drawing.images]


def _tuned(
    drawing: Drawing, method: str, damage: Degradation, clean: Tensor, **options: int
) -> Tuned:
    """A method's best result. The noise is the same for every method."""
    return tune(METHODS[method](damage), damage.apply(clean, 0), clean, drawing.trials, options)


def _comparison(drawing: Drawing, damage: Degradation, titles: dict[str, str]) -> Figure:
    cleans = _cleans(drawing)
    figure, grid = _panels(len(cleans), len(titles), cleans[0])
    for clean, row in zip(cleans, grid, strict=True):
        for axes, (method, title) in zip(row, titles.items(), strict=True):
            best = _tuned(drawing, method, damage, clean)
            _show(axes, best.image, f"{title}: {best.psnr:.2f} dB")
    return figure


def _panels(rows: int, columns: int, like: Tensor) -> tuple[Figure, Sequence[Sequence[Axes]]]:
    """A grid in which one pixel of an image is one pixel of the figure."""
    (height, width), title, gap, dpi = like.shape[-2:], 24, 4, 100
    across, down = columns * (width + gap) - gap, rows * (height + title)
    figure = Figure(((across + 0.01) / dpi, (down + 0.01) / dpi), dpi)
    layout = {"left": 0, "right": 1, "bottom": 0, "top": 1 - title / down}
    layout |= {"wspace": gap / width, "hspace": title / height}
    return figure, figure.subplots(rows, columns, squeeze=False, gridspec_kw=layout)


def _show(axes: Axes, image: Tensor, title: str) -> None:
    axes.imshow(image[0].float().numpy(), cmap="gray", vmin=0, vmax=1, interpolation="nearest")
    axes.set_title(title, fontsize=10, pad=4)
    axes.set_axis_off()


def _save(figure: Figure, path: Path) -> None:
    """Write a PNG with a palette, which takes a third of the space."""
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB").quantize().save(
        path, optimize=True
    )


def main(arguments: list[str] | None = None) -> None:
    """Draw the figures that the command line asks for."""
    drawing = auto_cli(Drawing, arguments, as_positional=False)
    try:
        if unknown := set(drawing.only) - set(FIGURES):
            raise ValueError(f"the figures are {', '.join(FIGURES)}; got {', '.join(unknown)}")
        drawing.output.mkdir(parents=True, exist_ok=True)
        for name in tqdm(drawing.only or FIGURES, unit="figure"):
            _save(FIGURES[name](drawing), drawing.output / f"paper-{name}.png")
    except (ValueError, OSError) as error:
        sys.exit(f"error: {error}")
    print(f"The figures are in {drawing.output}")


if __name__ == "__main__":
    main()
