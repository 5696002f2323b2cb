"""Score `Retouch` on really damaged pictures, on clean ones, and on simulated scans.

python -m experiments.scans real --folder PAIRS
python -m experiments.scans by_size --folders [PAIRS,NEGATIVES]
python -m experiments.scans clean --folder PICTURES
python -m experiments.scans simulated --folder PHOTOGRAPHS

A folder of pairs holds files named `NAME.damaged.*` and `NAME.retouched.*`. With `--page`, a
command replaces its table in that Markdown page.
"""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import torch
from jsonargparse import auto_cli
from PIL import Image
from scipy import ndimage

import torch_blindinpaint as bi
from experiments.common import Row, markdown, paste, psnr
from torch_blindinpaint.training import DamagedImages, Scans

Method = Callable[[np.ndarray], np.ndarray]

_NEIGHBOURS = np.ones((3, 3))
_retouch = partial(bi.restore, method="retouch")
METHODS: dict[str, Method] = {
    '`method="retouch"`': _retouch,
    "The same, with `threshold=0.3`": partial(_retouch, threshold=0.3),
    "The same, with `threshold=0.8`": partial(_retouch, threshold=0.8),
}


def read(path: Path) -> np.ndarray:
    return np.array(Image.open(path).convert("RGB"))


def pairs(folder: Path) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """Each picture's name, its damaged version and its retouched one."""
    for path in sorted(folder.glob("*.damaged.*")):
        retouched = path.with_name(path.name.replace(".damaged.", ".retouched."))
        yield path.name.split(".")[0], read(path), read(retouched)


def removed(before: np.ndarray, after: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """For each labelled mark, whether its error is at least halved. Label 0 is the background."""
    old, new = (np.bincount(labels.ravel(), np.square(x).sum(2).ravel()) for x in (before, after))
    return (4 * new < old)[1:]


def tripled(image: np.ndarray) -> np.ndarray:
    """Retouch a copy of three times the size, and reduce what that changed."""
    picture = Image.fromarray(image)
    large = np.array(picture.resize((3 * picture.width, 3 * picture.height), Image.LANCZOS))
    change = torch.tensor(_retouch(large) - large.astype(np.float32))
    return image + torch.nn.functional.avg_pool2d(change.movedim(2, 0), 3).movedim(0, 2).numpy()


def real(folder: Path, page: Path | None = None) -> None:
    """The share of the marks that are removed, and the gain in dB, at several thresholds.

    A mark is over 20 grey levels off the retouched copy, in any channel.
    """
    methods = METHODS | {"The default, on copies of three times the size": tripled}
    rows = [{"Method": name} for name in methods]
    for name, damaged, truth in pairs(folder):
        before = damaged - truth.astype(float)
        height = 40 if "exposure" in name else 20  # subtracting a dark frame changes the noise too
        marked = np.abs(before).max(2) > height
        labels = marked * ndimage.label(ndimage.binary_dilation(marked), _NEIGHBOURS)[0]
        for row, method in zip(rows, methods.values(), strict=True):
            result = method(damaged)
            share = removed(before, result - truth.astype(float), labels).mean()
            row[f"`{name}`"] = f"{share:.0%}, {_gain(damaged, result, truth):+.1f}"
    _show("real_marks", rows, page)


def by_size(folders: list[Path], page: Path | None = None) -> None:
    """How many marks of at least 4 pixels are removed, and how many of at least 60.

    Here a mark is over 20 grey levels off on average over the channels, which dithering is not.
    """
    rows = []
    for name, damaged, truth in (pair for folder in folders for pair in pairs(folder)):
        if "exposure" in name:  # hot pixels have no size to speak of
            continue
        result = _retouch(damaged)
        before, after = (x - truth.astype(float) for x in (damaged, result))
        labels = ndimage.label(np.abs(before).mean(2) > 20, _NEIGHBOURS)[0]
        gone, areas = removed(before, after, labels), np.bincount(labels.ravel())[1:]
        counts = {
            f"{least} pixels or more": f"{gone[areas >= least].sum()} of {np.sum(areas >= least)}"
            for least in (4, 60)
        }
        gain = f"{_gain(damaged, result, truth):+.1f}"
        rows.append({"Picture": f"`{name}`", **counts, "Gain (dB)": gain})
    _show("marks_by_size", rows, page)


def clean(folder: Path, page: Path | None = None) -> None:
    """The PSNR of pictures that have no marks, after retouching."""
    images, rows = [read(path) for path in sorted(folder.iterdir())], []
    for name, method in METHODS.items():
        scores = np.array([psnr(method(image), image, 255) for image in images])
        same, median = f"{np.sum(scores == 100)} of {len(scores)}", float(np.median(scores))
        middle = "unchanged" if median == 100 else median
        rows.append({"Method": name, "Unchanged": same, "Median": middle, "Least": scores.min()})
    _show("no_marks", rows, page)


def simulated(folder: Path, count: int = 240, page: Path | None = None) -> None:
    """The PSNR at each threshold on simulated scans, of the photographs that training holds out."""
    data = DamagedImages(
        str(folder),
        simulator=Scans(),
        channels=3,
        crop=128,
        validation_share=0.05,
        validation_size=count,
    )
    data.setup()
    samples, rows = (
        [sample for batch in data.val_dataloader() for sample in zip(*batch, strict=True)],
        [],
    )
    marked = np.array([bool(hit.any()) for _, _, hit, _ in samples])
    for threshold in (0.3, 0.5, 0.7, 0.9, 1):
        layer = bi.Retouch(threshold)
        with torch.inference_mode():
            scores = np.array([min(psnr(layer(x[0]), x[1]), 60) for x in samples])
        means = {"With marks": scores[marked].mean(), "Without": scores[~marked].mean()}
        rows.append({"Threshold": f"{threshold:g}", **means, "All": scores.mean()})
    _show("simulated_marks", rows, page)


def _gain(damaged: np.ndarray, result: np.ndarray, truth: np.ndarray) -> float:
    return psnr(result, truth, 255) - psnr(damaged, truth, 255)


def _show(name: str, rows: list[Row], page: Path | None) -> None:
    table = markdown(rows, 1)
    print(table)
    if page is not None:
        paste(page, name, table)


if __name__ == "__main__":
    auto_cli([real, by_size, clean, simulated], as_positional=False)
