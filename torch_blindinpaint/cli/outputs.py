"""Decide which files a run writes for each input."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from torch_blindinpaint.cli.jobs import Job
from torch_blindinpaint.io.formats.registry import format_for_name, has_image_suffix, split_name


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

    def without_existing(self) -> "Task":
        """What is left to do after an earlier run."""
        missing = {role: path for role, path in self.outputs.items() if not path.is_file()}
        return Task(self.source, self.result, **missing)


def name_outputs(jobs: Sequence[Job], *, masks: bool, comparisons: bool) -> list[Task]:
    """Give each job's mask and comparison a name beside its result that no other file has."""
    taken = {place(path) for job in jobs for path in job}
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
