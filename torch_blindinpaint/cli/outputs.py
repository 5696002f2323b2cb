"""Decide which files a run writes for each input."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from torch_blindinpaint.io import Job
from torch_blindinpaint.io.formats import format_for_name


@dataclass(frozen=True)
class Task:
    """One input and its outputs. An output of `None` is not to be written."""

    source: Path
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
        return Task(self.source, **missing)


def name_outputs(jobs: Sequence[Job], *, masks: bool, comparisons: bool) -> list[Task]:
    """Give each job's mask and comparison a name beside its result that no other file has."""
    taken = {place(path) for job in jobs for path in job}
    stems = Counter(place(job.destination.with_suffix("")) for job in jobs)

    def beside(image: Path, ending: str) -> Path:
        is_unique = stems[place(image.with_suffix(""))] == 1
        path = image.with_name((image.stem if is_unique else image.name) + ending)
        while place(path) in taken:
            path = path.with_stem(f"{path.stem}_")
        taken.add(place(path))
        return path

    tasks = []
    for source, image in jobs:
        suffix = image.suffix if format_for_name(image).stacks else ".png"
        mask = beside(image, f"_mask{suffix}") if masks else None
        comparison = beside(image, "_compare.png") if comparisons else None
        tasks.append(Task(source, image, mask, comparison))
    return tasks


def place(path: Path) -> str:
    """Spell a path so that two names of one file are equal, even where case is ignored."""
    return str(path.parent.resolve() / path.name).casefold()
