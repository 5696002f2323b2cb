"""Score `Retouch` on really damaged pictures, and on clean ones.

python -m experiments.scans real --folder PAIRS
python -m experiments.scans clean --folder PICTURES
"""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import torch
from jsonargparse import auto_cli
from PIL import Image
from scipy import ndimage

import torch_blindinpaint as bi
from experiments.common import Row, markdown, paste, psnr

Method = Callable[[np.ndarray], np.ndarray]


def read(path: Path) -> np.ndarray:
    return np.array(Image.open(path).convert("RGB"))


def removed(damaged: np.ndarray, result: np.ndarray, truth: np.ndarray, height: int) -> float:
    """The share of the marks that lose half their error. A mark is over `height` off the truth."""
    errors = [image - truth.astype(float) for image in (damaged, result)]
    marked = np.abs(errors[0]).max(2) > height
    names = ndimage.label(ndimage.binary_dilation(marked), np.ones((3, 3)))[0][marked]
    old, new = (np.bincount(names, np.square(error[marked]).sum(1))[1:] for error in errors)
    return float(np.mean(4 * new < old))


def tripled(image: np.ndarray) -> np.ndarray:
    """Retouch a copy of three times the size, and reduce what that changed."""
    picture = Image.fromarray(image)
    large = np.array(picture.resize((3 * picture.width, 3 * picture.height), Image.LANCZOS))
    change = torch.tensor(bi.restore(large, "retouch") - large.astype(np.float32))
    return image + torch.nn.functional.avg_pool2d(change.movedim(2, 0), 3).movedim(0, 2).numpy()


METHODS: dict[str, Method] = {
    '`method="retouch"`': partial(bi.restore, method="retouch"),
    "The same, with `threshold=0.3`": partial(bi.restore, method="retouch", threshold=0.3),
    "The same, with `threshold=0.8`": partial(bi.restore, method="retouch", threshold=0.8),
    "`restore`, told nothing": bi.restore,
}


def real(folder: Path, page: Path | None = None) -> None:
    """The share of the marks that go, and the gain in dB.

    Args:
        folder: Pairs of files named `NAME.damaged.*` and `NAME.retouched.*`.
        page: A Markdown page whose marked table is replaced.
    """
    methods = METHODS | {'`method="retouch"`, on copies of three times the size': tripled}
    rows = [{"Method": name} for name in methods]
    for path in sorted(folder.glob("*.damaged.*")):
        name, damaged = path.name.split(".")[0], read(path)
        truth = read(path.with_name(path.name.replace(".damaged.", ".retouched.")))
        height = 40 if "exposure" in name else 20  # subtracting a dark frame changes the noise too
        for row, method in zip(rows, methods.values(), strict=True):
            result = method(damaged)
            gain = psnr(result, truth, 255) - psnr(damaged, truth, 255)
            row[f"`{name}`"] = f"{removed(damaged, result, truth, height):.0%}, {gain:+.1f}"
    _show("real_marks", rows, page)


def clean(folder: Path, page: Path | None = None) -> None:
    """The harm to pictures that have no marks.

    Args:
        folder: The pictures.
        page: A Markdown page whose marked table is replaced.
    """
    images, rows = [read(path) for path in sorted(folder.iterdir())], []
    for name, method in METHODS.items():
        scores = np.array([psnr(method(image), image, 255) for image in images])
        same, median = f"{np.sum(scores == 100)} of {len(scores)}", float(np.median(scores))
        middle = "unchanged" if median == 100 else median
        rows.append({"Method": name, "Unchanged": same, "Median": middle, "Least": scores.min()})
    _show("no_marks", rows, page)


def _show(name: str, rows: list[Row], page: Path | None) -> None:
    table = markdown(rows, 1)
    print(table)
    if page is not None:
        paste(page, name, table)


if __name__ == "__main__":
    auto_cli([real, clean], as_positional=False)
