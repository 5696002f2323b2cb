"""Decide which files a run writes for each input."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from torch_blindinpaint.cli.jobs import Job
from torch_blindinpaint.cli.journal import Journal
from torch_blindinpaint.io import open_image
from torch_blindinpaint.io.formats.registry import format_for_name, has_image_suffix, split_name
from torch_blindinpaint.io.formats.source import listing


@dataclass(frozen=True)
class Task:
    """One input and its outputs. An output of `None` is not to be written."""

    source: Path
    result: Path  #: The name of the restored image, even if it exists and is left alone.
    image: Path | None = None
    mask: Path | None = None
    comparison: Path | None = None

    @property
    def outputs(self) -> dict[str, Path]:
        """The files to write, by their role."""
        roles = {"image": self.image, "mask": self.mask, "comparison": self.comparison}
        return {role: path for role, path in roles.items() if path}

    def unfinished(self, journal: Journal) -> "Task":
        """What is left to do after an earlier run."""
        if self.result.is_file() and self.source.is_file() and self.result.samefile(self.source):
            if not journal.knows(self.result):
                raise ValueError(
                    f"{self.source} is its own result, and no unfinished run has noted whether it "
                    "is restored; leave out --skip-existing, or write to another folder"
                )
            if journal.is_finished(self.result):  # The damage is gone, and no mask can be made.
                return Task(self.source, self.result)
        missing = {role: x for role, x in self.outputs.items() if not journal.is_finished(x)}
        return Task(self.source, self.result, **missing)


def pictures_among(jobs: Sequence[Job], given: Sequence[Path]) -> tuple[list[Job], list[str]]:
    """Leave out the files that options name, and the masks and comparisons of earlier runs.

    Returns:
        The other jobs, and a note on each kind that is left out.
    """
    names = {place(x) for source, _ in jobs for x in (source, _stem(source))}
    options = places_of(given) if len(jobs) > 1 else set()
    kept, left = [], dict[str, list[str]]()
    for job in jobs:
        beside = re.fullmatch(r"(.+)_(mask|compare)_*", place(_stem(job.source)), re.DOTALL)
        if place(job.source) in options:
            left.setdefault("named by an option", []).append(str(job.source))
        elif beside and beside[1] in names and _looks_like(beside[2], job.source):
            left.setdefault("an earlier mask or comparison", []).append(str(job.source))
        else:
            kept.append(job)
    return kept, [f"not restored, as {kind}: {listing(paths, 3)}" for kind, paths in left.items()]


def _looks_like(role: str, path: Path) -> bool:
    """A mask is mostly black or white, even if edited. A comparison has a white margin on top."""
    with suppress(OSError, ValueError), open_image(path) as image:
        frame = next(image.frames())
        if role == "compare":
            return frame.shape[2] == 3 and bool((frame[:4] == 255).all())
        return frame.itemsize == 1 and bool(
            ((frame == 0) | (frame == 255) | (frame.dtype == bool)).mean() > 0.8
        )
    return False


def name_outputs(
    jobs: Sequence[Job], given: Sequence[Path], *, masks: bool, comparisons: bool
) -> list[Task]:
    """Give each job's mask and comparison a name beside its result that no other file has.

    `given` are the files that options name, which no output may replace.
    """
    taken = places_of(given)
    for source, image in jobs:
        if place(image) in taken:
            raise ValueError(
                f"the result for {source} would replace {image}, which an option names"
            )
    taken |= {place(path) for job in jobs for path in job}
    stems = Counter(place(_stem(job.destination)) for job in jobs)

    def beside(image: Path, role: str, suffix: str) -> Path:
        stem = f"{_stem(image).name if stems[place(_stem(image))] == 1 else image.name}_{role}"
        while place(path := image.with_name(stem + suffix)) in taken:
            stem += "_"
        taken.add(place(path))
        return path

    tasks = []
    for source, image in jobs:
        mask = beside(image, "mask", _mask_suffix(image)) if masks else None
        comparison = beside(image, "compare", ".png") if comparisons else None
        tasks.append(Task(source, image, image, mask, comparison))
    return tasks


def _stem(path: Path) -> Path:
    return path.with_name(split_name(path)[0])


def _mask_suffix(image: Path) -> str:
    """A mask is a PNG, unless its image may be a stack."""
    if not has_image_suffix(image) or not (kind := format_for_name(image)).writable:
        return ".tif"
    if image.suffix.lower() == ".fz":
        return ".fits.gz"
    return split_name(image)[1] if kind.stacks else ".png"


def place(path: Path) -> str:
    """Spell a path so that two names of one file are equal, even where case is ignored."""
    return str(path.parent.resolve() / path.name).casefold()


def places_of(paths: Iterable[Path]) -> set[str]:
    """The places of files, and of those that they link to."""
    return {place(x) for path in paths for x in (path, path.resolve())}
