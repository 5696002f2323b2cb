"""Rebuild the paper's tables, tuning every method on every row against the clean image.

    python -m experiments.paper --config configs/paper_quick.yaml
    python -m experiments.paper --config configs/paper.yaml --folder FOLDER

Each finished cell is kept, so a run that was interrupted goes on where it stopped.
"""

import csv
import hashlib
import json
import sys
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path
from statistics import fmean
from typing import Any, Literal, NamedTuple

import numpy as np
import torch
from jsonargparse import auto_cli
from PIL import Image
from torch import Tensor
from tqdm import tqdm

from experiments.common import write_table
from experiments.paper.tuning import METHODS, Degradation, tune
from torch_blindinpaint.io import atomic_write, read_kernel
from torch_blindinpaint.samples import SAMPLE_NAMES, sample_photograph

Row = dict[str, Any]


@dataclass
class Table:
    """One row for each image, kernel, percentage of impulses and σ (in 8-bit units)."""

    noise: Literal["random", "salt_pepper"]
    percent: list[int]
    sigma: list[int]
    methods: list[str]
    kernels: list[str] = field(default_factory=list)


@dataclass
class Study:
    """Rebuild the paper's tables, tuning every method on every row against the clean image.

    Args:
        images: The names of files in `folder`, less their suffixes, or of packaged photographs.
        tables: The tables by name.
        output: The folder for the tables, and for the finished cells.
        folder: The folder that holds the images, as 8-bit files. Colour is turned to grey.
        crop: Use only a central square of this side.
        published: A CSV file of values to print beside the measured ones.
        options: For each method, the arguments that are not tuned.
        trials: The most solves that the search may spend on one cell.
        seed: The seed of the noise.
        fresh: Compute even the finished cells again, as after a change to the code.
    """

    images: list[str]
    tables: dict[str, Table]
    output: Path
    folder: Path | None = None
    crop: int | None = None
    published: Path | None = None
    options: dict[str, dict[str, int]] = field(default_factory=dict)
    trials: int = 24
    seed: int = 0
    fresh: bool = False


class Case(NamedTuple):
    """The labels of one row."""

    image: str
    kernel: str
    noise: Literal["random", "salt_pepper"]
    percent: int
    sigma: int

    def labels(self) -> Row:
        """The row's first columns."""
        return {name: value for name, value in self._asdict().items() if value != ""}

    def damage(self) -> Degradation:
        """What the row does to its image."""
        kernel = torch.from_numpy(read_kernel(self.kernel)).float() if self.kernel else None
        return Degradation(self.noise, self.percent / 100, self.sigma / 255, kernel)


def load_image(name: str, folder: Path | None = None, crop: int | None = None) -> Tensor:
    """A grey image as `[1, H, W]` in [0, 1]."""
    if folder is not None:
        pixels = _read_grey(name, folder)
    elif name in SAMPLE_NAMES:
        pixels = sample_photograph(name)[0]
    else:
        raise ValueError(
            f"{name} is not packaged; pass --folder. docs/paper.md says where to get it"
        )
    if crop is not None:
        top, left = (max(side - crop, 0) // 2 for side in pixels.shape)
        pixels = pixels[top : top + crop, left : left + crop]
    return torch.from_numpy(pixels.copy())[None]


def _read_grey(name: str, folder: Path) -> np.ndarray:
    found = [path for path in sorted(folder.iterdir()) if path.stem.lower() == name.lower()]
    if len(found) != 1:
        raise ValueError(f"{folder} must hold one file named {name}.*, and holds {len(found)}")
    with Image.open(found[0]) as image:
        if image.mode.startswith(("I", "F")):
            raise ValueError(f"{found[0]} has more than 8 bits per value")
        return np.asarray(image.convert("L"), np.float32) / 255


def run(study: Study) -> str:
    """Write each table, the tuned settings and a summary. Returns the summary as Markdown."""
    _check(study)
    images = {name: load_image(name, study.folder, study.crop) for name in study.images}
    published = _read_published(study.published)
    cases = {name: list(_cases(study, table)) for name, table in study.tables.items()}
    total = sum(len(cases[name]) * len(table.methods) for name, table in study.tables.items())
    everything, settings = [], []
    with tqdm(total=total, unit="cell") as progress:
        for name, table in study.tables.items():
            rows = []
            for case in cases[name]:
                row, paper = case.labels(), published.get(case, {})
                if published:
                    row["comparable"] = paper.get("comparable", "")
                for method in table.methods:
                    cell = _cell(study, case, images[case.image], method)
                    row[method] = round(cell["psnr"], 3)
                    if any(published.get(other, {}).get(method) for other in cases[name]):
                        row[f"{method}_paper"] = float(paper[method]) if paper.get(method) else ""
                    settings += [
                        {**case._asdict(), "method": method, "setting": key, "value": value}
                        for key, value in cell["settings"].items()
                    ]
                    progress.update()
                rows.append(row)
            write_table(study.output / name, rows)
            everything += rows
    if settings:
        write_table(study.output / "settings", settings, digits=5)
    return write_table(study.output / "summary", list(summarise(everything)))


def summarise(rows: Sequence[Row]) -> Iterator[Row]:
    """Each method's mean, and how it differs from the paper, on the rows that can be compared."""
    rows = [row for row in rows if row.get("comparable") != "no"] or rows
    for method in METHODS:
        own = [row for row in rows if method in row]
        if not own:
            continue
        line: Row = {"method": method, "rows": len(own), "mean": fmean(row[method] for row in own)}
        if "comparable" in own[0]:
            line |= dict.fromkeys(("paper", "least_gain", "most_gain"), "")
        papers = [row.get(f"{method}_paper") for row in own]
        if all(papers):
            gains = [row[method] - row[f"{method}_paper"] for row in own]
            line |= {"paper": fmean(papers), "least_gain": min(gains), "most_gain": max(gains)}
        yield line


def _check(study: Study) -> None:
    """Raise now for what would otherwise fail minutes into the run."""
    used = [method for table in study.tables.values() for method in table.methods]
    for method in (*used, *study.options):
        if method not in METHODS:
            raise ValueError(f"the methods are {', '.join(METHODS)}; got {method!r}")
    if study.trials < 1 or (study.crop is not None and study.crop < 1):
        raise ValueError("trials and crop must be at least 1")
    if not study.tables or {"settings", "summary"} & set(study.tables):
        raise ValueError("tables must not be empty, and none may be named settings or summary")
    for name, table in study.tables.items():
        if not (study.images and table.percent and table.sigma and table.methods):
            raise ValueError(f"{name} needs at least one image, percent, sigma and method")
        if not all(0 < percent <= 90 for percent in table.percent) or min(table.sigma) < 0:
            raise ValueError(f"in {name}, percent must be from 1 to 90, and sigma at least 0")
        for case, key in product(_cases(study, table), table.methods):
            method = METHODS[key](case.damage())
            starts = {setting: knob.start for setting, knob in method.knobs.items()}
            try:
                method.build(**(starts | study.options.get(key, {})))
            except (TypeError, ValueError) as error:
                raise ValueError(f"options.{key}: {error}") from error


def _cases(study: Study, table: Table) -> Iterator[Case]:
    levels = product(study.images, table.kernels or [""], table.percent, table.sigma)
    for image, kernel, percent, sigma in levels:
        yield Case(image, kernel, table.noise, percent, sigma)


def _cell(study: Study, case: Case, clean: Tensor, method: str) -> Row:
    """One method's best PSNR and settings on one row, from its file if it has one."""
    damage, options = case.damage(), study.options.get(method, {})
    seed = zlib.crc32(repr((study.seed, *case)).encode())
    inputs = (seed, method, sorted(options.items()), study.trials, clean.shape)
    pixels = [x.numpy().tobytes() for x in (clean, damage.kernel) if x is not None]
    key = hashlib.sha256(b"".join((repr(inputs).encode(), *pixels))).hexdigest()[:16]
    path = study.output / "cells" / f"{key}.json"
    if study.fresh or not path.exists():
        best = tune(
            METHODS[method](damage), damage.apply(clean, seed), clean, study.trials, options
        )
        with atomic_write(path, overwrite=True) as partial:
            partial.write_text(json.dumps({"psnr": best.psnr, "settings": best.settings}))
    return json.loads(path.read_text())


def _read_published(path: Path | None) -> dict[Case, Row]:
    if path is None:
        return {}
    with path.open(newline="", encoding="utf-8") as file:
        return {
            Case(row["image"], "", row["noise"], int(row["percent"]), int(row["sigma"])): row
            for row in csv.DictReader(file)
        }


def main(arguments: list[str] | None = None) -> None:
    """Run the study that the command line describes."""
    study = auto_cli(Study, arguments, as_positional=False)
    try:
        print(f"{run(study)}\nThe tables are in {study.output}")
    except (ValueError, OSError) as error:
        sys.exit(f"error: {error}")
