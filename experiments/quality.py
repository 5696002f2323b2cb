"""Score `restore` on 8-bit pictures that no weight was trained on.

`clean` counts what changes in undamaged pictures, and how many lone specks go from them. `damage`
scores many kinds of simulated damage. `paper` and `rivals` compare with stored figures, and need a
folder with the paper's four images or with Set12.
"""

import argparse
import csv
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import torch
from PIL import Image
from scipy.ndimage import median_filter
from skimage import data
from tqdm import tqdm

import torch_blindinpaint as bi
from experiments.common import Row, markdown, paste, psnr, write_table
from torch_blindinpaint import noise
from torch_blindinpaint.samples import as_8_bit_frame, sample_photograph

Damage = Callable[[torch.Tensor], torch.Tensor]

CONFIGS = Path(__file__).parents[1] / "configs"
METHODS = {"tv": "tv", "fast": "fast", "default": "auto"}
DISK = bi.kernels.disk(3)
KINDS: dict[str, Damage] = {
    "random values, 1%": lambda x: noise.random_valued(x, 0.01),
    "random values, 50%, in a part": lambda x: noise.uneven(noise.random_valued(x, 0.5), x),
    "random values, 10%, on shot noise": lambda x: noise.random_valued(noise.shot(x, 0.1), 0.1),
    "salt and pepper, 10%, as JPEG": lambda x: noise.jpeg(noise.salt_pepper(x, 0.1), 85),
    "bit errors, 15%": lambda x: noise.defects(x, "bit_errors", 0.15, per_channel=True)[0],
    "blobs, 8%": lambda x: noise.defects(x, "blobs", 0.08)[0],
    "scratches, 3%": lambda x: noise.defects(x, "scratches", 0.03)[0],
    "dead lines, 3%": lambda x: noise.defects(x, "dead_lines", 0.03)[0],
    "dropouts, 6%": lambda x: noise.defects(x, "dropouts", 0.06)[0],
    "blur, σ = 5, random values, 25%": lambda x: noise.corrupt(
        bi.blur(x, DISK), "random", 0.25, 5 / 255
    ),
}
CLEAN = {
    "photographs": ("camera", "coins", "moon", "astronaut", "chelsea", "coffee", "rocket"),
    "textures": ("brick", "grass", "gravel"),
    "text and graphics": ("page", "text", "logo", "checkerboard", "colorwheel"),
}
SPECKS = 10


def scores(clean: np.ndarray, damage: Damage, kernel: torch.Tensor | None = None) -> Row:
    """The PSNRs of an `[H, W, C]` picture. The methods are given the kernel and nothing else."""
    torch.manual_seed(int(clean.sum()))
    noisy = as_8_bit_frame(damage(torch.tensor(clean).permute(2, 0, 1) / 255))
    medians = (psnr(median_filter(noisy, (n, n, 1)), clean, 255) for n in (3, 5))
    restored = {name: bi.restore(noisy, method, kernel=kernel) for name, method in METHODS.items()}
    return {"median": max(medians), **{name: psnr(x, clean, 255) for name, x in restored.items()}}


def means(rows: list[Row], *keys: str) -> dict[str, float]:
    return {key: float(np.mean([row[key] for row in rows])) for key in (*keys, *METHODS)}


def damage(_: Path | None) -> Iterator[Row]:
    photographs = [sample_photograph(name, 1) for name in ("camera", "coins", "brick", "moon")]
    photographs += [sample_photograph(name, 3) for name in ("astronaut", "coffee")]
    images = [_middle(as_8_bit_frame(each), 256) for each in photographs]
    for name, spoil in tqdm(KINDS.items()):
        kernel = DISK if name.startswith("blur") else None
        yield {"damage": name, **means([scores(x, spoil, kernel) for x in images], "median")}


def clean(_: Path | None) -> Iterator[Row]:
    rng = np.random.default_rng(0)
    for kind, names in CLEAN.items():
        images = [np.atleast_3d(getattr(data, name)())[..., :3] for name in names]
        changed = [int((bi.restore(x) != x).any(-1).sum()) for x in images]
        removed = sum(_specks_removed(_middle(x, 256), rng) for x in images)
        yield {
            "pictures": kind,
            "unchanged": f"{changed.count(0)} of {len(images)}",
            "most pixels changed in one": max(changed),
            "specks removed": f"{removed} of {SPECKS * len(images)}",
        }


def paper(folder: Path) -> Iterator[Row]:
    rows = list(_against("paper_values.csv", folder, "aop"))
    groups = {row["image"]: [x for x in rows if x["image"] == row["image"]] for row in rows}
    for name, group in (groups | {"all": rows}).items():
        yield {"image": name, "rows": len(group), **means(group, "theirs")}
    gains = {name: min(row[name] - row["theirs"] for row in rows) for name in METHODS}
    yield {"image": "least gain on a row", **{name: f"{x:+.2f}" for name, x in gains.items()}}


def rivals(folder: Path) -> Iterator[Row]:
    for row in _against("rival_values.csv", folder, "psnr"):
        setting = {"noise": row["noise"], "%": row["percent"], "σ": row["sigma"]}
        images = len(row["image"].split())
        yield {"images": images, **setting, "rival": row["method"], **means([row], "theirs")}


def _against(table: str, folder: Path, column: str) -> Iterator[Row]:
    """Score the settings of a stored table, each on the images that its row names."""
    with open(CONFIGS / table, newline="", encoding="utf-8") as file:
        rows = [row for row in csv.DictReader(file) if row.get("comparable", "yes") == "yes"]
    for row in tqdm(rows):
        levels = row["noise"], float(row["percent"]) / 100, int(row["sigma"]) / 255
        images = (np.atleast_3d(Image.open(folder / f"{x}.png")) for x in row["image"].split())
        each = [scores(x, lambda x, levels=levels: noise.corrupt(x, *levels)) for x in images]
        yield {**row, "theirs": float(row[column]), **means(each)}


def _specks_removed(image: np.ndarray, rng: np.random.Generator) -> int:
    """Specks are white or black, and count as removed within 60 levels of the true value."""
    places = tuple(rng.integers(length, size=SPECKS) for length in image.shape[:2])
    specked = image.copy()
    specked[places] = 255 * (image[places].mean(-1, keepdims=True) < 128)
    return int((abs(bi.restore(specked) - image.astype(int))[places].max(-1) <= 60).sum())


def _middle(image: np.ndarray, side: int) -> np.ndarray:
    y, x = (max(0, (length - side) // 2) for length in image.shape[:2])
    return image[y : y + side, x : x + side]


def main() -> None:
    suites = {suite.__name__: suite for suite in (clean, damage, paper, rivals)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suite", choices=suites)
    parser.add_argument("--folder", type=Path, help="the PNG files of `paper` or `rivals`")
    parser.add_argument("--page", type=Path, help="a Markdown page whose table is rewritten")
    args = parser.parse_args()
    if (args.folder is None) == (args.suite in ("paper", "rivals")):
        parser.error("--folder is needed by paper and rivals, and by no other suite")
    rows = list(suites[args.suite](args.folder))
    print(write_table(Path("results") / f"quality_{args.suite}", rows))
    if args.page:
        paste(args.page, args.suite, markdown(rows))


if __name__ == "__main__":
    main()
