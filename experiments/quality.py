"""Score `restore` on photographs that nothing was fitted to, as 8-bit images.

`noise` compares the methods across noise levels, `clean` checks that undamaged images are left
alone, and `blur` scores deblurring. `paper` and `rivals` compare with stored figures, and need a
folder with the paper's four images or with Set12. `detector` takes a folder of real TIFF frames.
"""

import argparse
import csv
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import torch
from scipy.ndimage import median_filter
from skimage import data
from tqdm import tqdm

import torch_blindinpaint as bi
from experiments.common import Row, psnr, write_table
from torch_blindinpaint.io import open_image
from torch_blindinpaint.samples import as_8_bit_frame, sample_photograph

CONFIGS = Path(__file__).parents[1] / "configs"
STORED = {"paper": ("paper_values.csv", "aop"), "rivals": ("rival_values.csv", "psnr")}
LABELS = ("noise", "%", "σ")
GREY, COLOUR = ("camera", "coins", "brick", "moon"), ("astronaut", "chelsea", "coffee", "rocket")
SETTINGS = [
    *(("random", *levels) for levels in [(1, 0), (10, 0), (25, 0), (40, 0), (60, 0)]),
    *(("random", *levels) for levels in [(1, 5), (10, 25), (25, 10), (50, 5), (50, 25)]),
    *(("salt_pepper", *levels) for levels in [(1, 0), (30, 0), (70, 0), (90, 0)]),
    *(("salt_pepper", *levels) for levels in [(1, 25), (10, 5), (30, 10), (50, 30), (80, 15)]),
]
BLUR_SETTINGS = [("random", 25, 0), ("random", 25, 5), ("salt_pepper", 50, 5)]
CLEAN = (*GREY, *COLOUR, "grass", "gravel", "page", "text", "logo", "checkerboard", "colorwheel")


def photographs(folder: Path | None, colour: bool, side: int) -> list[np.ndarray]:
    """The middle of each image, as `[H, W, C]`."""
    if folder is None:
        planes = [sample_photograph(name, 1 + 2 * colour) for name in (COLOUR if colour else GREY)]
        images = [as_8_bit_frame(each) for each in planes]
    else:
        images = [read(path) for path in sorted(folder.glob("*.png"))]
    corners = [[max(0, (length - side) // 2) for length in image.shape[:2]] for image in images]
    return [im[y : y + side, x : x + side] for im, (y, x) in zip(images, corners, strict=True)]


def read(path: Path) -> np.ndarray:
    with open_image(path) as file:
        return next(file.frames())


def damage(clean: np.ndarray, noise: str, percent: int, sigma: int, kernel=None) -> np.ndarray:
    image = torch.tensor(clean).permute(2, 0, 1) / 255
    image = image if kernel is None else bi.blur(image, kernel)
    generator = torch.Generator().manual_seed(int(clean.sum()))
    noisy = bi.noise.corrupt(image, noise, percent / 100, sigma / 255, generator=generator)
    return as_8_bit_frame(noisy)


def score(images: list[np.ndarray], noise: str, percent: int, sigma: int, kernel) -> dict:
    """Each method's mean PSNR at one setting. Only "TV, told" is given the levels."""
    told = {"noise": noise, "outlier_fraction": percent / 100, "sigma": sigma}
    options = {"TV, told": {"method": "tv", **told}, "TV": {"method": "tv"}}
    if kernel is None:
        options["learned"] = {"method": "learned"}
    scores = []
    for clean in images:
        noisy = damage(clean, noise, percent, sigma, kernel)
        medians = (median_filter(noisy, (size, size, 1)) for size in (3, 5))
        restored = (bi.restore(noisy, kernel=kernel, **each) for each in options.values())
        best_median = max(psnr(median, clean, 255) for median in medians)
        scores.append([best_median, *(psnr(image, clean, 255) for image in restored)])
    return dict(zip(("best median", *options), np.mean(scores, 0).tolist(), strict=True))


def compare(images: list[np.ndarray], kernel: torch.Tensor | None) -> Iterator[Row]:
    for setting in tqdm(SETTINGS if kernel is None else BLUR_SETTINGS):
        yield {**dict(zip(LABELS, setting, strict=True)), **score(images, *setting, kernel)}


def leave_alone() -> Iterator[Row]:
    for name in CLEAN:
        clean = getattr(data, name)()
        scores = {
            method: psnr(bi.restore(clean, method), clean, 255)
            for method in ("auto", "tv", "learned")
        }
        yield {"image": name, **scores}


def against(table: str, folder: Path, column: str) -> Iterator[Row]:
    """Score the settings of a stored table, each on the images that its row names."""
    with open(CONFIGS / table, newline="", encoding="utf-8") as file:
        rows = [row for row in csv.DictReader(file) if row.get("comparable", "yes") == "yes"]
    for row in tqdm(rows):
        setting = row["noise"], int(row["percent"]), int(row["sigma"])
        images = [read(folder / f"{name}.png") for name in row["image"].split()]
        scores = score(images, *setting, None)
        del scores["best median"]
        label = {"image": row["image"], **dict(zip(LABELS, setting, strict=True))}
        yield {**label, "theirs": float(row[column]), **scores}


def remove_spots(folder: Path) -> Iterator[Row]:
    for path in sorted(folder.glob("*.tif")):
        frame = read(path)[..., 0]
        restored, report = bi.restore(frame, keep_trusted=True, return_report=True)
        median = median_filter(frame, 5).astype(float)
        spots, calm = frame - median > 3000, np.abs(frame - median) <= 100
        yield {
            "frame": path.name,
            "found": f"{report.outlier_fraction:.1%} {report.noise}",
            "% above 3000 that end below 1500": 100 * np.mean((restored - median)[spots] < 1500),
            "% within 100 that are unchanged": 100 * np.mean((restored == frame)[calm]),
        }


def with_mean(rows: list[Row]) -> list[Row]:
    scores = [key for key, value in rows[0].items() if isinstance(value, float)]
    return [*rows, {"noise": "mean", **{k: float(np.mean([r[k] for r in rows])) for k in scores}}]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suite", choices=["noise", "clean", "blur", "detector", *STORED])
    parser.add_argument("--folder", type=Path, help="8-bit PNG files, in place of scikit-image's")
    parser.add_argument("--colour", action="store_true", help="use the colour photographs")
    parser.add_argument("--side", type=int, default=256, help="of the middle part that is used")
    args = parser.parse_args()
    if args.folder is None and args.suite in ("detector", *STORED):
        parser.error(f"the {args.suite} suite needs --folder")
    if args.suite == "clean":
        rows = list(leave_alone())
    elif args.suite == "detector":
        rows = list(remove_spots(args.folder))
    elif args.suite in STORED:
        table, column = STORED[args.suite]
        rows = with_mean(list(against(table, args.folder, column)))
    else:
        kernel = bi.kernels.disk(3) if args.suite == "blur" else None
        rows = with_mean(list(compare(photographs(args.folder, args.colour, args.side), kernel)))
    print(write_table(Path("results") / f"quality_{args.suite}{'_colour' * args.colour}", rows))


if __name__ == "__main__":
    main()
