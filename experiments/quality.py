"""Score `restore` on photographs that nothing was fitted to, as 8-bit images.

`noise` compares the methods across noise levels, and `damage` across other kinds of damage. `clean`
checks that undamaged images are left alone, and `blur` scores deblurring. `paper` and `rivals`
compare with stored figures, and need a folder with the paper's four images or with Set12.
`detector` is `experiments.measurements native`.
"""

import argparse
import csv
from ast import literal_eval
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import torch
from scipy.ndimage import median_filter
from skimage import data
from tqdm import tqdm

import torch_blindinpaint as bi
from experiments.common import Row, markdown, paste, psnr, write_table
from experiments.measurements import native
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
KINDS = {
    "blobs, 8%": lambda x: bi.noise.defects(x, "blobs", 0.08)[0],
    "dust, 2%": lambda x: bi.noise.defects(x, "dust", 0.02)[0],
    "hairs, 2%": lambda x: bi.noise.defects(x, "hairs", 0.02)[0],
    "scratches, 3%": lambda x: bi.noise.defects(x, "scratches", 0.03)[0],
    "dead lines, 3%": lambda x: bi.noise.defects(x, "dead_lines", 0.03)[0],
    "noisy lines, 3%": lambda x: bi.noise.defects(x, "noisy_lines", 0.03)[0],
    "dropouts, 6%": lambda x: bi.noise.defects(x, "dropouts", 0.06)[0],
    "bit errors, 15%": lambda x: bi.noise.defects(x, "bit_errors", 0.15, per_channel=True)[0],
    "near extremes, 30%": lambda x: bi.noise.defects(x, "near_extremes", 0.3, per_channel=True)[0],
    "random, 50%, in a part": lambda x: bi.noise.uneven(bi.noise.random_valued(x, 0.5), x),
    "random, 10%, on shot noise": lambda x: bi.noise.random_valued(bi.noise.shot(x, 0.1), 0.1),
    "salt and pepper, 10%, as JPEG": lambda x: bi.noise.jpeg(bi.noise.salt_pepper(x, 0.1), 85),
}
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


def damage(clean: np.ndarray, noise: str, percent: float, sigma: int, kernel=None) -> np.ndarray:
    image = torch.tensor(clean).permute(2, 0, 1) / 255
    image = image if kernel is None else bi.blur(image, kernel)
    generator = torch.Generator().manual_seed(int(clean.sum()))
    noisy = bi.noise.corrupt(image, noise, percent / 100, sigma / 255, generator=generator)
    return as_8_bit_frame(noisy)


def score(images: list[np.ndarray], noise: str, percent: float, sigma: int, kernel) -> dict:
    """Each method's mean PSNR at one setting. Only "TV, told" is given the levels."""
    told = {"noise": noise, "outlier_fraction": percent / 100, "sigma": sigma}
    options = {"TV, told": {"method": "tv", **told}, "TV": {"method": "tv"}}
    options |= {"fast": {"method": "fast"}, "learned": {"method": "learned"}}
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
        row: dict[str, str | float] = {"image": name}
        for method in ("tv", "fast", "learned", "auto"):
            result = bi.restore(clean, method)
            row[method] = "unchanged" if np.array_equal(result, clean) else psnr(result, clean, 255)
        yield row


def against(table: str, folder: Path, column: str) -> Iterator[Row]:
    """Score the settings of a stored table, each on the images that its row names."""
    with open(CONFIGS / table, newline="", encoding="utf-8") as file:
        rows = [row for row in csv.DictReader(file) if row.get("comparable", "yes") == "yes"]
    for row in tqdm(rows):
        setting = row["noise"], literal_eval(row["percent"]), int(row["sigma"])
        images = [read(folder / f"{name}.png") for name in row["image"].split()]
        scores = score(images, *setting, None)
        del scores["best median"]
        label = {"image": row["image"], **dict(zip(LABELS, setting, strict=True))}
        rival = {"rival": row["method"]} if "method" in row else {}
        yield {**label, **rival, "theirs": float(row[column]), **scores}


def kinds_of_damage(images: list[np.ndarray]) -> Iterator[Row]:
    methods = {"fast": {"method": "fast"}, "default": {}}
    for name, spoil in tqdm(KINDS.items()):
        scores = []
        for seed, clean in enumerate(images * 2):
            torch.manual_seed(seed)
            noisy = as_8_bit_frame(spoil(torch.tensor(clean).permute(2, 0, 1) / 255))
            medians = (psnr(median_filter(noisy, (n, n, 1)), clean, 255) for n in (3, 5))
            restored = (psnr(bi.restore(noisy, **each), clean, 255) for each in methods.values())
            scores.append([psnr(noisy, clean, 255), max(medians), *restored])
        means = np.mean(scores, 0).tolist()
        yield {"noise": name, **dict(zip(("damaged", "best median", *methods), means, strict=True))}


def means(rows: list[Row]) -> dict[str, float]:
    scores = [key for key, value in rows[0].items() if isinstance(value, float) and key != "%"]
    return {key: float(np.mean([row[key] for row in rows])) for key in scores}


def with_mean(rows: list[Row]) -> list[Row]:
    return [*rows, {"noise": "mean", **means(rows)}]


def summary(suite: str, rows: list[Row]) -> list[Row]:
    """What the manual shows of a suite's rows."""
    if suite == "rivals":
        return [{**row, "image": len(row["image"].split())} for row in rows[:-1]]
    if suite != "paper":
        return rows
    rows = rows[:-1]
    groups = {row["image"]: [x for x in rows if x["image"] == row["image"]] for row in rows}
    table = [{"image": k, "rows": len(x), **means(x)} for k, x in (groups | {"all": rows}).items()]
    gains = {k: min(row[k] - row["theirs"] for row in rows) for k in means(rows) if k != "theirs"}
    return [*table, {"image": "least gain on a row", **{k: f"{x:+.2f}" for k, x in gains.items()}}]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suite", choices=["noise", "damage", "clean", "blur", "detector", *STORED])
    parser.add_argument("--folder", type=Path, help="8-bit PNG files, in place of scikit-image's")
    parser.add_argument("--colour", action="store_true", help="use the colour photographs")
    parser.add_argument("--side", type=int, default=256, help="of the middle part that is used")
    parser.add_argument("--page", type=Path, help="a Markdown page whose table is rewritten")
    args = parser.parse_args()
    if args.folder is None and args.suite in ("detector", *STORED):
        parser.error(f"the {args.suite} suite needs --folder")
    if args.suite == "clean":
        rows = list(leave_alone())
    elif args.suite == "detector":
        rows = list(native(args.folder))
    elif args.suite == "damage":
        rows = with_mean(list(kinds_of_damage(photographs(args.folder, args.colour, args.side))))
    elif args.suite in STORED:
        table, column = STORED[args.suite]
        rows = with_mean(list(against(table, args.folder, column)))
    else:
        kernel = bi.kernels.disk(3) if args.suite == "blur" else None
        rows = with_mean(list(compare(photographs(args.folder, args.colour, args.side), kernel)))
    name = args.suite + "_colour" * args.colour
    print(write_table(Path("results") / f"quality_{name}", rows))
    if args.page:
        paste(args.page, name, markdown(summary(args.suite, rows)))


if __name__ == "__main__":
    main()
