"""Decide which files a run writes for each input."""

import os
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from torch_blindinpaint.cli.journal import Journal
from torch_blindinpaint.io import open_image
from torch_blindinpaint.io.formats.registry import format_for_name, has_image_suffix, split_name
from torch_blindinpaint.io.formats.source import listing
from torch_blindinpaint.io.signatures import signature_for, signature_in

_MASK_OR_COMPARISON = re.compile(r"(?P<picture>.+)_(?P<role>mask|compare)_*", re.DOTALL)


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
        """Return what is left to do after an earlier run."""
        if self.result.is_file() and self.source.is_file() and self.result.samefile(self.source):
            if not journal.lists(self.result):
                raise ValueError(
                    f"{self.source} is its own result, and no unfinished run has noted whether it "
                    "is restored; leave out --skip-existing, or write to another folder"
                )
            if journal.is_finished(self.result):  # The damage is gone, so no mask can be made.
                return Task(self.source, self.result)
        missing = {role: x for role, x in self.outputs.items() if not journal.is_finished(x)}
        return Task(self.source, self.result, **missing)

    def check_replaceable(self) -> None:
        """Refuse to replace a mask or comparison that may be the user's own work.

        The user did not choose these names, so `--overwrite` alone is not consent enough.
        """
        for path in (self.mask, self.comparison):
            if path and path.is_file() and not is_own_work(path):
                raise FileExistsError(
                    f"{path} was edited, or not written by this program, so even --overwrite does "
                    "not replace it; move it away, or write to another folder"
                )


def is_own_work(path: Path) -> bool:
    """Tell whether this program made a mask or picture, and nobody has edited it since."""
    if signature := signature_in(path):
        with suppress(OSError, ValueError), open_image(path, alpha=False) as image:
            return signature == signature_for(image.frames())
    return False


def without_masks(
    results: Mapping[Path, Path], given: Sequence[Path]
) -> tuple[dict[Path, Path], list[str]]:
    """Leave out the inputs that options name, and the masks and comparisons of other inputs.

    Args:
        results: The name of each input's result.
        given: The files that options name.

    Returns:
        The other inputs with their results, and a note on each kind that is left out.
    """
    names = {place(x) for source in results for x in (source, _stem(source))}
    options = places_of(given) if len(results) > 1 else set()
    kept, left = {}, dict[str, list[str]]()
    for source, result in results.items():
        match = _MASK_OR_COMPARISON.fullmatch(place(_stem(source)))
        if place(source) in options:
            left.setdefault("named by an option", []).append(str(source))
        elif (
            match
            and match["picture"] in names
            and (signature_in(source) or (match["role"] == "mask" and _looks_like_mask(source)))
        ):
            left.setdefault("another input's mask or comparison", []).append(str(source))
        else:
            kept[source] = result
    return kept, [f"not restored, as {kind}: {listing(paths, 3)}" for kind, paths in left.items()]


def _looks_like_mask(path: Path) -> bool:
    """Tell whether most pixels are either zero or the greatest value, as in a painted mask."""
    with suppress(OSError, ValueError), open_image(path) as image:
        frame = next(image.frames())
        return bool(((frame == 0) | (frame == frame.max())).mean() > 0.8)
    return False


def name_outputs(
    results: Mapping[Path, Path], given: Sequence[Path], *, masks: bool, comparisons: bool
) -> list[Task]:
    """Make a task of each input, and name its mask and comparison after its result.

    No output may have the name of another file of the run, which includes the `given` files that
    options name.
    """
    taken = places_of(given)
    for source, image in results.items():
        if place(image) in taken:
            raise ValueError(
                f"the result for {source} would replace {image}, which an option names"
            )
    taken |= places_of(results) | set(map(place, results.values()))
    stems = Counter(place(_stem(image)) for image in results.values())

    def beside(image: Path, role: str, suffix: str) -> Path:
        stem = f"{_stem(image).name if stems[place(_stem(image))] == 1 else image.name}_{role}"
        while place(path := image.with_name(stem + suffix)) in taken:
            stem += "_"
        taken.add(place(path))
        return path

    tasks = []
    for source, image in results.items():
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
    """Return the `place` of each file, and of the file that it links to."""
    return {place(x) for path in paths for x in (path, Path(os.path.realpath(path)))}
