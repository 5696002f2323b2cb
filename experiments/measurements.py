"""Score `restore(frame, keep_trusted=True)` on folders of real measurements, as TIFF files.

`added` puts defects into frames that have few of their own. `native` takes frames that have many.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import tifffile
from scipy import ndimage

import torch_blindinpaint as bi
from experiments.common import Row, paste, write_table

_RING = np.ones((3, 3), bool)


def with_defects(clean: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Hot pixels, clusters and tracks, 5 to 50 times as high as the range of values around them."""
    where, corner = rng.random(clean.shape) < 0.002, np.array(clean.shape) - 3
    for y, x in rng.integers(corner, size=(8, 2)):
        where[y : y + 2, x : x + 3] = True
    for start in rng.integers(corner, size=(4, 2)):
        ends = start, (start + rng.integers(-20, 21, 2)).clip(0, corner)
        where[*np.linspace(*ends, 40).round().astype(int).T] = True
    steps = np.abs(np.diff(clean))
    span = np.maximum(ndimage.morphological_gradient(clean, 5), 4 * np.median(steps[steps > 0]))
    return clean + np.float32(where * span * 5 * 10 ** rng.random(clean.shape))


def added(folder: Path) -> Iterator[Row]:
    from astroscrappy import detect_cosmics

    methods = {
        "Despike": lambda frame: bi.restore(frame, keep_trusted=True),
        "astroscrappy": lambda frame: detect_cosmics(frame)[1],
    }
    for path in sorted(folder.glob("*.tif")):
        clean = tifffile.imread(path).astype(np.float32)
        damaged = with_defects(clean, np.random.default_rng(0))
        hit, signal = damaged != clean, np.abs(clean - np.median(clean))
        sound, row = ~ndimage.binary_dilation(hit, _RING), {"Frame": path.stem}
        for name, method in methods.items():
            error = np.abs(method(damaged) - clean)
            row[f"{name}: removed"] = 100 * float((4 * error < damaged - clean)[hit].mean())
            row[f"{name}: harm"] = 100 * float(error[sound].sum() / signal[sound].sum())
        yield row


def native(folder: Path) -> Iterator[Row]:
    for path in sorted(folder.glob("*.tif")):
        frame = tifffile.imread(path)
        median = ndimage.median_filter(frame, 5).astype(float)
        spots, calm = frame - median > 3000, np.abs(frame - median) <= 100
        for keep_points in (True, False):
            restored = bi.restore(frame, keep_trusted=True, keep_points=keep_points)
            yield {
                "Frame": path.stem,
                "`keep_points`": keep_points,
                "Above 3000, and end below 1500": 100 * np.mean((restored - median)[spots] < 1500),
                "Within 100, and unchanged": 100 * np.mean((restored == frame)[calm]),
            }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suite", choices=["added", "native"])
    parser.add_argument("--folder", type=Path, required=True)
    parser.add_argument("--page", type=Path, help="a Markdown page whose table is rewritten")
    args = parser.parse_args()
    rows = list({"added": added, "native": native}[args.suite](args.folder))
    if not rows:
        parser.error(f"{args.folder} holds no .tif file")
    table = write_table(Path("results") / f"measurements_{args.suite}", rows, digits=1)
    print(table)
    if args.page:
        paste(args.page, args.suite, table)


if __name__ == "__main__":
    main()
