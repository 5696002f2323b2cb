"""Score `restore(frame)` on folders of real measurements.

`added` puts defects into the TIFF frames of a folder, which have few of their own. `native` takes
frames that have many. `hubble` takes an `.npz` file of three arrays, in this order: a WFPC2 frame,
the mask of its cosmic rays, and the `[N, 2]` rows and columns of its stars.
"""

import argparse
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import tifffile
from scipy import ndimage

import torch_blindinpaint as bi
from experiments.common import Row, paste, write_table

_RING = np.ones((3, 3), bool)
_WFPC2 = {"gain": 14, "readnoise": 7.5, "satlevel": 3500}
_TUNED = {"sigclip": 4.5, "objlim": 5, "sepmed": False}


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
        "Despike": bi.restore,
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
            restored = bi.restore(frame, keep_points=keep_points)
            yield {
                "Frame": path.stem,
                "`keep_points`": keep_points,
                "Above 3000, and end below 1500": 100 * np.mean((restored - median)[spots] < 1500),
                "Within 100, and unchanged": 100 * np.mean((restored == frame)[calm]),
            }


def hubble(file: Path) -> Iterator[Row]:
    from astroscrappy import detect_cosmics

    with np.load(file) as arrays:
        frame, hits, stars = arrays.values()
    methods: dict[str, Callable[[], np.ndarray]] = {
        "`restore(frame)`": lambda: bi.restore(frame),
        "astroscrappy, defaults": lambda: detect_cosmics(frame)[1],
        "astroscrappy, tuned": lambda: detect_cosmics(frame, **_WFPC2, **_TUNED)[1],
    }
    above_sky = frame - ndimage.median_filter(frame, 15)
    numbers = ndimage.label(hits, _RING)[0].ravel()

    def charges(image: np.ndarray) -> np.ndarray:
        return np.bincount(numbers, image.ravel())[1:]

    def fluxes(image: np.ndarray) -> np.ndarray:
        return ndimage.correlate(image, np.ones((5, 5)))[*stars.T]

    for name, method in methods.items():
        taken = frame - method()
        yield {
            "Method": name,
            "Hits removed": 100 * np.mean(charges(taken) > 0.75 * charges(above_sky)),
            "Stars harmed": 100 * np.mean(fluxes(taken) > 0.1 * fluxes(above_sky)),
        }


def main() -> None:
    suites = {"added": added, "native": native, "hubble": hubble}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suite", choices=suites)
    parser.add_argument("--folder", "--file", dest="path", type=Path, required=True)
    parser.add_argument("--page", type=Path, help="a Markdown page whose table is rewritten")
    args = parser.parse_args()
    rows = list(suites[args.suite](args.path))
    if not rows:
        parser.error(f"{args.path} holds no .tif file")
    table = write_table(Path("results") / f"measurements_{args.suite}", rows, digits=1)
    print(table)
    if args.page:
        paste(args.page, args.suite, table)


if __name__ == "__main__":
    main()
